"""Decides instances for real, and writes them to the ledger."""

import gc
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from pta_pipeline.base.clock import (
    MINUTE_US,
    ONE_DAY,
    Instance,
    instances_between,
    local_time,
    midnight_us,
    now_us,
)
from pta_pipeline.base.web_address import server_name
from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.market.offers import Offer
from pta_pipeline.market.step import Decision, Policy
from pta_pipeline.preferences.registry import model_spec
from pta_pipeline.settings import Settings
from pta_pipeline.stages.audit import infeasible
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.store.ledger import Entry, Ledger, reading_ledger, writing_ledger
from pta_pipeline.workflows.dispatch.model_choice import DispatchModel, dispatch_model


class InfeasibleError(PtaError):
    """The audit found a broken rule, so nothing was written."""


@dataclass
class Dispatched:
    """What one call changed."""

    entries: list[Entry] = field(default_factory=list)
    offers: list[Offer] = field(default_factory=list)
    # Earlier offers that timed out or were revoked.
    lapsed: list[Offer] = field(default_factory=list)
    withdrawn_entries: list[Entry] = field(default_factory=list)
    withdrawn_offers: list[Offer] = field(default_factory=list)
    # Such as a fall back to an older model.
    warnings: list[str] = field(default_factory=list)


def dispatch(
    pipeline: Pipeline, instances: Sequence[Instance], *, redo: bool = False, fit: bool = True
) -> Dispatched:
    """Decide those of the instances that the ledger lacks, a day to a transaction.

    `redo` first withdraws them and all that depends on them, and is one transaction in all.
    Without `fit`, the latest stored model is used as it is.
    """
    require_dispatchable(pipeline, instances)
    result = Dispatched()
    if redo:
        with writing_ledger(pipeline.folder) as ledger:
            result.withdrawn_entries = replaced_by_redo(pipeline, ledger, instances)
            for entry in result.withdrawn_entries:
                result.withdrawn_offers += ledger.offers(entry.start_us, entry.start_us + 1)
            ledger.withdraw(result.withdrawn_entries, now_us())
            for day, due in _by_day(redone_instances(pipeline, instances, result.withdrawn_entries)):
                _decide_day(pipeline, ledger, due, dispatch_model(pipeline, day, fit=fit), result)
        return result
    with reading_ledger(pipeline.folder) as ledger:
        days = _by_day(undecided(ledger, instances))
    for day, due in days:
        # The fit may be slow, so it comes before the lock.
        model = dispatch_model(pipeline, day, fit=fit)
        with _garbage_kept(), writing_ledger(pipeline.folder) as ledger:
            _decide_day(pipeline, ledger, undecided(ledger, due), model, result)
    return result


def require_dispatchable(pipeline: Pipeline, instances: Sequence[Instance]) -> None:
    if model_spec(pipeline.settings.model).sees_the_day:
        raise UsageError(
            f"{pipeline.settings.model} sees the future, so it is for replay only. Choose another --model."
        )
    if instances and instances[-1].decision_us > now_us():
        decision = local_time(instances[-1].decision_us, pipeline.timezone)
        raise UsageError(f"The decision of {decision:%F %R} lies in the future. Dispatch it when it is due.")


def undecided(ledger: Ledger, instances: Iterable[Instance]) -> list[Instance]:
    return [instance for instance in instances if not ledger.entries(instance.start_us, instance.decision_us)]


def replaced_by_redo(pipeline: Pipeline, ledger: Ledger, instances: Sequence[Instance]) -> list[Entry]:
    """Decided instances from the first of these on, up to a midnight that no shift or task crosses."""
    if not (instances and (span_us := ledger.span_us())):
        return []
    day, last_day = instances[-1].day + ONE_DAY, local_time(span_us[1], pipeline.timezone).date()
    while day <= last_day and pipeline.market.since(day) < day:
        day += ONE_DAY
    return ledger.entries(instances[0].start_us, midnight_us(day, pipeline.timezone))


def redone_instances(
    pipeline: Pipeline, asked: Sequence[Instance], withdrawn: Sequence[Entry]
) -> list[Instance]:
    if not withdrawn:
        return list(asked)
    starts_us = {
        start for entry in withdrawn for start in range(entry.start_us, entry.decision_us, MINUTE_US)
    }
    minutes = pipeline.settings.instance_minutes
    spanned = instances_between(withdrawn[0].start_us, withdrawn[-1].decision_us, pipeline.timezone, minutes)
    return sorted({*asked, *(instance for instance in spanned if instance.start_us in starts_us)})


def recorded(settings: Settings) -> str:
    """As JSON, without a password that `osrm_url` may hold."""
    server = settings.osrm_url and server_name(settings.osrm_url)
    return settings.model_copy(update={"osrm_url": server}).model_dump_json()


def _by_day(instances: Iterable[Instance]) -> list[tuple[date, list[Instance]]]:
    return [(day, list(group)) for day, group in groupby(instances, lambda instance: instance.day)]


@contextmanager
def _garbage_kept() -> Iterator[None]:
    """A day's jobs are many small objects that all stay. Searching them for garbage costs a third more."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _decide_day(
    pipeline: Pipeline, ledger: Ledger, due: Sequence[Instance], model: DispatchModel, result: Dispatched
) -> None:
    if not due:
        return
    market, booked = pipeline.market.live(due[0].day, ledger, model.travel.straight, due[0].decision_us)
    policy = Policy(market, model.model, model.settings)
    market.travel = model.travel.for_a_decision()
    replayed = _replay_that_fits(pipeline, ledger, policy, due) if market.starts_afresh else {}
    market.begin(booked)
    settings_json = recorded(model.settings)
    new: list[Offer] = []
    for instance in due:
        if decision := replayed.get(instance):
            market.book(decision.offers)
        else:
            market.travel = model.travel.for_a_decision()
            decision = policy.step(instance)
        ledger.revoke(lapsed := market.new_lapses())
        result.lapsed += lapsed
        entry = Entry(
            instance.start_us,
            instance.decision_us,
            now_us(),
            decision.workers,
            decision.tasks,
            decision.solve_ms,
            model.settings.model,
            str(model.day) if model.day else None,
            model.settings.algorithm,
            settings_json,
            decision.scene.digest(market.categories),
            bool(replayed),
        )
        ledger.record(entry, decision.offers)
        result.entries.append(entry)
        new += decision.offers
    if faults := infeasible(market, new):
        raise InfeasibleError(f"Nothing was dispatched for {due[0].day}, as the audit failed. {faults[0]}.")
    result.offers += new
    result.warnings += filter(None, [model.warning, model.travel.warning])


def _replay_that_fits(
    pipeline: Pipeline, ledger: Ledger, policy: Policy, due: Sequence[Instance]
) -> dict[Instance, Decision]:
    """The day's replay, if the ledger agrees with it so far. Check-ins then dispatch alike in any order."""
    day = pipeline.instances(due[0].day)
    entries = ledger.entries(day[0].start_us, day[-1].decision_us)
    until_us = max([due[-1].decision_us, *(entry.decision_us for entry in entries)])
    decisions = policy.replay(instance for instance in day if instance.start_us < until_us)
    decided = {entry.start_us for entry in entries}
    expected = {offer for decision in decisions for offer in decision.offers if offer.start_us in decided}
    if expected != set(ledger.offers(day[0].start_us, until_us)):
        return {}
    return {decision.scene.instance: decision for decision in decisions}
