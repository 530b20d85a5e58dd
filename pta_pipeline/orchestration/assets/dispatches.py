"""The `dispatches` asset: one partition for each time instance."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import dagster as dg
from pydantic import Field

from pta_pipeline.base.clock import MINUTE_US, Instance, instances_between, now_us, to_us
from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.orchestration.assets.inputs import FEEDS, log_receipts
from pta_pipeline.orchestration.assets.lineage import READ_BY_DISPATCH, in_use
from pta_pipeline.orchestration.assets.metadata import COLUMN_SCHEMA, PARTITION_ROWS, table_schema
from pta_pipeline.orchestration.assets.names import Names
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.orchestration.assets.resources import Context, pipeline_resources
from pta_pipeline.settings import Settings
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.store.ledger.jobs import offers_made
from pta_pipeline.workflows.dispatch.cycle import Cycled, Log, StaleSourceError, dispatch
from pta_pipeline.workflows.dispatch.decide import Dispatched
from pta_pipeline.workflows.dispatch.model_choice import dispatch_model
from pta_pipeline.workflows.inbox import ingest_inbox_in_a_hurry
from pta_pipeline.workflows.platform.health import health

_COLUMNS = {
    "instance_start": "Datetime",
    "worker_id": "String",
    "task_id": "String",
    "category": "String",
    "preference": "Float64",
    "distance_km": "Float64",
    "arrives_at": "Datetime",
    "starts_at": "Datetime",
    "ends_at": "Datetime",
    "offer_id": "String",
    "status": "String",
}


class DispatchConfig(dg.Config):
    redo: bool = Field(
        False, description="Replace what the ledger holds, and the later instances that depend on it."
    )
    fit: bool = Field(
        True, description="Fit the day's model if it is not current. Otherwise use the latest stored."
    )
    scheduled: bool = Field(
        False, description="Read the inbox first, and make no offers past max_dispatch_delay_s."
    )


class OutageFailure(dg.Failure):
    """A source or the receiver failed, in a run that has decided all the same."""


def too_late(decision_us: int, settings: Settings) -> str | None:
    """An offer counts on the worker setting off at the decision, so a late one may be impossible."""
    delay_s = (now_us() - decision_us) / 1e6
    if delay_s <= settings.max_dispatch_delay_s:
        return None
    return (
        f"The decision was due {delay_s:,.0f} s ago, so its offers would be stale. The next one takes over."
    )


def health_evaluations(folder: Folder, names: Names) -> list[dg.AssetCheckEvaluation]:
    return [
        dg.AssetCheckEvaluation(names.key("dispatches"), name, passed, description=detail)
        for name, (passed, detail) in health(folder).items()
    ]


def dispatch_asset(
    defined: Pipeline, calendar: Calendar, names: Names, decided: Dispatched | None
) -> dg.AssetsDefinition:
    """Given what `pta dispatch` has `decided`, it only records that."""
    audit = "An audit in SQL checks every offer before the ledger takes it. One that fails is dropped."
    key, folder = names.key("dispatches"), defined.folder
    market = FEEDS if defined.from_feeds else ["market"]

    @dg.asset(
        key=key,
        description="Offers for workers to act on: a ledger in which each instance is decided once.",
        group_name=names("dispatch"),
        kinds={"ortools", "sqlite"},
        deps=list(map(names.key, in_use([*market, *READ_BY_DISPATCH], defined))),
        metadata={COLUMN_SCHEMA: table_schema(_COLUMNS)},
        partitions_def=calendar.instances,
        # Each instance starts from the state that the one before left, so a range is one run.
        backfill_policy=dg.BackfillPolicy.single_run(),
        check_specs=[dg.AssetCheckSpec("feasible", asset=key, description=audit)],
        required_resource_keys=pipeline_resources(names),
    )
    def dispatches(
        context: dg.AssetExecutionContext, config: DispatchConfig
    ) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckEvaluation]:
        window = context.partition_time_window
        instances = instances_between(
            to_us(window.start), to_us(window.end), calendar.timezone, calendar.instance_minutes
        )
        result = decided or _dispatch(context, folder, names, instances, calendar.instance_minutes, config)
        for instance, metadata in _decided(folder, instances):
            context.add_asset_metadata(metadata, partition_key=calendar.key_of(instance))
        notes = {"warning": " ".join(result.warnings)} if result.warnings else {}
        counts = {"offers_audited": len(result.offers) + len(result.faults), "dropped": len(result.faults)}
        fault = next(iter(result.faults), None)
        audited = dg.AssetCheckResult(passed=not fault, description=fault, metadata=counts)
        yield dg.MaterializeResult(metadata=notes, check_results=[audited])
        # The UI shows only the checks that were made since the latest materialization.
        yield from health_evaluations(folder, names)
        _fail_on_outage(result)

    return dispatches


def dispatch_latest_op(folder: Folder, names: Names) -> dg.OpDefinition:
    """It has no partition, so it goes by the workspace as it is, whenever the definitions were loaded."""

    @dg.op(name=names("decide_latest_instance"), required_resource_keys=pipeline_resources(names))
    def decide_latest_instance(context: dg.OpExecutionContext) -> None:
        with folder.reading():
            timezone, minutes, at_us = Sources(folder).timezone, folder.settings().instance_minutes, now_us()
        recent = instances_between(at_us - 2 * minutes * MINUTE_US, at_us, timezone, minutes)
        latest = max(instance for instance in recent if instance.decision_us <= at_us)
        config = DispatchConfig(redo=False, fit=True, scheduled=True)
        _fail_on_outage(_dispatch(context, folder, names, [latest], minutes, config))

    return decide_latest_instance


def _dispatch(
    context: Context,
    folder: Folder,
    names: Names,
    instances: Sequence[Instance],
    minutes: int,
    config: DispatchConfig,
) -> Dispatched:
    scenario, log = getattr(context.resources, names("scenario")).resolve(folder), context.log
    if scenario.settings.instance_minutes != minutes:
        raise UsageError("The partitions follow instance_minutes in pta.toml, so set it there.")
    if config.scheduled:
        _read_inbox(log, folder)

    def choose(pipeline: Pipeline) -> Sequence[Instance]:
        if config.scheduled:
            _require_on_time(pipeline, instances[0], fit=config.fit)
        return instances

    try:
        result, delivery = dispatch(
            folder, scenario, choose, Log(log.info, log.warning), redo=config.redo, fit=config.fit
        )
    except StaleSourceError as error:
        raise dg.Failure(str(error)) from None
    if summary := delivery.summary():
        log.info(summary)
    return result


def _fail_on_outage(result: Dispatched) -> None:
    """Last of all, so that the decision is on record. Failed runs are what people are alerted to."""
    if isinstance(result, Cycled) and result.outages:
        raise OutageFailure(" ".join(["The decision stands.", *result.outages]), allow_retries=False)


def _read_inbox(log: dg.DagsterLogManager, folder: Folder) -> None:
    """A task dropped just before the decision would otherwise wait for the next one."""
    try:
        log_receipts(log, ingest_inbox_in_a_hurry(folder))
    except (PtaError, OSError) as error:
        log.warning(f"Dispatching without the files in the inbox: {error}")


def _require_on_time(pipeline: Pipeline, instance: Instance, *, fit: bool) -> None:
    """Judged after all that can take long: a first fit, and another writer's turn at the ledger."""
    dispatch_model(pipeline, instance.day, fit=fit)
    with pipeline.folder.lock("ledger"):
        if cause := too_late(instance.decision_us, pipeline.settings):
            raise dg.Failure(cause)


def _decided(folder: Folder, instances: Sequence[Instance]) -> list[tuple[Instance, dict[str, Any]]]:
    span_us = instances[0].start_us, instances[-1].decision_us
    with reading_ledger(folder) as ledger:
        offers = Counter(offer.start_us for offer in offers_made(ledger, *span_us))
        facts = {
            entry.start_us: {
                PARTITION_ROWS: offers[entry.start_us],
                "workers": entry.workers,
                "tasks": entry.tasks,
                "solve_ms": entry.solve_ms,
                "model_day": entry.model_day or "none",
            }
            for entry in ledger.entries(*span_us)
        }
    return [(instance, facts[instance.start_us]) for instance in instances if instance.start_us in facts]
