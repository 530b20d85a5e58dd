"""Polls, decides, commits and delivers. `pta dispatch` and the asset both come here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pta_pipeline.base.clock import Instance
from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.market.feeds.tracker import Outages
from pta_pipeline.settings import Settings
from pta_pipeline.stages.engine import Pipeline, open_pipeline
from pta_pipeline.stages.scenario import Scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.dispatch.decide import Dispatched, decide_and_commit
from pta_pipeline.workflows.platform.delivery import Delivery, deliver, switch_on, undelivered_jobs


class Log(NamedTuple):
    tell: Callable[[str], None]
    warn: Callable[[str], None]


class StaleSourceError(PtaError):
    """A database has been out of reach for too long to make offers."""


@dataclass
class Cycled(Dispatched):
    """With a sentence for each source or receiver that failed. The decisions stand all the same."""

    outages: list[str] = field(default_factory=list)


def dispatch(
    folder: Folder,
    scenario: Scenario,
    choose: Callable[[Pipeline], Sequence[Instance]],
    log: Log,
    *,
    redo: bool = False,
    fit: bool = True,
) -> tuple[Cycled, Delivery]:
    """`choose` names the instances, once the poll's rows are in."""
    settings, result, delivery = scenario.settings, Cycled(), Delivery()
    switch_on(folder, settings)
    try:
        unread_kinds = _poll(folder, settings, log)
        result.outages += [f"A source of {kind} could not be read." for kind in sorted(unread_kinds)]
        with open_pipeline(folder, scenario) as pipeline:
            for count, instances in enumerate(_between_deliveries(pipeline, choose(pipeline), redo)):
                if count and not delivery.has_failed:
                    delivery += deliver(folder, settings)
                outages = Outages("outcomes" in unread_kinds, *undelivered_jobs(folder, settings))
                result += decide_and_commit(pipeline, instances, outages, redo=redo, fit=fit)
    except PtaError as error:
        # What came before the failure is committed.
        for warning in () if isinstance(error, UsageError) else deliver(folder, settings).warnings:
            log.warn(warning)
        raise
    delivery += deliver(folder, settings)
    for warning in dict.fromkeys([*result.warnings, *delivery.warnings]):
        log.warn(warning)
    result.outages += dict.fromkeys(delivery.outages)
    return result, delivery


def _poll(folder: Folder, settings: Settings, log: Log) -> set[str]:
    """Returns the kinds of the sources that could not be read."""
    if not settings.sources:
        return set()
    # SQLAlchemy takes a while to load.
    from pta_pipeline.workflows.platform.polling import poll_sources

    polled = poll_sources(folder, settings)
    for receipt in polled.receipts:
        log.tell(receipt)
    for warning in polled.warnings:
        log.warn(warning)
    if polled.refusal:
        raise StaleSourceError(polled.refusal)
    return polled.unread_kinds


def _between_deliveries(
    pipeline: Pipeline, instances: Sequence[Instance], redo: bool
) -> Sequence[Sequence[Instance]]:
    """Where offers time out, each decision must know whether those before it got through."""
    settings = pipeline.settings
    if settings.webhook_url and settings.offer_timeout_minutes and pipeline.from_feeds and not redo:
        return [[instance] for instance in instances]
    return [instances] if instances else []
