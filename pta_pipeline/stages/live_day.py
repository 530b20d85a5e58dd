"""Which of the feeds' rows and the ledger's jobs a day of dispatch needs."""

import json
from dataclasses import replace
from datetime import date

import polars as pl

from pta_pipeline.base.clock import (
    MINUTE_US,
    ONE_DAY,
    day_span_us,
    days_between,
    local_time,
    midnight_us,
    now_us,
)
from pta_pipeline.base.wall_time import wall_date
from pta_pipeline.market.feeds.tables import feed_tables, put_off
from pta_pipeline.market.market import MarketTables
from pta_pipeline.market.offers.record import Record
from pta_pipeline.market.offers.states import OUTCOME_LAG
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.stages.feed_days import FeedDays
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.ledger import Entry, Ledger, jobs
from pta_pipeline.store.ledger.forgetting import anonymous_events


def past_digests(inputs: Inputs, day: date) -> dict[str, str]:
    """Of the earlier days whose late rows a decision takes in."""
    return {
        str(past): inputs.digest("tasks", past, past) + inputs.digest("outcomes", past, past)
        for past in days_between(day - OUTCOME_LAG, day - ONE_DAY)
    }


class LiveDay:
    def __init__(
        self, feeds: FeedDays, ledger: Ledger, day: date, timezone: str, from_us: int | None = None
    ) -> None:
        """With `from_us`, it need serve no decision before that moment."""
        self._feeds, self._inputs, self._ledger = feeds, feeds.inputs, ledger
        self._day, self._timezone, self._from_us = day, timezone, from_us
        self._day_start_us, self._day_end_us = day_span_us(day, timezone)

    def load(self, rules: MarketSettings) -> tuple[MarketTables, Record]:
        feeds, day, first, last = self._feeds, self._day, self._first_unread(), self._last_decision()
        tasks, shifts = feeds.tasks(first, day), feeds.shifts(feeds.since(day), day)
        outcomes = feeds.outcomes(day, first, tasks, last and _is_news(last, "source", "at"))
        record = self._record(tasks, outcomes, shifts, rules, last)
        tasks, outcomes = self._with_older_tasks(tasks, outcomes, record, first)
        tasks = self._with_those_put_off(tasks, record)
        accepted = (job.now.terms for job in record.jobs.values() if job.now.state == "accepted")
        # Whether a worker who logs off has left a job depends on the shift for which it is booked.
        if (booked_us := max((terms.starts_us for terms in accepted if terms), default=0)) > self._day_end_us:
            shifts = feeds.shifts(feeds.since(day), local_time(booked_us, self._timezone).date())
        from_us = self._from_us
        positions = feeds.positions(day) if from_us is None else feeds.positions_from(day, from_us, shifts)
        outcomes = _without_history(outcomes, tasks, record, feeds.since(day) - ONE_DAY)
        tables = feed_tables(shifts, positions, tasks, outcomes, rules.instance_minutes)
        anonymous = anonymous_events(self._ledger, set(tasks["task_id"]))
        return replace(tables, events=pl.concat([tables.events, anonymous])), record

    def _first_unread(self) -> date:
        """The day before, or an earlier one with rows that came late or that no decision has seen."""
        digests = past_digests(self._inputs, self._day)
        read = self._ledger.read_days(min(digests))
        unread = [past for past, digest in digests.items() if digest != read.get(past, "")]
        return min([self._day - ONE_DAY, *map(date.fromisoformat, unread)])

    def _last_decision(self) -> Entry | None:
        """If this goes on from it, so that the record has all that it knew."""
        last = self._ledger.last_entry()
        if not (last and self._from_us and last.decision_us < self._from_us and last.inputs_version):
            return None
        is_of_feeds = json.loads(last.settings)["market"] == "feeds"
        return last if is_of_feeds and last.inputs_version <= self._inputs.version else None

    def _record(
        self,
        tasks: pl.DataFrame,
        outcomes: pl.DataFrame,
        shifts: pl.DataFrame,
        rules: MarketSettings,
        last: Entry | None,
    ) -> Record:
        """By evening most of a day's jobs are over. A decision in its turn needs only their number."""
        ledger, until_us = self._ledger, self._day_end_us
        since_us = midnight_us(self._feeds.since(self._day), self._timezone)
        running = jobs.running(ledger, since_us - round(rules.overrun_minutes * MINUTE_US), until_us)
        is_past = pl.lit(False)
        if last:
            is_listed = pl.col("expires_at").dt.epoch("us") >= self._from_us
            tasks = tasks.filter(is_listed | _is_news(last, "version", "cancelled_at"))
        # The loads of the visits that are done still count against a capacity.
        if last and not shifts["capacity"].count():
            last_done_us = (
                pl.col("done_us").filter(pl.col("until_us") < self._from_us).max().over("worker_id")
            )
            is_past = (~pl.col("is_unfinished") & (pl.col("until_us") < last_done_us)).fill_null(False)
        # A task that is open for long, or published anew, may have been offered long before. Or later.
        task_ids = {*tasks["task_id"], *outcomes["task_id"], *running.filter("is_unfinished")["task_id"]}
        numbers = {*running.remove(is_past)["number"], *jobs.of_tasks(ledger, task_ids)}
        if (span_us := ledger.span_us()) and span_us[1] >= until_us:
            numbers.update(jobs.following(ledger, set(shifts["worker_id"]), until_us))
        record = jobs.record_of(ledger, numbers)
        done_today = running.filter(pl.col("done_us").is_not_null(), pl.col("begun_us") >= self._day_start_us)
        record.done_before.update(done_today.remove(pl.col("number").is_in(list(numbers)))["worker_id"])
        record.days = jobs.planned_days(ledger)
        return record

    def _with_older_tasks(
        self, tasks: pl.DataFrame, outcomes: pl.DataFrame, record: Record, first: date
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Adds those that expired before `first` and still have a job under way, or news."""
        older = {job.task_id for job in record.jobs.values() if job.is_unfinished}
        if not (older := older.union(outcomes["task_id"]).difference(tasks["task_id"])):
            return tasks, outcomes
        lag_us = midnight_us(first - OUTCOME_LAG, self._timezone)
        since_us = min(min((job.opened_us for job in record.of_task[each]), default=lag_us) for each in older)
        since, theirs = local_time(since_us - 1, self._timezone).date(), pl.col("task_id").is_in(list(older))
        earlier = self._inputs.read("outcomes", since, first, theirs)
        return (
            pl.concat([self._inputs.publications(since, first).filter(theirs), tasks]),
            pl.concat([earlier, outcomes]).unique(maintain_order=True),
        )

    def _with_those_put_off(self, tasks: pl.DataFrame, record: Record) -> pl.DataFrame:
        """A task that is published anew is put off until then, if we hear of that beforehand.

        That is so if the time has yet to come, or if it had not come at a decision made without the row.
        """
        from_us, day = self._from_us or self._day_start_us, self._day
        held = [job.task_id for job in record.jobs.values() if job.is_unfinished]
        is_of_interest = (pl.col("expires_at").dt.epoch("us") >= from_us) | pl.col("task_id").is_in(held)
        replaced = tasks.filter(~pl.col("is_current"), pl.col("cancelled_at").is_null(), is_of_interest)
        if replaced.is_empty():
            return tasks
        theirs = pl.col("task_id").is_in(replaced["task_id"].implode())
        if not replaced.join(tasks.filter("is_current"), on="task_id", how="anti").is_empty():
            later = self._inputs.publications(day + ONE_DAY, date.max)
            tasks = pl.concat([tasks, later.filter(theirs, wall_date(pl.col("published_at")) > day)])
        was_open = pl.col("cancelled_at").is_null().shift().over("task_id")
        pending = (
            tasks.filter(theirs)
            .sort("task_id", "published_at")
            .filter(was_open, pl.col("published_at").dt.epoch("us") >= from_us)
            .select("task_id", "version", pl.col("first_published_at", "published_at").dt.epoch("us"))
        )
        known_us = {
            (task_id, until_us): self._ledger.last_unaware_us(version, since_us, until_us)
            or (since_us + 1 if until_us > now_us() else None)
            for task_id, version, since_us, until_us in pending.iter_rows()
        }
        return put_off(tasks, {key: at_us for key, at_us in known_us.items() if at_us})


def _is_news(last: Entry, version: str, moment: str) -> pl.Expr:
    """For rows that came after that decision, or were still in its future."""
    return (pl.col(version) > last.inputs_version) | (pl.col(moment).dt.epoch("us") >= last.decision_us)


def _without_history(
    outcomes: pl.DataFrame, tasks: pl.DataFrame, record: Record, since: date
) -> pl.DataFrame:
    """Leaves out what was over before that day, on tasks that the record does not know."""
    is_old = wall_date(pl.col("at")) < since
    if outcomes.filter(is_old).is_empty():
        return outcomes
    known = {job.task_id for job in record.jobs.values()}
    known.update(tasks.filter(wall_date(pl.col("expires_at")) >= since)["task_id"])
    is_over = (is_old.all() & ~pl.col("status").last().is_in(["accepted", "picked_up"])).over(
        "worker_id", "task_id"
    )
    return outcomes.filter(~is_over | pl.col("task_id").is_in(list(known)))
