"""What became of a platform's tasks, and of its workers' time."""

from typing import NamedTuple

import polars as pl

from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.market.market import MarketTables
from pta_pipeline.market.offers.states import STATES

_STANDING = [state.status for state in STATES.values() if state.stands]


class JobTotals(NamedTuple):
    tasks: int
    # Each task is one of the next five.
    completed: int
    # Someone holds it, and has not reported it done.
    unconfirmed: int
    cancelled: int
    expired: int
    still_open: int
    # Of the completed.
    late: int
    # From publication, as planned for the first job that stood.
    minutes_to_start: float | None
    # From publication to the report of completion.
    minutes_to_finish: float | None
    offers_per_completion: float | None
    idle_share: float | None


class JobTally:
    """Add the days in order."""

    def __init__(self) -> None:
        self._tasks: list[pl.DataFrame] = []
        self._offers: list[pl.DataFrame] = []
        self._online: list[pl.DataFrame] = []
        self._until_us = 0

    def add(self, tables: MarketTables, instances: pl.DataFrame, offers: pl.DataFrame) -> None:
        """`offers` are as the feed market has judged them."""
        decisions_us = instances["decision_us"]
        first_us, self._until_us = decisions_us[0], decisions_us[-1]
        # One that came and went between two decisions was still the platform's to serve.
        is_due = (pl.col("published_us") < self._until_us) & (
            pl.col("expires_us") >= instances["start_us"][0]
        )
        completions = (
            tables.events.filter(status="completed").group_by("task_id").agg(anyone_us=pl.min("at_us"))
        )
        self._tasks.append(
            tables.tasks.filter(is_due)
            .join(completions, on="task_id", how="left")
            .select(
                "task_id",
                "published_us",
                "expires_us",
                "cancelled_us",
                "anyone_us",
                due_us=pl.col("due_at").dt.epoch("us"),
            )
        )
        self._offers.append(
            offers.select("worker_id", "task_id", "status", "status_us", "departs_us", "starts_us", "ends_us")
        )
        until = pl.min_horizontal("until_us", "off_us", self._until_us)
        self._online.append(
            tables.workers.select("worker_id", since=pl.col("from_us").clip(first_us), until=until)
        )

    def totals(self, *, counts_anyone: bool) -> JobTotals:
        """In the ledger a task that anyone completed is done. A replay gets credit only for its own pairs."""
        offers, is_done = pl.concat(self._offers), pl.col("status") == "completed"
        by_task = offers.group_by("task_id").agg(
            starts_us=pl.col("starts_us").filter(pl.col("status").is_in(_STANDING)).min(),
            done_us=pl.col("status_us").filter(is_done).min(),
        )
        latest = pl.col("expires_us", "cancelled_us", "due_us").last()
        publications = pl.concat(self._tasks).sort("published_us", maintain_order=True).group_by("task_id")
        tasks = publications.agg(latest, pl.min("published_us", "anyone_us")).join(
            by_task, on="task_id", how="left"
        )
        done_us = pl.coalesce("done_us", "anyone_us") if counts_anyone else pl.col("done_us")
        fate = pl.coalesce(
            pl.when(done_us.is_not_null()).then(pl.lit("completed")),
            pl.when(pl.col("cancelled_us").is_not_null()).then(pl.lit("cancelled")),
            pl.when(pl.col("starts_us").is_not_null()).then(pl.lit("unconfirmed")),
            pl.when(pl.col("expires_us") <= self._until_us).then(pl.lit("expired")),
            pl.lit("still_open"),
        )
        row = tasks.select(
            tasks=pl.len(),
            **{name: (fate == name).sum() for name in JobTotals._fields[1:6]},
            late=(done_us > pl.col("due_us")).sum(),
            minutes_to_start=((pl.col("starts_us") - pl.col("published_us")) / MINUTE_US).mean(),
            minutes_to_finish=((done_us - pl.col("published_us")).clip(0) / MINUTE_US).mean(),
        ).row(0, named=True)
        busy = offers.filter(pl.col("status").is_in([*_STANDING, "abandoned"])).select(
            "worker_id",
            since="departs_us",
            until=pl.when(is_done | (pl.col("status") == "abandoned")).then("status_us").otherwise("ends_us"),
        )
        online = pl.concat(self._online)
        online_us = _covered_us(online)
        idle_us = _covered_us(pl.concat([online, busy])) - _covered_us(busy)
        return JobTotals(
            **row,
            offers_per_completion=len(offers) / row["completed"] if row["completed"] else None,
            idle_share=idle_us / online_us if online_us else None,
        )


def _covered_us(spans: pl.DataFrame) -> float:
    """The time within each worker's spans, which may overlap, summed over the workers."""
    spans = spans.filter(pl.col("until") > pl.col("since")).sort("worker_id", "since")
    reached = pl.col("until").cum_max().shift().over("worker_id")
    return float(spans.select((pl.col("until") - pl.max_horizontal("since", reached)).clip(0).sum()).item())
