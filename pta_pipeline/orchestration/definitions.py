"""Puts a workspace's assets and jobs together."""

from collections.abc import Callable

import dagster as dg

from pta_pipeline.orchestration.daily_assets import ASSETS, Progress, daily_assets
from pta_pipeline.orchestration.dispatch_asset import dispatch_asset
from pta_pipeline.orchestration.input_assets import input_assets
from pta_pipeline.orchestration.partitions import Calendar
from pta_pipeline.orchestration.resources import ScenarioResource
from pta_pipeline.pipeline.dispatch import Dispatched
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder


def build_definitions(
    folder: Folder,
    calendar: Calendar,
    settings: Settings,
    progress: Progress | None = None,
    on_dispatched: Callable[[Dispatched], None] | None = None,
) -> dg.Definitions:
    """`settings` give the lineage its windows. The callbacks are for runs in this process."""
    return dg.Definitions(
        assets=[
            *input_assets(calendar),
            *daily_assets(folder, calendar, settings, progress),
            dispatch_asset(folder, calendar, on_dispatched),
        ],
        jobs=[
            dg.define_asset_job("replay", list(ASSETS), description="Fit, replay and measure whole days."),
            dg.define_asset_job(
                "dispatch", ["dispatches"], description="Decide instances and write the ledger."
            ),
        ],
        resources={"scenario": ScenarioResource()},
        # A process for each step would cost more than the step. Days run in parallel as separate runs.
        executor=dg.in_process_executor,
    )
