"""Whatever changes a result makes it stale: every setting, and every kind of input."""

import shutil

import polars as pl
import pytest

from pta_pipeline.evaluation.paper.settings import ReproductionSettings
from pta_pipeline.ingest.kinds import SHAPES
from pta_pipeline.ingest.settings import IngestSettings
from pta_pipeline.settings import OperationSettings, Settings
from pta_pipeline.stages.engine import RESULTS, Pipeline
from pta_pipeline.stages.scenario import resolve_scenario
from tests.town import DAY, Town, at, checkin, outcome, position, small_city, task, trip, worker

# A value for each setting, other than its default and than those of `POLICIES`.
CHANGED = {
    "model": "td",
    "history_weeks": 2,
    "blend_history_weeks": 1,
    "seed": 5,
    "exploration": 0.1,
    "loss": "observed",
    "solver": "gradient",
    "worker_rank": 2,
    "category_rank": 2,
    "lambda_time": 9,
    "lambda_category": 9,
    "lambda_ridge": 1,
    "max_iterations": 1,
    "tolerance": 0.9,
    "raw_time_context": True,
    "category_features": "features.csv",
    "algorithm": "tpta",
    "radius_km": 1,
    "speed_kmh": 3,
    "travel_overhead_minutes": 7,
    "service_minutes": 70,
    "offer_ahead_minutes": 1,
    "shift_covers": "end",
    "reserve": 0.9,
    "travel_penalty_per_km": 0.5,
    "urgency_bonus": 0.9,
    "workload_penalty": 0.9,
    "last_chance_minutes": 600,
    "tie_seed": 3,
    "max_jobs": 3,
    "preference_minutes": 77,
    "market": "auto",
    "instance_minutes": 30,
    "valid_hours": 3,
    "exclude_visited": False,
    "replay_start": str(DAY),
    "offer_timeout_minutes": 1,
    "rest_after_ignored": 1,
    "overrun_minutes": 1,
    "max_shift_hours": 1,
    "reserve_days": 2,
    "answers": "simulated",
    "hours": "local",
    "travel": "roads",
    "osrm_url": "http://127.0.0.1:9",
    "roads_file": "none.osm",
    "roads_profile": "foot",
    "max_off_road_km": 1,
    "routing_timeout_seconds": 1,
    "on_time_share": 0.6,
}
QUICK = {"instance_minutes": 60, "history_weeks": 1, "max_iterations": 3, "reserve_days": 1}
POLICIES = [
    {"market": "checkins", "model": "hctd", "algorithm": "mcta"},
    {"market": "feeds", "model": "acceptance", "algorithm": "soonest"},
    {"market": "feeds", "model": "frequency", "algorithm": "selective"},
]
LATE = [
    {"checkins": [checkin("w00001", "new", 0, "-15:00", "Parcels")]},
    {"checkins": [checkin("w00001", "new", 0, "09:30", "Parcels")]},
    {"workers": [worker("new", 1, "-3:00", "12:00")]},
    {"tasks": [task("new", 1)]},
    {"tasks": [task("old", 1, "-40:00", "-38:00", "Lunch")]},
    {"tasks": [task("t0", 0, service_minutes=50, cancelled_at=at("10:05"))]},
    {"outcomes": [outcome("w00001", "eve", "-0:30", "completed")]},
    {"outcomes": [outcome("w00001", "t0", "60:00", "completed")]},
    {"outcomes": [outcome("w00002", "old", "-39:10", "declined")]},
    {"positions": [position("w00001", 3, "-39:30")]},
    {"positions": [position("w00001", 3, "09:30")]},
    {"trips": [trip(0, km, "-15:00", 9 * km) for km in range(1, 40)]},
]


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    # The town lies an hour west of this zone.
    town = Town(tmp_path_factory.mktemp("staleness"), "America/New_York").ingest(
        checkins=small_city(workers=10, venues=12, checkins=250, first_day=DAY.replace(day=1), days=10),
        workers=[
            worker("w00001", 0, "-2:00", "14:30"),
            worker("w00002", 2, "09:00") | {"online_until": None},
        ],
        tasks=[
            task("old", 1, "-40:00", "-38:00", "Coffee"),
            task("eve", 4, "-1:30", "02:00", "Coffee"),
            *(task(f"t{n}", n, expires="20:00", category="Coffee") for n in range(6)),
            task("ready", 1, expires="20:00", ready_at=at("10:30"), priority=1),
        ],
        trips=[trip(0, km, "-39:00", 3 * km + km % 3) for km in range(1, 20)],
        outcomes=[
            outcome("w00001", "old", "-39:00", "completed"),
            outcome("w00001", "ready", "10:01", "accepted"),
            outcome("w00002", "t2", "10:01", "ignored"),
        ],
    )
    (town.path / "features.csv").write_text("category,risk\nCoffee,1\nLunch,5\n")
    return town


def pipeline_of(town, settings):
    return Pipeline(town.folder, resolve_scenario(town.folder, QUICK | settings), stores=False)


def content(product):
    untimed = (frame.drop("solve_ms", strict=False) for frame in product.frames.values())
    frames = [frame.with_columns(pl.selectors.float().round(9)).rows() for frame in untimed]
    facts = {name: value for name, value in product.facts.items() if name != "solve_ms"}
    return frames, {name: array.tobytes() for name, array in product.arrays.items()}, repr(facts)


def test_every_setting_and_kind_is_varied():
    apart = (OperationSettings, ReproductionSettings, IngestSettings)
    assert set(CHANGED) == set(Settings.model_fields).difference(
        {"timezone"}, *(each.model_fields for each in apart)
    )
    assert {kind for change in LATE for kind in change} == set(SHAPES)


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: policy["algorithm"])
def test_a_result_that_a_setting_leaves_current_is_the_same(platform, policy):
    before = pipeline_of(platform, policy)
    stages = before.outdated(RESULTS, DAY)
    # Making a product is slow, so all the settings that leave it current are changed at once.
    harmless = {stage: {} for stage in stages}
    for name, value in CHANGED.items():
        after = pipeline_of(
            platform, policy | {name: value} | ({"roads_file": "none.osm"} if name == "travel" else {})
        )
        for stage in stages:
            if name not in ("market", "travel") and after.fingerprint(stage, DAY) == before.fingerprint(
                stage, DAY
            ):
                harmless[stage][name] = value
    for stage, changes in harmless.items():
        after = pipeline_of(platform, policy | changes)
        assert content(before.load(stage, DAY)) == content(after.load(stage, DAY)), (stage, changes)


@pytest.mark.parametrize("late", LATE, ids=lambda late: next(iter(late)))
def test_a_result_that_late_data_leaves_current_is_the_same(platform, town, late):
    shutil.copytree(platform.path, town.path)
    town.timezone = platform.timezone
    town.ingest(**late)
    for policy in POLICIES[1:]:
        before, after = pipeline_of(platform, policy), pipeline_of(town, policy)
        for stage in before.outdated(RESULTS, DAY):
            if before.fingerprint(stage, DAY) == after.fingerprint(stage, DAY):
                assert content(before.load(stage, DAY)) == content(after.load(stage, DAY)), stage
