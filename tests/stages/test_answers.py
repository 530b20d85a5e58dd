from datetime import timedelta

import polars as pl
import pytest

from pta_pipeline import Workspace, assign
from tests.town import DAY, Town, at, outcome, place, position, task, worker


def answers(town, last=DAY):
    with town.pipeline() as pipeline:
        rows = pipeline.sources.answers.between(DAY, last).sort("task_id", "worker_id")
    return rows.select("worker_id", "task_id", pl.col("distance_km").round(6), "is_yes").rows()


def test_a_platforms_past_is_measured_from_the_last_position_before_each_answer(town):
    town.ingest(
        workers=[worker("a", 0)],
        tasks=[task(name, 4, "09:20") for name in "tuvw"],
        positions=[position("a", 1, "09:15"), position("a", 3, "09:31"), position("a", 4, "09:50")],
        outcomes=[
            outcome("a", "t", "09:30", "accepted"),
            outcome("a", "t", "09:40", "completed"),
            outcome("a", "u", "09:32", "accepted"),
            outcome("a", "u", "25:00", "abandoned"),
            outcome("a", "v", "09:55", "completed"),
            outcome("a", "w", "09:55", "declined"),
        ],
    )
    assert answers(town) == [
        ("a", "t", 3, True),
        ("a", "u", 1, True),
        ("a", "v", 3, True),
        ("a", "w", 0, False),
    ]
    assert answers(town, DAY + timedelta(1))[1] == ("a", "u", 1, False)


def test_the_ledger_gives_the_distance_and_its_time_outs_are_noes(town):
    town.ingest(
        workers=[worker("a", 0), worker("b", 3)], tasks=[task("t", 1)], positions=[position("b", 1, "09:21")]
    )
    town.ingest(outcomes=[outcome("b", "t", "09:22", "accepted")])
    with town.pipeline(model="acceptance") as pipeline:
        before = pipeline.fingerprint("preference_model", DAY + timedelta(1))
    town.dispatch("09:00", "10:00", offer_timeout_minutes=5)
    assert answers(town) == [("a", "t", 1, False), ("b", "t", 2, True)]
    with town.pipeline(model="acceptance") as pipeline:
        assert pipeline.fingerprint("preference_model", DAY + timedelta(1)) != before


@pytest.fixture(scope="module")
def florists(tmp_path_factory):
    """`loath` declines Flowers and takes Parcels. `keen` takes both."""
    tasks, outcomes = [], []
    for n in range(160):
        hour, category = -24 * (1 + n % 8) + 9 + n % 7, ("Flowers", "Parcels")[n // 8 % 2]
        tasks.append(task(f"old{n}", n % 3, f"{hour}:00", f"{hour}:50", category))
        outcomes.append(
            outcome("loath", f"old{n}", f"{hour}:10", "declined" if category == "Flowers" else "completed")
        )
        outcomes += [outcome("keen", f"old{n}", f"{hour}:20", "completed")] * (n % 3 == 0)
    today = [task(f"t{n}", 1, f"{9 + n}:01", f"{9 + n}:50", "Flowers") for n in range(6)]
    outcomes += [outcome("loath", "t5", "16:00", "declined"), outcome("keen", "t5", "16:01", "accepted")]
    shifts = [
        worker(name, km, f"{-24 * day + 8}:00", f"{-24 * day + 17}:00")
        for name, km in (("loath", 1), ("keen", 2))
        for day in range(9)
    ]
    return Town(tmp_path_factory.mktemp("florists")).ingest(
        workers=shifts, tasks=tasks + today, outcomes=outcomes
    )


@pytest.mark.parametrize("algorithm", ["selective", "soonest"])
def test_declines_teach_dispatch_and_assign(florists, algorithm):
    model = Workspace(florists.path).model(DAY, "acceptance")
    offers = pl.DataFrame(
        {"worker_id": ["loath", "keen"], "category": "Flowers", **place(1), "at": at("09:10")}
    )
    loath, keen = model.predict_offers(offers)
    assert loath < 0.15 < 0.7 < keen
    frames = (florists.sql(f"FROM {view}") for view in ("workers", "tasks"))
    chosen = assign(*frames, at=at("09:10"), preferences=model, algorithm=algorithm)
    assert chosen["worker_id"].to_list() == ["keen"]
    (offer,) = florists.dispatch(
        "09:00", "09:10", redo=True, model="acceptance", algorithm=algorithm, reserve=0
    ).offers
    assert (offer.worker_id, offer.preference) == ("keen", pytest.approx(chosen["preference"].item()))


def test_exploration_changes_who_is_asked_and_not_the_recorded_chance(florists):
    model = Workspace(florists.path).model(DAY, "acceptance")
    workers = pl.DataFrame([worker("keen", 2), worker("newcomer", 2)])
    tasks = pl.DataFrame([task("t", 1, category="Flowers")])
    chosen = pl.concat(
        assign(
            workers,
            tasks,
            at=at("09:10"),
            preferences=model,
            algorithm="selective",
            exploration=share,
            tie_seed=seed,
        ).with_columns(share=float(share))
        for share in (0, 1)
        for seed in range(30)
    )
    assert set(chosen.filter(share=0)["worker_id"]) == {"keen"}
    assert set(chosen.filter(share=1)["worker_id"]) == {"keen", "newcomer"}
    assert chosen["preference"].n_unique() == 2


def test_a_what_if_runs_on_simulated_answers_and_says_so(florists, pta):
    for algorithm in ("nearest", "selective"):
        florists.replay(model="acceptance", algorithm=algorithm, answers="simulated", reserve_days=1)
    rows = florists.sql("SELECT scenario, worker_id, task_id, success, simulated FROM assignments")
    assert rows["simulated"].all()
    assert not rows["success"].has_nulls()
    offers = dict(rows.group_by("scenario").len().rows())
    assert offers["acceptance-nearest"] > offers["acceptance-selective"] >= 6
    # The nearest declines, and the task is offered again. Both policies meet the same luck.
    assert rows.filter(scenario="acceptance-nearest", worker_id="keen")["success"].any()
    assert rows.group_by("worker_id", "task_id").agg(pl.n_unique("success"))["success"].max() == 1
    assert florists.sql("SELECT DISTINCT answers, yeses, auc FROM answer_quality").rows() == [(2, 1, 1.0)]

    told = pta("explain", "--task", "t0", "--scenario", "acceptance-selective", "-w", florists.path).out
    assert "whose answers are simulated" in told
    assert "The chance starts at" in told
    told = pta("report", "-w", florists.path).out
    assert "Simulated: " in told
    assert "<td>the simulator</td>" in (florists.folder.reports / "report.html").read_text(encoding="utf-8")
