"""What a row says about its job as a whole: how long it is open, and what became of it."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import polars as pl

from pta_pipeline.base.geo import haversine_km
from pta_pipeline.ingest.kinds import ENDINGS, SHAPES, STATUSES, YES_OUTCOMES
from pta_pipeline.ingest.layouts.words import YES

_STEPS = ("published_at", "accepted_at", "arrived_at", "picked_up_at", "completed_at")
_ANOTHER_CONTINENT_KM, _FAR_KM = 5000, 200
_STATUS, _WORKER = pl.col("status"), pl.col("worker_id")
_IS_DONE = _STATUS.is_null() | (_STATUS == "completed") | _STATUS.is_in(["open", "accepted", "picked_up"])
_BARE_DATE = r"^(20\d\d\W\w+\W\d+|\w+\W+\w+\W+(20)?[1-5]\d)$"
DUE_TOO_EARLY = "due_at is before published_at, so nobody can be on time. Check its column and its zone."


def with_life(rows: pl.DataFrame, cancellations: pl.Series, valid_hours: float) -> pl.DataFrame:
    """Fills in `expires_at` and `cancelled_at` where the row implies them. `cancellations` are as written."""
    steps = [name for name in _STEPS if name in rows.columns]
    is_cancelled = (_STATUS == "cancelled") | pl.col("is_cancelled").str.to_lowercase().is_in(YES)
    is_cancelled |= pl.col("cancelled_at").is_null() & pl.lit(cancellations).str.contains(_BARE_DATE)
    is_cancelled |= pl.col("is_cancelled").str.contains(r"20\d\d|\d\d/\d\d")  # A flag may be a date.
    start = pl.max_horizontal("published_at", "ready_at")
    return rows.with_columns(
        expires_at=pl.coalesce(
            "expires_at",
            pl.when(pl.col("due_at") >= start).then("due_at"),
            start + timedelta(hours=valid_hours),
        ),
        cancelled_at=pl.coalesce(
            "cancelled_at", pl.when(is_cancelled).then(pl.max_horizontal(*steps, "updated_at"))
        ),
        status=pl.when(is_cancelled).then(pl.lit("cancelled")).otherwise(_STATUS),
    )


def far_end_fault(rows: pl.DataFrame, start: str, end: str) -> pl.Series:
    """The reason to reject each row, or null. `start` and `end` are the prefixes of its two positions."""
    lat, lon, to_lat, to_lon = (
        rows[each + axis].to_numpy() for each in (start, end) for axis in ("lat", "lon")
    )
    with np.errstate(invalid="ignore"):
        km = haversine_km(lat, lon, to_lat, to_lon)
        slips = ((to_lon, to_lat), (to_lat, -to_lon), (-to_lat, to_lon))
        mended_km = np.min([haversine_km(lat, lon, *slip) for slip in slips], axis=0)
    is_wrong = pl.Series((km > _ANOTHER_CONTINENT_KM) | ((km > _FAR_KM) & (mended_km < km / 20)))
    fault = f"{end}lat and {end}lon are implausibly far away; they may be swapped, or lack a sign"
    return pl.select(pl.when(is_wrong).then(pl.lit(fault))).to_series()


def outcomes_of(orders: pl.DataFrame, *, states_acceptance: bool) -> pl.DataFrame:
    """A step without a time of its own is dated by `updated_at`, if it is the row's status."""
    held = orders.filter(_WORKER.is_not_null())
    steps = (
        held.select("worker_id", "task_id", at=at, status=status, offer_id=pl.lit(None, pl.String))
        for at, status in _steps(states_acceptance=states_acceptance)
    )
    return pl.concat(steps).drop_nulls("at").unique(maintain_order=True)


