"""Decides instances for real, and writes them to the ledger."""

import gc
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from typing import NamedTuple, Self

from pta_pipeline.base.clock import (
    MINUTE_US,
    ONE_DAY,
    Instance,
    instances_between,
    local_time,
    midnight_us,
    now_us,
)
from pta_pipeline.base.plural import counted
from pta_pipeline.base.web_address import server_name
from pta_pipeline.errors import UsageError
from pta_pipeline.market.feeds.tracker import NO_OUTAGES, Outages
from pta_pipeline.market.market import Market
from pta_pipeline.market.offers.offer import Offer
from pta_pipeline.market.offers.record import Changed, Record
from pta_pipeline.market.offers.route import RouteStop
from pta_pipeline.market.snapshot import Plan
from pta_pipeline.market.step import Decision, Policy
from pta_pipeline.preferences.registry import model_spec
from pta_pipeline.settings import Settings
from pta_pipeline.stages.audit import infeasible
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.live_day import past_digests
from pta_pipeline.store.ledger import Entry, Ledger, jobs, reading_ledger, writing_ledger
from pta_pipeline.store.ledger.commits import commit_changes, commit_decision, keep_days, withdraw
from pta_pipeline.store.ledger.outlook import outlook
from pta_pipeline.workflows.dispatch.model_choice import DispatchModel, dispatch_model


@dataclass
class Dispatched:
    """What one call changed."""

    entries: list[Entry] = field(default_factory=list)
    offers: list[Offer] = field(default_factory=list)
    # What apps are told of earlier offers, each as `event` and `reason`.
    told: list[tuple[str, str]] = field(default_factory=list)
    withdrawn_entries: list[Entry] = field(default_factory=list)
    withdrawn_offers: list[Offer] = field(default_factory=list)
    # A sentence for each offer that failed the audit, and was dropped.
    faults: list[str] = field(default_factory=list)
    # Such as a fall back to an older model.
    warnings: list[str] = field(default_factory=list)

    def __iadd__(self, other: "Dispatched") -> Self:
        for name, items in vars(other).items():
            getattr(self, name).extend(items)
        return self


def decide_and_commit(
    pipeline: Pipeline,
    instances: Sequence[Instance],
    outages: Outages = NO_OUTAGES,
    *,
    redo: bool = False,
    fit: bool = True,
) -> Dispatched:
    """Decide those of the instances that the ledger lacks, a day to a transaction.

    `redo` first withdraws them and all that depends on them, and is one transaction in all.
    Without `fit`, the latest stored model is used as it is.
    """
    require_dispatchable(pipeline, instances)
    result = Dispatched()
    if redo:
        with writing_ledger(pipeline.folder) as ledger:
            result += _withdraw(pipeline, ledger, replaced_by_redo(pipeline, ledger, instances))
            for day, due in _by_day(redone_instances(pipeline, instances, result.withdrawn_entries)):
                result += _decide_day(pipeline, ledger, due, dispatch_model(pipeline, day, fit=fit), outages)
        return result
    with reading_ledger(pipeline.folder) as ledger:
        days = _by_day(undecided(ledger, instances))
    for day, due in days:
        # The fit may be slow, so it comes before the lock.
        model = dispatch_model(pipeline, day, fit=fit)
        with _garbage_kept(), writing_ledger(pipeline.folder) as ledger:
            result += _decide_day(pipeline, ledger, undecided(ledger, due), model, outages)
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


def _withdraw(pipeline: Pipeline, ledger: Ledger, entries: list[Entry]) -> Dispatched:
    """An offer that has been answered stays, even if no decision has learned of the answer yet."""
    numbers = jobs.of_instances(ledger, entries[0].start_us, entries[-1].start_us + 1) if entries else []
    foreseen, record = outlook(ledger, pipeline.sources.inputs, numbers).jobs, jobs.record_of(ledger, numbers)
    unanswered, at_us = [], now_us()
    for number, job in record.jobs.items():
        if not any(change.answer for change in (*foreseen[number].earlier, foreseen[number].now)):
            record.move(job, "redone", at_us, job.opened_us)
            unanswered.append(job)
    commit_changes(ledger, record.take_changed())
    withdraw(ledger, entries, unanswered, at_us)
    return Dispatched(
        withdrawn_entries=entries, withdrawn_offers=[job.offer for job in unanswered if job.offer]
    )


class _Audited(NamedTuple):
    """A decision, without the offers that failed the audit."""

    decision: Decision
    changed: list[Changed]
    routes: dict[str, list[RouteStop]]
    faults: list[str]


