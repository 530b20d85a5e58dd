"""Tells in words what became of one worker or one task."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Texts
from pta_pipeline.base.clock import local_time
from pta_pipeline.market.offers import Offer
from pta_pipeline.market.reasons import PastDecision, nearest_miss, options

_ROWS_SHOWN = 6
_FOR_A_TASK = {
    "nobody free": "nobody in range, as no worker was online and free",
    "nobody in range": "nobody in range",
    "too late to arrive": "too late to arrive for every free worker in range",
    "not allowed": "its category is not allowed for the workers who could reach it",
    "already performed": "already performed by the workers who could reach it",
    "declined": "declined by the workers who could reach it",
    "full": "it was full",
    "below the reserve": "every possible offer was below the reserve",
    "outbid": "outbid, as the workers who could take it went to other tasks",
}
_FOR_A_WORKER = {
    "nobody free": "no task was open",
    "nobody in range": "no task in range",
    "too late to arrive": "too late to arrive at any task in range",
    "not allowed": "not allowed to take the categories within reach",
    "already performed": "already performed the tasks within reach",
    "declined": "declined the tasks within reach",
    "full": "the tasks within reach were full",
    "below the reserve": "every possible offer was below the reserve",
    "outbid": "outbid, as the tasks they could take went to other workers",
}


@dataclass(frozen=True)
class Paragraph:
    text: str
    table: pl.DataFrame | None = None


def worker_story(
    worker_id: str, pasts: Iterable[PastDecision], task_id: str | None = None
) -> Iterator[Paragraph]:
    """A paragraph for each decision at which the worker was online. `task_id` is shown however it ranks."""
    told = None
    for past in pasts:
        row = _row_of(worker_id, past.scene.problem.workers.ids)
        offer = next((offer for offer in past.offers if offer.worker_id == worker_id), None)
        table = None if row is None else options(past, worker=row)
        if offer:
            text = f"worker {worker_id} got {_terms(offer, past)}"
        elif table is not None:
            text = f"worker {worker_id} got nothing: {_FOR_A_WORKER[nearest_miss(table['reason'])]}."
        elif busy := past.scene.busy.get(worker_id):
            until = _clock(busy.arrives_us, past)
            text = f"worker {worker_id} was busy, on the way to task {busy.task_id} until {until}."
        else:
            continue
        # A wait is told once, however many decisions it lasts.
        if text != told or task_id:
            yield Paragraph(
                _dated(text, past), None if table is None else _shown(table, past, "task_id", task_id)
            )
        told = text


def task_story(task_id: str, pasts: Iterable[PastDecision]) -> list[Paragraph]:
    """What became of the task, then a paragraph for each decision at which it was open."""
    paragraphs: list[Paragraph] = []
    reasons, takers, told = [], [], None
    for past in pasts:
        tasks = past.scene.problem.tasks
        offers = [offer for offer in past.offers if offer.task_id == task_id]
        if (row := _row_of(task_id, tasks.ids)) is None and not offers:
            continue
        table = None if row is None or not tasks.places[row] else options(past, task=row)
        if offers:
            takers += [offer.worker_id for offer in offers]
            text = " ".join(f"worker {offer.worker_id} got {_terms(offer, past)}" for offer in offers)
        else:
            reasons.append("full" if table is None else nearest_miss(table["reason"]))
            text = f"task {task_id} got nobody: {_FOR_A_TASK[reasons[-1]]}."
            if table is not None and past.scene.busy:
                text += f" Workers online but busy: {len(past.scene.busy)}."
        if table is not None or text != told:
            paragraphs.append(
                Paragraph(_dated(text, past), None if table is None else _shown(table, past, "worker_id"))
            )
        told = text
    if not paragraphs:
        return []
    fate = (
        f"was offered to {_workers(takers)}"
        if takers
        else f"got nobody: {_FOR_A_TASK[nearest_miss(reasons)]}"
    )
    return [Paragraph(f"Task {task_id} {fate}."), *paragraphs]


def _row_of(wanted: str, ids: Texts) -> int | None:
    rows = np.flatnonzero(ids == wanted)
    return int(rows[0]) if len(rows) else None


def _clock(moment_us: int, past: PastDecision) -> str:
    return f"{local_time(moment_us, past.policy.market.timezone):%H:%M}"


def _dated(text: str, past: PastDecision) -> str:
    instance = past.scene.instance
    when = f"{instance.day} {_clock(instance.start_us, past)}–{_clock(instance.decision_us, past)}"
    caveat = (
        " (The data has changed since this decision; the alternatives are as it stands now.)" * past.changed
    )
    return f"{when}, {past.policy.settings.algorithm}: {text}{caveat}"


def _terms(offer: Offer, past: PastDecision) -> str:
    return (
        f"task {offer.task_id} ({offer.category or 'no category'}): preference {offer.preference:.3f}, "
        f"{offer.distance_km:.2f} km, arriving at {_clock(offer.arrives_us, past)}."
    )


def _workers(ids: Sequence[str]) -> str:
    return f"worker{'s' * (len(ids) > 1)} {', '.join(ids)}"


def _shown(table: pl.DataFrame, past: PastDecision, other: str, always: str | None = None) -> pl.DataFrame:
    """The best few pairs, each with what became of the other side."""
    table = table.filter((pl.int_range(pl.len()) < _ROWS_SHOWN) | pl.col(other).eq_missing(always))
    outcomes = []
    for other_id, reason in table.select(other, "reason").iter_rows():
        elsewhere = [offer for offer in past.offers if getattr(offer, other) == other_id]
        if reason != "outbid":
            outcomes.append("out of range" if reason == "nobody in range" else reason)
        elif not elsewhere:
            outcomes.append("left free: no better than the choice made")
        elif other == "task_id":
            outcomes.append(f"taken by {_workers([offer.worker_id for offer in elsewhere])}")
        else:
            outcomes.append(f"went to task {elsewhere[0].task_id}")
    about = ["category"] if other == "task_id" else []
    shown = table.select(other, *about, "preference", "distance_km", "cost")
    return shown.with_columns(outcome=pl.Series(outcomes, dtype=pl.String))
