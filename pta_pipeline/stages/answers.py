"""Every yes and no, beside the offer that it answered: what `acceptance` and the simulator learn from."""

from datetime import date
from functools import lru_cache

import polars as pl

from pta_pipeline.base.clock import MINUTE_US, ONE_DAY, day_span_us, days_between, midnight_us
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.ingest.kinds import YES_OUTCOMES
from pta_pipeline.market.feeds.tables import as_they_stood
from pta_pipeline.market.offers.offer import offers_frame
from pta_pipeline.market.offers.record import STRANGERS_NAME
from pta_pipeline.market.offers.states import OUTCOME_LAG, STATES
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.inputs.versions import content_digest
from pta_pipeline.store.ledger import Ledger, reading_ledger
from pta_pipeline.store.ledger.jobs import offers_made, silences

_PAIR = ["worker_id", "task_id"]
_SILENT = [name for name, state in STATES.items() if state.status == "ignored"]
# A worker who reports a job done from this near it has travelled there already.
_AT_THE_JOB_KM = 0.2


class Answers:
    def __init__(self, folder: Folder, inputs: Inputs, timezone: str, days_cached: int) -> None:
        self._folder, self._inputs, self._timezone = folder, inputs, timezone
        self._has_tasks = inputs.row_count("tasks") > 0
        self._events_of = lru_cache(days_cached)(self._read_events)
        self._digest_of = lru_cache(None)(self._digest_day)

    def between(self, first: date, last: date) -> pl.DataFrame:
        """A row for each pair heard of on these days, as in `ANSWER_SCHEMA`, with how it answered."""
        events = pl.concat(self._events_of(day) for day in days_between(first, last))
        status = pl.col("status")
        # A worker's word counts, whether it came before the offer timed out or after.
        words = events.filter(status != "timed_out")
        events = pl.concat([words, events.filter(status == "timed_out").join(words, on=_PAIR, how="anti")])
        events = events.sort("heard_us", maintain_order=True)
        pairs = events.group_by(_PAIR, maintain_order=True).agg(
            pl.col("category", "lat", "lon", "distance_km", "pay", "offered_us", "heard_us").first(),
            is_yes=status.last().is_in(YES_OUTCOMES) | (status == "completed").any(),
            is_ignored=status.last().is_in(_SILENT),
            is_prompt=status.first().is_in(["accepted", "declined", *_SILENT]),
        )
        return pairs.with_columns(
            at=pl.coalesce("offered_us", "heard_us").cast(pl.Datetime("us", "UTC")),
            answer_minutes=pl.when("is_prompt").then((pl.col("heard_us") - pl.col("offered_us")) / MINUTE_US),
        ).drop("offered_us", "heard_us", "is_prompt")

    def digest(self, first: date, last: date) -> list[str]:
        """Empty where no answer can be known."""
        return [digest for day in days_between(first, last) if (digest := self._digest_of(day))]

    def _digest_day(self, day: date) -> str:
        inputs, (from_us, until_us) = self._inputs, day_span_us(day, self._timezone)
        if not self._has_tasks:
            return ""
        with reading_ledger(self._folder) as ledger:
            offers = ledger.digest(midnight_us(day - ONE_DAY, self._timezone), until_us)
            time_outs = _time_outs(ledger, from_us, until_us)
        if not (len(time_outs) or inputs.row_count("outcomes", day)):
            return ""
        kinds = inputs.digest("outcomes", day, day), inputs.digest("tasks", day - OUTCOME_LAG, day)
        places = (inputs.digest(kind, day - ONE_DAY, day) for kind in ("workers", "positions"))
        return "/".join([str(day), *kinds, *places, str(offers), content_digest(time_outs)])

    def _read_events(self, day: date) -> pl.DataFrame:
        """The day's outcomes and time-outs. Those of our own offers are on the terms that were offered."""
        from_us, until_us = day_span_us(day, self._timezone)
        events = self._inputs.read("outcomes", day, day).select(*_PAIR, "at", "status")
        offers = offers_frame([])
        if self._digest_of(day):
            with reading_ledger(self._folder) as ledger:
                offers = offers_frame(
                    offers_made(ledger, midnight_us(day - ONE_DAY, self._timezone), until_us)
                )
                time_outs = _time_outs(ledger, from_us, until_us)
            at = pl.col("at_us").cast(events.schema["at"])
            events = pl.concat([events, time_outs.select(*_PAIR, at=at, status=pl.lit("timed_out"))])
        tasks = self._inputs.publications(day - OUTCOME_LAG, day if len(events) else date.min)
        events = as_they_stood(events, tasks).with_columns(heard_us=pl.col("at").dt.epoch("us"))
        made = offers.select(
            *_PAIR, "category", "pay", "distance_km", lat="task_lat", lon="task_lon", offered_us="decision_us"
        )
        events = (
            events.with_row_index()
            .sort("heard_us")
            .join_asof(
                made,
                left_on="heard_us",
                right_on="offered_us",
                by=_PAIR,
                suffix="_offered",
                check_sortedness=False,
            )
        )
        is_ours = pl.col("offered_us").is_not_null()
        events = (
            events.sort("index")
            .drop("index")
            .with_columns(
                pl.when(is_ours).then(f"{name}_offered").otherwise(name).alias(name)
                for name in ("category", "lat", "lon", "pay")
            )
        )
        if events["distance_km"].has_nulls():
            events = events.with_columns(pl.col("distance_km").fill_null(self._reported_km(events, day)))
        columns = "status", "category", "lat", "lon", "distance_km", "pay", "offered_us", "heard_us"
        return events.select(*_PAIR, *columns)

    def _reported_km(self, events: pl.DataFrame, day: date) -> pl.Series:
        """From each worker's last position before the answer."""
        columns = "worker_id", pl.col("lat").alias("from_lat"), pl.col("lon").alias("from_lon")
        shifts = self._inputs.read("workers", day - ONE_DAY, day).select(*columns, reported_at="online_from")
        positions = self._inputs.read("positions", day - ONE_DAY, day).select(*columns, reported_at="at")
        reports = pl.concat([shifts, positions.drop_nulls()]).sort("reported_at", maintain_order=True)

        def km_before(moment: str, lat: pl.Expr, lon: pl.Expr) -> pl.Series:
            found = (
                events.with_row_index()
                .sort(moment)
                .join_asof(
                    reports,
                    left_on=moment,
                    right_on="reported_at",
                    by="worker_id",
                    allow_exact_matches=False,
                    check_sortedness=False,
                )
            )
            ends = found.sort("index").select("from_lat", "from_lon", lat, lon)
            return pl.Series(haversine_km(*(column.to_numpy() for column in ends))).fill_nan(None)

        place = pl.col("lat"), pl.col("lon")
        job_end = pl.coalesce("dropoff_lat", "lat"), pl.coalesce("dropoff_lon", "lon")
        has_travelled = (events["status"] == "completed") & (km_before("at", *job_end) < _AT_THE_JOB_KM)
        return km_before("published_at", *place).zip_with(
            has_travelled.fill_null(False), km_before("at", *place)
        )


def _time_outs(ledger: Ledger, from_us: int, until_us: int) -> pl.DataFrame:
    rows = [row for row in silences(ledger, from_us, until_us) if not STRANGERS_NAME.fullmatch(row[0])]
    return pl.DataFrame(rows, {"worker_id": pl.String, "task_id": pl.String, "at_us": pl.Int64}, orient="row")
