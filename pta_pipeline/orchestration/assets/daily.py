"""The daily assets: each has one of the pipeline's stages made for its partitions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from typing import Any

import dagster as dg

from pta_pipeline.orchestration.assets.inputs import FEEDS
from pta_pipeline.orchestration.assets.lineage import ASSETS, in_use, input_windows
from pta_pipeline.orchestration.assets.metadata import fact_metadata, stored_schema
from pta_pipeline.orchestration.assets.names import Names
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.orchestration.assets.resources import pipeline_resources, run_pipeline
from pta_pipeline.stages.engine import RESULTS, STAGES, Pipeline

# Told of each stage and day as it is finished.
Progress = Callable[[str, date], None]


@dataclass(frozen=True)
class StageCheck:
    name: str
    description: str
    # What is wrong with a day, from its stored facts; None if nothing is.
    fault: Callable[[Mapping[str, Any]], str | None]
    blocking: bool = False

    def spec(self, asset: dg.AssetKey) -> dg.AssetCheckSpec:
        return dg.AssetCheckSpec(self.name, asset=asset, description=self.description, blocking=self.blocking)

    def result(self, facts_of_day: Mapping[date, Mapping[str, Any]]) -> dg.AssetCheckResult:
        faults = {str(day): fault for day, facts in facts_of_day.items() if (fault := self.fault(facts))}
        return dg.AssetCheckResult(
            check_name=self.name,
            passed=not faults,
            severity=dg.AssetCheckSeverity.ERROR if self.blocking else dg.AssetCheckSeverity.WARN,
            description=next((f"{day}: {fault}" for day, fault in faults.items()), None),
            metadata={"days": len(facts_of_day), "days_failed": len(faults)},
        )


def _unconverged(facts: Mapping[str, Any]) -> str | None:
    if facts.get("converged", True):
        return None
    return f"still improving after {facts['iterations']} iterations; raise max_iterations"


_CONVERGED = StageCheck(
    "converged", "The fit met its tolerance. One that is not finite fails the run.", _unconverged
)
STAGE_CHECKS = {
    "hctd_model": _CONVERGED,
    "preference_model": _CONVERGED,
    "assignments": StageCheck(
        "feasible",
        "An audit in SQL, which shares no code with the solver, finds every assignment within the rules.",
        lambda facts: facts.get("first_fault"),
        blocking=True,
    ),
}


def daily_assets(
    defined: Pipeline, calendar: Calendar, names: Names, progress: Progress | None
) -> list[dg.AssetsDefinition]:
    return [_daily_asset(stage, defined, calendar, names, progress) for stage in in_use(ASSETS, defined)]


def _input_deps(stage: str, defined: Pipeline, names: Names) -> list[dg.AssetDep]:
    if stage == "market":
        return [dg.AssetDep(names.key(kind)) for kind in (FEEDS if defined.from_feeds else ["checkins"])]
    return [
        dg.AssetDep(
            names.key(kind),
            partition_mapping=dg.TimeWindowPartitionMapping(
                start_offset=-furthest, end_offset=-nearest, allow_nonexistent_upstream_partitions=True
            ),
        )
        for kind, (furthest, nearest) in input_windows(stage, defined).items()
    ]


def _daily_asset(
    stage: str, defined: Pipeline, calendar: Calendar, names: Names, progress: Progress | None
) -> dg.AssetsDefinition:
    shown, check = ASSETS[stage], STAGE_CHECKS.get(stage)

    @dg.asset(
        key=names.key(stage),
        description=shown.description,
        group_name=names(shown.group),
        kinds={shown.kind},
        deps=[*_input_deps(stage, defined, names), *map(names.key, in_use(shown.parents, defined))],
        # So that the UI shows what was made under other settings as out of date.
        code_version=f"{defined.variant(stage)}.{STAGES[stage].revision}",
        partitions_def=calendar.days,
        backfill_policy=dg.BackfillPolicy.multi_run(1),
        check_specs=[check.spec(names.key(stage))] if check else None,
        required_resource_keys=pipeline_resources(names),
    )
    def asset(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None]]:
        pipeline = run_pipeline(context, names)
        if not in_use([stage], pipeline):
            # A reserve, say, would fit and replay a week of days that nobody asked for.
            yield dg.MaterializeResult(metadata={"note": "This scenario has no use for it."})
            return
        if stage in RESULTS:
            pipeline.register()
        records = {}
        for day in map(date.fromisoformat, context.partition_keys):
            records[day] = pipeline.ensure(stage, day)
            context.add_asset_metadata(fact_metadata(records[day].facts), partition_key=str(day))
            if progress:
                progress(stage, day)
        schema = stored_schema(pipeline, pipeline.key(stage, day), records[day])
        fingerprints = "".join(record.fingerprint for record in records.values())
        yield dg.MaterializeResult(
            metadata={"scenario": pipeline.scenario.name, **schema},
            # Dagster takes one version for all the days of a run.
            data_version=dg.DataVersion(sha256(fingerprints.encode()).hexdigest()[:16]),
            check_results=[check.result({day: each.facts for day, each in records.items()})] if check else [],
        )

    return asset
