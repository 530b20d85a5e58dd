from pta_pipeline.base.clock import instances_between, to_us
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.travel.legs import Straight
from tests.town import DAY, ZONE, Town, at, outcome, position, task, worker


def test_a_late_decision_sees_the_same_without_the_old_positions_that_it_skips(tmp_path):
    names = ["pinging", "quiet", "gone", "dispatched"]
    early = [position(name, km, clock) for name in names for km, clock in [(1, "09:30"), (2, "10:00")]]
    town = Town(tmp_path).ingest(
        workers=[worker(name, 0) for name in names],
        positions=[
            *early,
            position("gone", 2, "11:00", "offline"),
            *(position(name, 3, "14:05") for name in ("pinging", "gone", "dispatched")),
        ],
        tasks=[task("long", 4, "09:40", "12:00", service_minutes=300), task("new", 3, "14:01", "16:00")],
        outcomes=[outcome("dispatched", "long", "09:45", "accepted")],
    )
    (instance,) = instances_between(to_us(at("14:00")), to_us(at("14:10")), ZONE, 10)
    with town.pipeline() as pipeline, reading_ledger(town.folder) as ledger:
        whole, recent = (
            pipeline.market.live(DAY, ledger, Straight(), from_us)[0]
            for from_us in (None, instance.decision_us)
        )
    for market in whole, recent:
        market.begin()
    expected, crew = whole.scene(instance).crew, recent.scene(instance).crew
    assert len(recent.tables.workers) == len(whole.tables.workers) - 4
    assert crew.absent == expected.absent
    assert {who: why.kind for who, why in crew.absent.items()} == {
        "gone": "logged off",
        "dispatched": "own assignment",
    }
    assert crew.placed_us.tolist() == [to_us(at("14:05")), to_us(at("10:00"))]
    assert recent.own_jobs() == whole.own_jobs()
    assert round(recent.own_jobs()[0].distance_km) == 3