def _steps(*, states_acceptance: bool) -> Iterator[tuple[pl.Expr, pl.Expr]]:
    def when_it_is(*statuses: str) -> pl.Expr:
        return pl.when(_STATUS.is_in(statuses)).then("updated_at")

    is_only_named = _STATUS.is_null() & pl.all_horizontal(pl.col(_STEPS[1:]).is_null())
    named_at = pl.when(is_only_named & pl.lit(not states_acceptance)).then("updated_at")
    yield pl.coalesce("accepted_at", "arrived_at", when_it_is("accepted"), named_at), pl.lit("accepted")
    yield pl.coalesce("picked_up_at", when_it_is("picked_up")), pl.lit("picked_up")
    yield pl.coalesce(pl.when(_IS_DONE).then("completed_at"), when_it_is("completed")), pl.lit("completed")
    has_left = _STATUS.is_in(["abandoned", "declined", "ignored"])
    yield pl.when(has_left).then(pl.coalesce("completed_at", "updated_at")), _STATUS


def trips_of(orders: pl.DataFrame) -> pl.DataFrame:
    """From each pickup to its drop-off."""
    ridden = orders.filter(_IS_DONE, pl.col("completed_at") > pl.col("picked_up_at")).drop_nulls(
        "dropoff_lat"
    )
    columns = ("lat", "lon", "dropoff_lat", "dropoff_lon", "picked_up_at", "completed_at", "worker_id")
    names = dict(zip(columns, SHAPES["trips"].schema, strict=True))
    return ridden.select(columns).rename(names).unique(maintain_order=True)


def holders_of(orders: pl.DataFrame) -> pl.DataFrame:
    """Who has each task for one, if anybody, and the earliest time at which the row shows that."""
    since = pl.coalesce(pl.when(_WORKER.is_not_null()).then("accepted_at"), "updated_at")
    single = orders.filter(pl.col("max_workers") == 1, pl.col("cancelled_at").is_null())
    return single.select("task_id", "published_at", holder=_WORKER, since=since)


def trip_ends(fields: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """From their durations, with the reason for each that is unusable."""
    minutes = fields["duration_minutes"].cast(pl.Float64, strict=False)
    length = pl.when(minutes.is_between(0, 525_600)).then(
        (minutes * 60e6).round().cast(pl.Int64, strict=False)
    )
    ends = fields.select(ended_at=pl.col("started_at") + length.cast(pl.Duration("us"))).to_series()
    return ends, pl.select(
        pl.when(ends.is_null()).then(pl.lit("its duration is not a length of time"))
    ).to_series()


def doubts(rows: pl.DataFrame, kind: str) -> dict[str, pl.Series]:
    """By what is doubtful about rows that are kept, their lines."""
    tests = {DUE_TOO_EARLY: pl.col("due_at") < pl.col("published_at")}
    unknown = rows["status"].filter(~rows["status"].is_in(STATUSES["orders"])).unique().sort()
    for word in unknown.head(5):
        advice = f"Add --status {f'{word[:40]}=cancelled'!r}, or =open, =completed or =abandoned."
        tests[f"the status {word[:40]!r} is not known, so the task counts as open. {advice}"] = _STATUS.eq(
            pl.lit(word)
        )
    if kind == "tasks":
        stays = "the status says that it is taken or done, and it is stored as open. For what became of it"
        tests[f"{stays}, add --kind orders."] = _STATUS.is_in(YES_OUTCOMES)
    else:
        times = [pl.col(name) for name in _STEPS]
        is_early = (times[n] < pl.max_horizontal(times[:n]) for n in range(1, len(times)))
        tests["its times are out of order. Check their columns and zones."] = pl.any_horizontal(is_early)
        is_untimed = (
            pl.when(_STATUS.is_in(ENDINGS)).then("completed_at").otherwise(pl.coalesce(times[1:])).is_null()
        )
        tests["its status has no time, and gives no outcome. Add --column updated_at=HEADER."] = (
            _STATUS.is_in(STATUSES["outcomes"]) & is_untimed & pl.col("updated_at").is_null()
        )
        tests["it was taken or done by nobody, and gives no outcome. See --column worker_id=HEADER."] = (
            _WORKER.is_null() & (_STATUS.is_in(YES_OUTCOMES) | (_IS_DONE & times[-1].is_not_null()))
        )
    return {doubt: rows.filter(test)["line"] for doubt, test in tests.items()}
