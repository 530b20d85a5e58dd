"""Tells in words what became of one worker or one task."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Texts
from pta_pipeline.base.clock import local_time
from pta_pipeline.market.offers.offer import Offer
from pta_pipeline.market.offers.states import STATES
from pta_pipeline.market.reasons import REASONS, PastDecision, nearest_miss, options, task_fate
from pta_pipeline.preferences.model import contributions, diagnostics, is_calibrated

_ROWS_SHOWN = 6
# By the kind of `Absence`.
_AWAY = {
    "busy": "was busy with task {task} until {time}",
    "unanswered": "had yet to answer the offer of task {task}, and had until {time}",
    "overrunning": "had accepted task {task} and not reported its end, and so was held until {time}",
    "own assignment": "was on a dispatcher's own assignment, task {task}, until {time} at the latest",
    "rested": "was rested, having ignored offer after offer until {time} and not been heard from since",
    "logged off": "had logged off at {time}",
}
# By the state in which an offer ended.
_SEQUELS = {
    "timed_out": "was ignored: it timed out",
    "cancelled": "was revoked, as the task was cancelled",
    "displaced": "was revoked, as an acceptance or a dispatcher's own assignment displaced it",
    "undelivered": "was revoked, as the webhook had not delivered it",
    "taken": "was accepted too late: someone else had the place",
    "busy": "was accepted too late: the worker had another job by then",
    "done": "was revoked, as someone else completed the task",
    "worker_left": "was revoked, as the worker left",
    "changed": "was revoked, as the task changed",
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
        row = _row_of(worker_id, past.snapshot.problem.workers.ids)
        offers = [offer for offer in past.offers if offer.worker_id == worker_id]
        table = None if row is None else options(past, worker=row)
        if offers:
            text = f"worker {worker_id} got {' Then '.join(_terms(offer, past) for offer in offers)}"
        elif table is not None:
            free_us = past.snapshot.problem.workers.free_us
            got = "got nothing"
            if free_us is not None and (until_us := int(free_us[row])) > past.snapshot.instance.decision_us:
                got = f"was busy until {_clock(until_us, past)}, and got nothing for afterwards"
            text = f"worker {worker_id} {got}: {REASONS[nearest_miss(table['reason'])].of_worker}."
        elif away := past.snapshot.available.absent.get(worker_id):
            why = _AWAY[away.kind].format(task=away.task_id, time=_clock(away.at_us, past))
            text = f"worker {worker_id} {why}."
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
        tasks = past.snapshot.problem.tasks
        offers = [offer for offer in past.offers if offer.task_id == task_id]
        if (row := _row_of(task_id, tasks.ids)) is None and not offers:
            continue
        closed = "full" if row is None else past.closed[row]
        table = None if closed else options(past, task=row)
        if offers:
            takers += [offer.worker_id for offer in offers]
            text = " ".join(f"worker {offer.worker_id} got {_terms(offer, past)}" for offer in offers)
        else:
            reasons.append(str(closed) if table is None else nearest_miss(table["reason"]))
            text = f"task {task_id} got nobody: {REASONS[reasons[-1]].of_task}."
            if table is not None and (
                away := Counter(each.kind for each in past.snapshot.available.absent.values())
            ):
                text += (
                    f" Workers on shift but not free: {', '.join(f'{n} {kind}' for kind, n in away.items())}."
                )
            if closed == "full" and row is not None and (others := _holders(past, row).difference(takers)):
                text += f" It was held by {_workers(sorted(others))}."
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
        else f"got nobody: {REASONS[task_fate(reasons)].of_task}"
    )
    return [Paragraph(f"Task {task_id} {fate}."), *paragraphs]


def _row_of(wanted: str, ids: Texts) -> int | None:
    rows = np.flatnonzero(ids == wanted)
    return int(rows[0]) if len(rows) else None


def _clock(moment_us: int, past: PastDecision) -> str:
    return f"{local_time(moment_us, past.policy.market.timezone):%H:%M}"


def _dated(text: str, past: PastDecision) -> str:
    instance = past.snapshot.instance
    when = f"{instance.day} {_clock(instance.start_us, past)}–{_clock(instance.decision_us, past)}"
    caveat = (
        " (The data has changed since this decision; the alternatives are as it stands now.)" * past.changed
    )
    return f"{when}, {past.policy.settings.algorithm}: {text}{caveat}"


def _terms(offer: Offer, past: PastDecision) -> str:
    terms, now = offer.terms, past.outlook().job_of(offer.start_us, offer.worker_id, offer.task_id).now
    times = [f"setting out at {_clock(terms.departs_us, past)}"] * (terms.departs_us > offer.decision_us)
    times.append(f"arriving at {_clock(terms.arrives_us, past)}")
    times += [f"starting at {_clock(terms.starts_us, past)}"] * (terms.starts_us > terms.arrives_us)
    times += [f"ending at {_clock(terms.ends_us, past)}"] * (terms.ends_us > terms.starts_us)
    sequel = _SEQUELS.get(now.state, f"was {STATES[now.state].status}")
    sequel = f" At {_clock(now.happened_us, past)} the offer {sequel}." * (now.state != "offered")
    if now.terms and (now.terms.starts_us, now.terms.ends_us) != (terms.starts_us, terms.ends_us):
        starts, ends = (_clock(each, past) for each in (now.terms.starts_us, now.terms.ends_us))
        sequel += f" It was timed anew later, from {starts} to {ends}."
    return (
        f"task {offer.task_id} ({terms.category or 'no category'}): preference {offer.preference:.3f}, "
        f"{terms.distance_km:.2f} km, {', '.join(times)}.{sequel}{_grounds(offer, past)}"
    )


def _grounds(offer: Offer, past: PastDecision) -> str:
    """What raised and lowered the chance, for a model that goes by more than the category."""
    model = past.policy.model
    if "calibrated" not in diagnostics(model):
        return ""
    stop, at = offer.terms.stops[0], local_time(offer.start_us, model.timezone)
    terms = {"worker_id": offer.worker_id, "lat": stop.lat, "lon": stop.lon, "at": at}
    terms |= {name: getattr(offer.terms, name) for name in ("category", "distance_km", "pay")}
    start, *changes = contributions(model, pl.DataFrame([terms]))
    moves = "".join(f"; {change:+.2f} for {name}" for name, change in changes if abs(change) >= 0.005)
    what = "The chance" if is_calibrated(model) else "The score, which is not calibrated,"
    return f" {what} starts at {start.change:.2f}, {start.name}{moves}."


def _holders(past: PastDecision, row: int) -> set[str]:
    barred = past.snapshot.holders[row].barred.items()
    return {worker_id for worker_id, state in barred if state in STATES and STATES[state].stands}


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