def _decide_day(
    pipeline: Pipeline, ledger: Ledger, due: Sequence[Instance], model: DispatchModel, outages: Outages
) -> Dispatched:
    result = Dispatched()
    if not due:
        return result
    day, first_us = due[0].day, due[0].decision_us
    market, record = pipeline.market.live(day, ledger, model.travel.straight, first_us, outages)
    policy = Policy(market, model.model, model.settings)
    market.travel = model.travel.for_a_decision()
    replayed = {} if pipeline.from_feeds else _replay_that_fits(pipeline, ledger, policy, due)

    def decide(instance: Instance) -> Decision:
        market.travel = model.travel.for_a_decision()
        decision = replayed.get(instance) or policy.decide(instance)
        return (
            replace(decision, plan=Plan([], {}, [], decision.plan.days))
            if pipeline.settings.paused
            else decision
        )

    settings_json = recorded(model.settings)
    for decision, changed, routes, faults in _audited(market, record, due, decide):
        entry = Entry(
            start_us=decision.snapshot.instance.start_us,
            decision_us=decision.snapshot.instance.decision_us,
            decided_us=now_us(),
            workers=decision.workers,
            tasks=decision.tasks,
            solve_ms=decision.solve_ms,
            model=model.settings.model,
            model_day=str(model.day) if model.day else None,
            algorithm=model.settings.algorithm,
            settings=settings_json,
            snapshot_digest=decision.snapshot.digest(),
            as_replay=bool(replayed),
            inputs_version=pipeline.sources.inputs.version,
            dropped=len(faults),
        )
        commit_decision(ledger, entry, changed, routes)
        told = [(event[0], event[1]) for each in changed if (event := each.event()) and event[1]]
        result += Dispatched([entry], decision.offers, told, faults=faults)
        if (warning := decision.plan.warning) and warning not in result.warnings:
            result.warnings.append(warning)
    if pipeline.from_feeds:
        keep_days(ledger, market.record.days)
        ledger.mark_read(past_digests(pipeline.sources.inputs, day))
    if result.faults:
        dropped = counted(len(result.faults), "offer")
        result.warnings.append(f"Dropped {dropped} that failed the audit. {result.faults[0]}.")
    result.warnings += filter(None, [model.warning, model.travel.warning])
    return result


def _audited(
    market: Market, record: Record, due: Sequence[Instance], decide: Callable[[Instance], Decision]
) -> list[_Audited]:
    """An audit costs much the same for a day as for an instance, so a range is first tried as a whole."""

    def decisions(start: Record, *, audits_each: bool) -> Iterator[_Audited]:
        market.begin(start)
        for instance in due:
            decision = decide(instance)
            faults = dict(infeasible(market, [decision.plan]) if audits_each else ())
            decision = replace(decision, plan=_without(decision.plan, faults, market.record))
            market.book(decision.plan, instance.decision_us)
            changed = market.record.take_changed()
            routes = market.changed_routes(changed, instance.decision_us)
            yield _Audited(decision, changed, routes, list(faults.values()))

    if len(due) > 1:
        tried = list(decisions(record.copy(), audits_each=False))
        if not infeasible(market, [each.decision.plan for each in tried]):
            return tried
    return list(decisions(record, audits_each=True))


def _without(plan: Plan, workers: Collection[str], record: Record) -> Plan:
    """The times of a worker's jobs depend on one another, so all of their plan goes."""
    return plan._replace(
        offers=[offer for offer in plan.offers if offer.worker_id not in workers],
        retimed={
            job: terms for job, terms in plan.retimed.items() if record.jobs[job].worker_id not in workers
        },
        routes=[route for route in plan.routes if route.worker_id not in workers],
    )


def _replay_that_fits(
    pipeline: Pipeline, ledger: Ledger, policy: Policy, due: Sequence[Instance]
) -> dict[Instance, Decision]:
    """The day's replay, if the ledger agrees with it so far. Check-ins then dispatch alike in any order."""
    day = pipeline.instances(due[0].day)
    entries = ledger.entries(day[0].start_us, day[-1].decision_us)
    until_us = max([due[-1].decision_us, *(entry.decision_us for entry in entries)])
    decisions = policy.replay(instance for instance in day if instance.start_us < until_us)
    decided = {entry.start_us for entry in entries}
    expected = (offer for decision in decisions for offer in decision.offers if offer.start_us in decided)
    made = jobs.offers_made(ledger, day[0].start_us, until_us)
    # Earlier formats did not record the expiry.
    if {each._replace(expires_us=None) for each in expected} != {
        each._replace(expires_us=None) for each in made
    }:
        return {}
    return {decision.snapshot.instance: decision for decision in decisions}
