"""The `dispatches` asset: one partition for each time instance."""

from collections import Counter
from collections.abc import Callable, Iterator

import dagster as dg
from pydantic import Field

from pta_pipeline.clock import instances_between, to_us
from pta_pipeline.errors import UsageError
from pta_pipeline.orchestration.partitions import Calendar
from pta_pipeline.orchestration.resources import ScenarioResource
from pta_pipeline.pipeline.dispatch import Dispatched, InfeasibleError, dispatch
from pta_pipeline.pipeline.engine import open_pipeline
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger


class DispatchConfig(dg.Config):
    redo: bool = Field(
        False, description="Replace what the ledger holds, and the later instances that depend on it."
    )
    fit: bool = Field(
        True, description="Fit the day's model if it is not current. Otherwise use the latest stored."
    )


def dispatch_asset(
    folder: Folder, calendar: Calendar, on_dispatched: Callable[[Dispatched], None] | None
) -> dg.AssetsDefinition:
    audit = "An audit in SQL checks every offer before the ledger takes it."

    @dg.asset(
        description="Offers for workers to act on: a ledger in which each instance is decided once.",
        group_name="dispatch",
        kinds={"ortools", "sqlite"},
        deps=["workers", "tasks", "outcomes", "market", "preference_model", "reserve"],
        partitions_def=calendar.instances,
        # Each instance starts from the state that the one before left, so a range is one run.
        backfill_policy=dg.BackfillPolicy.single_run(),
        check_specs=[dg.AssetCheckSpec("feasible", asset="dispatches", description=audit, blocking=True)],
    )
    def dispatches(
        context: dg.AssetExecutionContext, config: DispatchConfig, scenario: ScenarioResource
    ) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
        from_us, until_us = map(
            to_us, (context.partition_time_window.start, context.partition_time_window.end)
        )
        instances = instances_between(from_us, until_us, calendar.timezone, calendar.instance_minutes)
        with open_pipeline(folder, scenario.resolve(folder)) as pipeline:
            if pipeline.settings.instance_minutes != calendar.instance_minutes:
                raise UsageError("Set instance_minutes in pta.toml, and reload the definitions.")
            try:
                result = dispatch(pipeline, instances, redo=config.redo, fit=config.fit)
            except InfeasibleError as error:
                yield dg.AssetCheckResult(passed=False, description=str(error))
                raise
        for warning in result.warnings:
            context.log.warning(warning)
        if on_dispatched:
            on_dispatched(result)
        with reading_ledger(folder) as ledger:
            offers = Counter(offer.start_us for offer in ledger.offers(from_us, until_us))
            entries = {entry.start_us: entry for entry in ledger.entries(from_us, until_us)}
        for instance in instances:
            if entry := entries.get(instance.start_us):
                metadata = {
                    "dagster/partition_row_count": offers[entry.start_us],
                    "workers": entry.workers,
                    "tasks": entry.tasks,
                    "solve_ms": entry.solve_ms,
                    "model_day": entry.model_day or "none",
                }
                context.add_asset_metadata(metadata, partition_key=calendar.key_of(instance))
        notes = {"warning": " ".join(result.warnings)} if result.warnings else {}
        audited = dg.AssetCheckResult(passed=True, metadata={"offers_audited": len(result.offers)})
        yield dg.MaterializeResult(metadata=notes, check_results=[audited])

    return dispatches
