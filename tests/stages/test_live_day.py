from pta_pipeline.base.clock import instances_between, to_us
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.travel.legs import Straight
from pta_pipeline.workflows.past_decisions import dispatched_decisions
from tests.town import DAY, ZONE, Town, at, outcome, position, task, worker


def test_a_late_decision_sees_the_same_without_the_old_positions_that_it_skips(tmp_path):
    names = ["pinging", "quiet", "gone"]
    early = [position(name, km, clock) for name in names for km, clock in [(1, "09:30"), (2, "10:00")]]
    town = Town(tmp_path).ingest(
        workers=[worker(name, 0) for name in names],
        positions=[
            *early,
            position("gone", 2, "11:00", "offline"),
            *(position(name, 3, "14:05") for name in ("pinging", "gone")),
        ],
        tasks=[task("new", 3, "14:01", "16:00")],
    )
    (instance,) = instances_between(to_us(at("14:00")), to_us(at("14:10")), ZONE, 10)
    with town.pipeline() as pipeline, reading_ledger(town.folder) as ledger:
        whole, recent = (
            pipeline.market.live(DAY, ledger, Straight(), from_us)[0]
            for from_us in (None, instance.decision_us)
        )
    for market in whole, recent:
        market.begin()
    expected, available = whole.snapshot(instance).available, recent.snapshot(instance).available
    assert len(recent.tables.workers) == len(whole.tables.workers) - 4
    assert available.absent == expected.absent
    assert {who: why.kind for who, why in available.absent.items()} == {"gone": "logged off"}
    assert available.placed_us.tolist() == [to_us(at("14:05")), to_us(at("10:00"))]


def test_a_decision_in_its_turn_sees_the_same_without_the_jobs_that_are_long_over(town):
    tasks = [task(f"t{n}", 0, f"09:{n}1", f"09:{n + 1}5") for n in range(5)]
    town.ingest(workers=[worker("a", 0)], tasks=tasks)
    town.ingest(outcomes=[outcome("a", f"t{n}", f"09:{n + 1}2", "completed") for n in range(4)])
    for n in range(5):
        town.dispatch(f"09:{n}0", f"09:{n + 1}0")
    with town.pipeline() as pipeline, reading_ledger(town.folder) as ledger:
        _, record = pipeline.market.live(DAY, ledger, Straight(), to_us(at("10:00")))
    assert (list(record.jobs), record.done_before) == ([4, 5], {"a": 3})
    # These are rebuilt from the whole record.
    assert [past.changed for past in dispatched_decisions(town.folder, DAY)] == [False] * 5
