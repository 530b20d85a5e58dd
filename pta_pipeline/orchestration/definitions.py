"""Puts a workspace's assets, jobs, schedules and sensors together."""

from collections.abc import Callable

import dagster as dg

from pta_pipeline.orchestration.daily_assets import ASSETS, Progress, daily_assets, in_use
from pta_pipeline.orchestration.dispatch_asset import dispatch_asset
from pta_pipeline.orchestration.inbox_job import inbox_sensor, ingest_job
from pta_pipeline.orchestration.input_assets import input_assets, input_checks
from pta_pipeline.orchestration.partitions import Calendar
from pta_pipeline.orchestration.reproduction import reproduction_definitions
from pta_pipeline.orchestration.resources import ScenarioResource, workspace_resource
from pta_pipeline.orchestration.run_tags import urgent
from pta_pipeline.orchestration.schedules import schedules
from pta_pipeline.orchestration.watch import watching_sensors
from pta_pipeline.pipeline.dispatch import Dispatched
from pta_pipeline.pipeline.engine import Pipeline
from pta_pipeline.pipeline.model_stages import TENSOR_STAGES
from pta_pipeline.pipeline.scenario import Scenario
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder

_FITTED = [*TENSOR_STAGES, "hctd_model", "preference_model", "reserve"]


def build_definitions(
    folder: Folder,
    calendar: Calendar,
    settings: Settings,
    progress: Progress | None = None,
    on_dispatched: Callable[[Dispatched], None] | None = None,
    *,
    live: bool = False,
) -> dg.Definitions:
    """`settings` give the lineage its windows. The callbacks are for runs in this process."""
    with folder.reading():
        defined = Pipeline(folder, Scenario("", {}, settings), stores=False)
    everyday = dg.Definitions(
        assets=[
            *input_assets(calendar),
            *daily_assets(defined, calendar, progress),
            dispatch_asset(defined, calendar, on_dispatched),
        ],
        asset_checks=input_checks(folder),
        jobs=[
            ingest_job(settings),
            dg.define_asset_job(
                "replay", in_use(ASSETS, settings), description="Fit, replay and measure whole days."
            ),
            dg.define_asset_job(
                "fit",
                in_use(_FITTED, settings),
                description="Fit a day's model.",
                run_tags=urgent(1, settings),
            ),
            dg.define_asset_job(
                "dispatch",
                ["dispatches"],
                description="Decide instances and write the ledger.",
                run_tags=urgent(2, settings),
            ),
        ],
        schedules=schedules(folder, calendar, live=live),
        sensors=[inbox_sensor(folder), *watching_sensors(folder)],
        resources={"scenario": ScenarioResource(), "workspace": workspace_resource(folder)},
        # A process for each step would cost more than the step. Days run in parallel as separate runs.
        executor=dg.in_process_executor,
    )
    return dg.Definitions.merge(everyday, reproduction_definitions())
