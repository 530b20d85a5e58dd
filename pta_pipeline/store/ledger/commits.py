"""Writes a decision to the ledger: its entry, the changes of the record, and the events that they make."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from pta_pipeline.assignment.problem import NEVER_US
from pta_pipeline.base.clock import local_time
from pta_pipeline.market.offers.offer import terms_row
from pta_pipeline.market.offers.record import Change, Changed, Job, PlannedDays, job_heading
from pta_pipeline.market.offers.route import RouteStop
from pta_pipeline.store.ledger.records import Entry, Ledger


def commit_decision(
    ledger: Ledger,
    entry: Entry,
    changed: Sequence[Changed],
    routes: Mapping[str, Sequence[RouteStop]] | None = None,
) -> None:
    """The decision's offers get their ids here. `routes` are those of which apps are to be told."""
    made = [each.job for each in changed if each.before is None and each.job.offer]
    query = "SELECT count(DISTINCT turn) FROM jobs WHERE is_redone AND start_us = ?"
    ((redone,),) = ledger.rows(query, entry.start_us)
    name = f"{local_time(entry.start_us, 'UTC'):%Y%m%dT%H%MZ}{f'r{redone}' if redone else ''}"
    name += ledger.restore_suffix(entry.decision_us)
    for count, job in enumerate(made, 1):
        job.offer_id = f"{name}-{count}"
    commit_changes(ledger, changed)
    job_of = {each.job.worker_id: each.job.number for each in changed}
    query = "SELECT last_change FROM jobs WHERE number = ?"
    rerouted = [
        (entry.decision_us, ledger.rows(query, job_of[worker_id])[0][0], "rerouted", None, _as_json(stops))
        for worker_id, stops in (routes or {}).items()
    ]
    _tell(ledger, rerouted)
    ledger.add_entry(entry, made[0].number if made else 0, len(made))


def keep_days(ledger: Ledger, days: PlannedDays) -> None:
    ledger.rows("DELETE FROM planned_days")
    ledger.insert("planned_days", [(*shift, json.dumps(stops)) for shift, stops in days.items()])


def withdraw(ledger: Ledger, entries: Sequence[Entry], jobs: Sequence[Job], now_us: int) -> None:
    """Take instances out, with these of their offers. Workers may have seen them, so they stay on record."""
    for entry in entries:
        query = "DELETE FROM instances WHERE start_us = ? RETURNING first_offer, offers"
        ((first, count),) = ledger.rows(query, entry.start_us)
        ledger.rows("UPDATE jobs SET is_redone = 1 WHERE number >= ? AND number < ?", first, first + count)
    rows = [(now_us, job.number) for job in jobs]
    ledger.database.executemany("UPDATE jobs SET withdrawn_us = ? WHERE number = ?", rows)


def commit_changes(ledger: Ledger, changed: Sequence[Changed]) -> None:
    """They count for the turn that is decided next."""
    turn, first_change, first_terms = ledger.next_turn(), *map(ledger.next_number, ("changes", "terms"))
    query = """SELECT value, terms, last_told_us FROM json_each(?) CROSS JOIN jobs ON jobs.number = value
        CROSS JOIN changes ON changes.number = last_change"""
    numbers = [each.job.number for each in changed if each.before]
    stored = {number: rest for number, *rest in ledger.rows_for_each(numbers, query)}
    terms_rows: list[Any] = []
    change_rows: list[Any] = []
    new_jobs, moved_jobs, events = [], [], []
    for each in changed:
        job, terms = each.job, each.before and each.before.terms
        terms_number, told_us = stored.get(job.number, (None, 0))
        for change in each.changes:
            if change.terms and change.terms != terms:
                terms, terms_number = change.terms, first_terms + len(terms_rows)
                terms_rows.append((terms_number, *terms_row(change.terms)))
            number = first_change + len(change_rows)
            change_rows.append((number, job.number, turn, *change[:-1], terms_number))
        if event := each.event():
            # An offer's events keep their order in time, however late the facts behind them came.
            told_us = max(
                told_us, change.happened_us if event[0] == "revoked" else each.changes[0].learned_us
            )
            events.append((event[0] == "offered", each.before is None, told_us, job.number, number, *event))
        life = number, _until_us(job, change), told_us
        if each.before:
            moved_jobs.append((*life, change.state in ("accepted", "completed"), job.number))
        else:
            made = job.offer_id, turn, job.offer and terms_number, False
            new_jobs.append((job.number, *job_heading(job), *made, *life, None, False))
    for table, rows in (("terms", terms_rows), ("changes", change_rows), ("jobs", new_jobs)):
        ledger.insert(table, rows)
    query = """UPDATE jobs SET last_change = ?, until_us = ?, last_told_us = ?,
        withdrawn_us = iif(?, NULL, withdrawn_us) WHERE number = ?"""
    ledger.database.executemany(query, moved_jobs)
    # Revocations come first, and new offers last.
    _tell(ledger, [(at_us, *rest, None) for _, _, at_us, _, *rest in sorted(events)])


def _as_json(route: Sequence[RouteStop]) -> str:
    stops = [
        {"task_id": job.task_id, "kind": stop.kind, "lat": stop.lat, "lon": stop.lon, "us": stop.arrives_us}
        for job, stop in route
    ]
    return json.dumps(stops, separators=(",", ":"))


def _until_us(job: Job, change: Change) -> int:
    """An offer that waits for its answer is never lost sight of, however long no decision is made."""
    if change.state == "offered" and job.offer and job.offer.answer_by_us:
        return NEVER_US
    ends_us = change.terms.ends_us if change.terms else 0
    return max(ends_us, change.answer_us or 0, min(change.happened_us, change.learned_us))


def _tell(ledger: Ledger, events: Sequence[Sequence[object]]) -> None:
    first_id = ledger.last_event_id() + 1
    if events and not ledger.rows("SELECT 1 FROM events WHERE event_id = ?", first_id - 1):
        ledger.rows("INSERT INTO event_runs VALUES (?)", first_id)
    ledger.insert("events", [(event_id, *event) for event_id, event in enumerate(events, first_id)])
