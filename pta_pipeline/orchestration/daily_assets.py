"""The daily assets: each has one of the pipeline's stages made for its partitions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from hashlib import sha256

import dagster as dg
from dagster._core.definitions.data_version import DEFAULT_DATA_VERSION

from pta_pipeline.orchestration.checks import STAGE_CHECKS
from pta_pipeline.orchestration.metadata import fact_metadata, stored_schema
from pta_pipeline.orchestration.partitions import Calendar
from pta_pipeline.orchestration.resources import RunWorkspace, ScenarioResource
from pta_pipeline.pipeline.engine import RESULTS, STAGES, Pipeline
from pta_pipeline.pipeline.model_stages import TENSOR_STAGES, days_back
from pta_pipeline.pipeline.replay_stages import chooses_reserve
from pta_pipeline.pipeline.scenario import Scenario
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder

# Told of each stage and day as it is finished.
Progress = Callable[[str, date], None]


@dataclass(frozen=True)
class _Shown:
    group: str
    kind: str
    description: str
    # The assets of the same day that it may read, whichever model and algorithm are chosen.
    parents: tuple[str, ...] = ()


ASSETS = {
    "recent_tensor": _Shown(
        "tensors", "polars", "Xr: each worker's share of categories by hour, on the day before."
    ),
    "historical_tensor": _Shown("tensors", "polars", "Xh: the same shares over the weeks before that."),
    "time_context": _Shown("tensors", "polars", "Y: tasks done by hour and category, recent and historical."),
    "category_context": _Shown("tensors", "polars", "Z: ten features of each category, and the user's own."),
    "hctd_model": _Shown(
        "models", "numpy", "The Tucker decomposition of X, coupled to Y and Z.", TENSOR_STAGES
    ),
    "preference_model": _Shown(
        "models",
        "numpy",
        "The scenario's model: how much each worker likes each category at each hour of this day.",
        ("hctd_model", "recent_tensor", "historical_tensor"),
    ),
    "market": _Shown("replay", "polars", "The day's workers and tasks, from check-ins or from feeds."),
    "reserve": _Shown(
        "replay", "ortools", "The least that `selective` offers, chosen by replaying earlier days."
    ),
    "assignments": _Shown(
        "replay",
        "ortools",
        "The day replayed: a min-cost flow for each time instance.",
        ("market", "preference_model", "reserve"),
    ),
    "metrics": _Shown(
        "evaluation",
        "polars",
        "Assignments, successes, travel and solve time per instance.",
        ("assignments",),
    ),
    "prediction_quality": _Shown(
        "evaluation", "polars", "How well the model foretold the day's check-ins.", ("preference_model",)
    ),
}


def daily_assets(
    folder: Folder, calendar: Calendar, settings: Settings, progress: Progress | None
) -> list[dg.AssetsDefinition]:
    with folder.reading():
        pipeline = Pipeline(folder, Scenario("", {}, settings), stores=False)
    # As the code version, so that the UI shows what other settings made as out of date.
    versions = {stage: f"{pipeline.variant(stage)}.{STAGES[stage].revision}" for stage in ASSETS}
    return [_daily_asset(stage, versions[stage], calendar, settings, progress) for stage in ASSETS]


def _input_deps(stage: str, settings: Settings) -> list[dg.AssetDep]:
    if stage == "market":
        return [dg.AssetDep(kind) for kind in ("checkins", "workers", "tasks", "outcomes")]
    if stage == "reserve":
        furthest, nearest = days_back("preference_model", settings)[0] + settings.reserve_days, 1
    elif stage in (*TENSOR_STAGES, "preference_model", "prediction_quality"):
        furthest, nearest = days_back(stage, settings)
    else:
        return []
    window = dg.TimeWindowPartitionMapping(
        start_offset=-furthest, end_offset=-nearest, allow_nonexistent_upstream_partitions=True
    )
    return [dg.AssetDep(kind, partition_mapping=window) for kind in ("checkins", "outcomes")]


def _daily_asset(
    stage: str, version: str, calendar: Calendar, settings: Settings, progress: Progress | None
) -> dg.AssetsDefinition:
    shown, check = ASSETS[stage], STAGE_CHECKS.get(stage)

    @dg.asset(
        name=stage,
        description=shown.description,
        group_name=shown.group,
        kinds={shown.kind},
        deps=[*_input_deps(stage, settings), *shown.parents],
        code_version=version,
        partitions_def=calendar.days,
        backfill_policy=dg.BackfillPolicy.multi_run(1),
        check_specs=[check.spec(stage)] if check else None,
    )
    def asset(
        context: dg.AssetExecutionContext,
        workspace: dg.ResourceParam[RunWorkspace],
        scenario: ScenarioResource,
    ) -> Iterator[dg.MaterializeResult[None]]:
        pipeline = workspace.pipeline(scenario)
        if stage == "reserve" and not chooses_reserve(pipeline.settings):
            # Choosing one would fit and replay a week of days that nobody asked for.
            yield dg.MaterializeResult(
                metadata={"note": "This scenario chooses no reserve."}, data_version=DEFAULT_DATA_VERSION
            )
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
