import io
from collections import Counter
from datetime import date, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.settings import PreferenceSettings
from tests.preferences.frames import DAY, ZONE, checkins, city, evidence, visit

FRAMES = ("recent_tensor", "historical_tensor", "time_context", "category_context")


def test_tensors_and_time_context_match_a_plain_count():
    counts = Counter()
    for row in city().iter_rows(named=True):
        local = row["checked_in_at"].astimezone(ZoneInfo(ZONE))
        if 1 <= (age := (DAY - local.date()).days) <= 29:
            counts["recent" if age == 1 else "historical", row["worker_id"], local.hour, row["category"]] += 1
    in_slot, of_crowd = Counter(), Counter()
    for (period, worker, slot, category), tasks in counts.items():
        in_slot[period, worker, slot] += tasks
        of_crowd[period, slot, category] += tasks
    known = evidence(city())
    for period in ("recent", "historical"):
        expected = [
            (*key[1:], tasks, tasks / in_slot[key[:3]]) for key, tasks in counts.items() if key[0] == period
        ]
        assert getattr(known, f"{period}_tensor").rows() == sorted(expected)
    assert {row[:3]: row[3] for row in known.time_context.rows()} == of_crowd


def test_the_window_runs_from_midnight_to_midnight():
    edges = [
        ("too old", 9, 23.99),
        ("oldest", 8, 0),
        ("older", 2, 23.99),
        ("first", 1, 0),
        ("last", 1, 23.99),
    ]
    frame = checkins(
        *(visit(worker, "Coffee", days_before, hour) for worker, days_before, hour in edges),
        visit("today", "Coffee", 0, 0),
        visit("blank", None, 1, 9),
        visit("blank", None, 0, 9),
    )
    known = evidence(frame, history_weeks=1)
    assert known.recent_tensor["worker_id"].to_list() == ["first", "last"]
    assert known.historical_tensor["worker_id"].to_list() == ["older", "oldest"]
    assert known.window.height == 4


@pytest.mark.parametrize(
    ("zone", "day", "moments", "slots"),
    [
        (ZONE, date(2024, 3, 11), "03-10T05:59 03-10T07:59 03-10T08:00 03-11T04:59 03-11T05:00", [1, 3, 23]),
        (ZONE, date(2024, 11, 4), "11-03T04:59 11-03T06:30 11-03T07:30 11-04T05:59 11-04T06:00", [1, 1, 23]),
        ("Pacific/Kiritimati", DAY, "04-29T09:59 04-29T10:00 04-30T09:59 04-30T10:00", [0, 23]),
        ("Asia/Kathmandu", DAY, "04-29T18:14 04-29T18:15 04-29T19:15 04-30T18:15", [0, 1]),
    ],
    ids=["clocks go forward", "clocks go back", "date line", "odd offset"],
)
def test_days_and_slots_are_local(zone, day, moments, slots):
    times = [datetime.fromisoformat(f"2024-{moment}Z") for moment in moments.split()]
    frame = checkins(*((str(n), "v", "Coffee", 0.0, 0.0, time) for n, time in enumerate(times)))
    known = Evidence(frame, day, zone, PreferenceSettings())
    assert known.recent_tensor["slot"].to_list() == slots
    assert known.historical_tensor["worker_id"].to_list() == ["0"]


def test_hctd_is_the_same_from_stored_frames():
    direct, bare = evidence(city()), evidence(checkins())
    for name in FRAMES:
        getattr(direct, name).write_parquet(file := io.BytesIO())
        setattr(bare, name, pl.read_parquet(file.getvalue()))
    assert bare.hctd_model.loss_curve == direct.hctd_model.loss_curve


@pytest.mark.parametrize("name", FRAMES)
def test_frames_ignore_row_order_even_among_equal_times(name):
    coarse = city().with_columns(pl.col("checked_in_at").dt.truncate("6h"))
    assert getattr(evidence(coarse), name).equals(getattr(evidence(coarse.reverse()), name))


@pytest.mark.parametrize("name", FRAMES)
def test_empty_frames_keep_their_columns(name):
    empty = getattr(evidence(checkins()), name)
    assert empty.is_empty()
    assert empty.schema == getattr(evidence(city()), name).schema
