"""Reads the record of jobs from the ledger, at a cost that does not grow with its age."""

import json
from collections.abc import Collection, Iterable
from typing import Any

import polars as pl

from pta_pipeline.market.offers.offer import HEADING_SCHEMA, TERMS_SCHEMA, Offer, frame_of, offer_in, terms_in
from pta_pipeline.market.offers.record import (
    CHANGE_SCHEMA,
    Change,
    Job,
    PlannedDays,
    Record,
    change_in,
    job_in,
)
from pta_pipeline.store.ledger.records import Ledger

_HEADING, _CHANGE, _TERMS = map(", ".join, (HEADING_SCHEMA, CHANGE_SCHEMA, TERMS_SCHEMA))
_IN_BRIEF = pl.Schema(
    {"number": pl.Int64, "worker_id": pl.String, "task_id": pl.String}
    | dict.fromkeys(["begun_us", "until_us", "is_unfinished", "done_us"], pl.Int64)
)
_LISTED = "(SELECT value FROM json_each(?))"


def jobs_numbered(ledger: Ledger, numbers: Iterable[int]) -> list[Job]:
    query = f"""SELECT jobs.number, {_HEADING}, {_CHANGE}, {_TERMS},
            offer_id, withdrawn_us, is_upgraded, nullif(offered_terms, changes.terms)
        FROM json_each(?) CROSS JOIN jobs ON jobs.number = value
        CROSS JOIN changes ON changes.number = last_change LEFT JOIN terms ON terms.number = changes.terms"""
    jobs = []
    for row in ledger.rows_for_each(sorted(set(numbers)), query):
        jobs.append(job := job_in(row))
        job.offer_id, job.withdrawn_us, job.is_upgraded, first_terms = row[-4:]
        if job.offer and first_terms:
            (terms,) = ledger.rows(f"SELECT {_TERMS} FROM terms WHERE number = ?", first_terms)
            job.offer = job.offer._replace(terms=terms_in(terms))
    return jobs


def record_of(ledger: Ledger, numbers: Iterable[int]) -> Record:
    return Record(jobs_numbered(ledger, numbers), ledger.next_number("jobs"))


def running(ledger: Ledger, since_us: int, until_us: int) -> pl.DataFrame:
    """In brief, the jobs that began by `until_us` and last until `since_us`."""
    query = """SELECT jobs.number, worker_id, task_id, coalesce(start_us, decision_us), until_us,
            state IN ('offered', 'accepted'), iif(state = 'completed', min(happened_us, ends_us), NULL)
        FROM jobs CROSS JOIN changes ON changes.number = last_change
        LEFT JOIN terms ON terms.number = changes.terms WHERE until_us >= ? AND decision_us <= ?"""
    return frame_of(ledger.rows(query, since_us, until_us), _IN_BRIEF).cast({"is_unfinished": pl.Boolean})


def of_tasks(ledger: Ledger, task_ids: Collection[str]) -> list[int]:
    return _numbers(ledger.rows_for_each(task_ids, f"SELECT number FROM jobs WHERE task_id IN {_LISTED}"))


def following(ledger: Ledger, worker_ids: Collection[str], from_us: int) -> list[int]:
    """Each worker's first offer from then on."""
    query = """SELECT (SELECT number FROM jobs WHERE worker_id = value AND start_us >= ?2
        AND withdrawn_us IS NULL ORDER BY start_us LIMIT 1) FROM json_each(?1)"""
    return _numbers(ledger.rows_for_each(worker_ids, query, from_us))


def of_instances(ledger: Ledger, from_us: int, until_us: int) -> list[int]:
    """The offers of the instances that start in [from, until), and those that a redo of them left alone."""
    during = "start_us >= ? AND start_us < ?"
    runs = ledger.rows(f"SELECT first_offer, offers FROM instances WHERE {during}", from_us, until_us)
    kept = f"SELECT number FROM jobs WHERE is_redone AND {during} AND withdrawn_us IS NULL"
    return _numbers(ledger.rows(kept, from_us, until_us)) + [
        number for first, count in runs for number in range(first, first + count)
    ]


def offers_made(ledger: Ledger, from_us: int, until_us: int) -> list[Offer]:
    """Those `of_instances` in order, on the terms on which they were made."""
    query = f"""SELECT {_HEADING}, {_TERMS} FROM json_each(?) CROSS JOIN jobs ON jobs.number = value
        CROSS JOIN terms ON terms.number = offered_terms"""
    rows = ledger.rows_for_each(of_instances(ledger, from_us, until_us), query)
    rows.sort(key=lambda row: row[0])
    return [offer_in(row, terms_in(row[len(HEADING_SCHEMA) :])) for row in rows]


def pay_offered(ledger: Ledger, from_us: int, until_us: int) -> list[tuple[str, int, float | None]]:
    """Task, decision and pay of the offers `of_instances`."""
    query = """SELECT task_id, decision_us, pay FROM json_each(?) CROSS JOIN jobs ON jobs.number = value
        CROSS JOIN terms ON terms.number = offered_terms"""
    return ledger.rows_for_each(of_instances(ledger, from_us, until_us), query)


def silences(ledger: Ledger, from_us: int, until_us: int) -> list[tuple[str, str, int]]:
    """Worker, task and moment of the time-outs in [from, until), but for offers answered by its end."""
    query = """SELECT worker_id, task_id, lapse.happened_us FROM changes AS lapse
        CROSS JOIN jobs ON jobs.number = lapse.job
        WHERE lapse.state = 'timed_out' AND lapse.happened_us >= ?1 AND lapse.happened_us < ?2
        AND withdrawn_us IS NULL
        AND NOT EXISTS (SELECT 1 FROM changes WHERE job = jobs.number AND answer_us < ?2)"""
    return sorted(ledger.rows(query, from_us, until_us))


def planned_days(ledger: Ledger) -> PlannedDays:
    rows = ledger.rows("SELECT * FROM planned_days")
    return {(worker_id, until_us): list(map(tuple, json.loads(stops))) for worker_id, until_us, stops in rows}


def history(ledger: Ledger, numbers: Iterable[int]) -> list[tuple[int, int, Change]]:
    """Every change of these jobs in order, after its turn and its job's number."""
    query = f"""SELECT turn, changes.number, job, {_CHANGE}, {_TERMS}
        FROM changes LEFT JOIN terms ON terms.number = changes.terms WHERE job IN {_LISTED}"""
    terms_at, rows = 3 + len(CHANGE_SCHEMA), ledger.rows_for_each(numbers, query)
    rows.sort(key=lambda row: row[:2])
    return [(row[0], row[2], change_in(row[3:terms_at], row[terms_at:])) for row in rows]


def _numbers(rows: Iterable[tuple[Any]]) -> list[int]:
    return [number for (number,) in rows if number is not None]
