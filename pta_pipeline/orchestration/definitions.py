"""Puts a workspace's assets, jobs, schedules and sensors together."""

from collections.abc import Callable
from typing import NamedTuple, Self

import dagster as dg

from pta_pipeline.orchestration.assets.daily import Progress, daily_assets
from pta_pipeline.orchestration.assets.dispatches import dispatch_asset
from pta_pipeline.orchestration.assets.inputs import input_assets, input_checks
from pta_pipeline.orchestration.assets.lineage import ASSETS, FITTED, in_use
from pta_pipeline.orchestration.assets.partitions import Calendar, is_live
from pta_pipeline.orchestration.assets.reproduction import reproduction_definitions
from pta_pipeline.orchestration.assets.resources import ScenarioResource, workspace_resource
from pta_pipeline.orchestration.automation.run_tags import urgent
from pta_pipeline.orchestration.automation.schedules import schedules
from pta_pipeline.orchestration.automation.sensors import (
    inbox_sensor,
    ingest_job,
    settings_sensor,
    watching_sensors,
)
from pta_pipeline.settings import Settings
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.scenario import Scenario, resolve_scenario
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.dispatch.decide import Dispatched


class DefinedFrom(NamedTuple):
    """When this changes, the definitions need reloading."""

    calendar: Calendar
    settings: Settings
    live: bool
    # Decides which inputs the lineage starts from.
    has_tasks: bool

    @classmethod
    def of(cls, folder: Folder) -> Self:
        settings = resolve_scenario(folder).settings
        with folder.reading():
            sources = Sources(folder)
        return cls(Calendar.of(sources, settings), settings, is_live(sources, settings), sources.has_tasks)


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
                "replay", in_use(ASSETS, defined), description="Fit, replay and measure whole days."
            ),
            dg.define_asset_job(
                "fit",
                in_use(FITTED, defined),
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
        sensors=[inbox_sensor(folder), settings_sensor(folder, settings), *watching_sensors(folder)],
        resources={"scenario": ScenarioResource(), "workspace": workspace_resource(folder)},
        # A process for each step would cost more than the step. Days run in parallel as separate runs.
        executor=dg.in_process_executor,
    )
    return dg.Definitions.merge(everyday, reproduction_definitions())
