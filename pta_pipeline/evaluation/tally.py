"""What one policy did, by instance and by day. A long period is never in memory at once."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Ints
from pta_pipeline.evaluation.jobs import JobTally
from pta_pipeline.market.market import MarketTables

_OFFERS = {
    "offers": pl.len().cast(pl.Int64),
    "judged": pl.col("success").count().cast(pl.Int64),
    "successes": pl.col("success").sum().cast(pl.Int64),
}


@dataclass(frozen=True)
class PlayedDay:
    day: date
    tables: MarketTables
    # start_us, decision_us, slot, workers, tasks: the decided instances, in order.
    instances: pl.DataFrame
    # As `assignments_frame` gives them.
    assignments: pl.DataFrame


def instance_metrics(
    instances: pl.DataFrame, assignments: pl.DataFrame, *, from_checkins: bool
) -> pl.DataFrame:
    """A row per instance. `judged` counts the assignments whose success is known."""
    totals = assignments.group_by("start_us").agg(
        assignments=pl.len().cast(pl.Int64),
        judged=pl.col("success").count().cast(pl.Int64),
        successes=pl.col("success").sum().cast(pl.Int64),
        expected_successes=pl.col("preference").sum(),
        distance_km=pl.col("distance_km").sum(),
    )
    # Where the day's data tells nothing of success, idle instances must not make its total a 0.
    tells_success = from_checkins and (assignments.is_empty() or assignments["success"].count() > 0)
    known = (pl.col("judged") > 0) | ((pl.col("assignments") == 0) & tells_success)
    return (
        instances.join(totals, on="start_us", how="left", maintain_order="left")
        .fill_null(0)
        .with_columns(
            successes=pl.when(known).then("successes"),
            asr=pl.when(pl.col("judged") > 0).then(pl.col("successes") / pl.col("judged")),
        )
    )


def gini(offers: Ints, workers: int) -> float:
    """0 if all the workers got the same, near 1 if one got it all. Those not in `offers` got nothing."""
    if not offers.sum():
        return 0.0
    everyone = np.sort(np.pad(offers, (0, max(0, workers - len(offers)))))
    ranks = np.arange(len(everyone)) * 2 + 1 - len(everyone)
    return float(ranks @ everyone / (len(everyone) * everyone.sum()))


class Tally:
    """Add the days in order. A task that crosses midnight counts once."""

    def __init__(self) -> None:
        self._days: list[pl.DataFrame] = []
        self._hours: list[pl.DataFrame] = []
        self._preferences: list[pl.DataFrame] = []
        # Stays empty on check-ins.
        self.jobs = JobTally()
        self._seen: set[str] = set()
        self._served: set[str] = set()

    def add(self, played: PlayedDay) -> None:
        offers, tables, decisions_us = played.assignments, played.tables, played.instances["decision_us"]

        def at_a_decision(rows: pl.DataFrame, begin: str, end: str) -> pl.DataFrame:
            before, until = (decisions_us.search_sorted(rows[name], "right") for name in (begin, end))
            return rows.filter(before < until)

        if tables.visits is None:
            self.jobs.add(tables, played.instances, offers)
        served = set(offers["task_id"])
        tasks = served.union(at_a_decision(tables.tasks, "published_us", "expires_us")["task_id"])
        online = at_a_decision(tables.workers, "from_us", "until_us")["worker_id"].n_unique()
        workloads = offers.group_by("worker_id").len()["len"].cast(pl.Int64).to_numpy()
        self._days.append(
            offers.select(**_OFFERS, distance_km=pl.col("distance_km").sum()).with_columns(
                day=played.day,
                tasks=len(tasks - self._seen),
                tasks_served=len(served - self._served),
                gini=gini(workloads, online),
            )
        )
        self._seen, self._served = tasks, served | (self._served & tasks)
        market = played.instances.group_by("slot").agg(pl.sum("workers", "tasks"), instances=pl.len())
        self._hours.append(market.join(offers.group_by("slot").agg(**_OFFERS), on="slot", how="left"))
        coarse = pl.col("preference").round(3).round_sig_figs(2)
        self._preferences.append(offers.group_by(coarse).agg(**_OFFERS))

    def daily(self) -> pl.DataFrame:
        """day, offers, judged, successes, distance_km, tasks, tasks_served, gini."""
        return pl.concat(self._days)

    def hourly(self) -> pl.DataFrame:
        """By slot: offers and successes a day, and free workers and open tasks at a decision."""
        means = (
            pl.sum("offers", "successes") / len(self._days),
            pl.sum("workers", "tasks") / pl.sum("instances"),
        )
        return pl.concat(self._hours).group_by("slot").agg(*means).sort("slot")

    def best_first(self) -> pl.DataFrame:
        """Running totals of offers and successes, from the offers of highest preference down."""
        steps = pl.concat(self._preferences).group_by("preference").sum().sort("preference", descending=True)
        return steps.select(pl.col("offers", "successes").cum_sum())
