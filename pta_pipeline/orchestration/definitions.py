"""Puts a workspace's assets, jobs, schedules and sensors together."""

import os
from itertools import chain
from typing import Any, NamedTuple, Self

import dagster as dg

from pta_pipeline.errors import UsageError
from pta_pipeline.orchestration.assets.daily import Progress, daily_assets
from pta_pipeline.orchestration.assets.dispatches import dispatch_asset, dispatch_latest_op
from pta_pipeline.orchestration.assets.inputs import input_assets, input_checks
from pta_pipeline.orchestration.assets.lineage import ASSETS, FITTED, in_use
from pta_pipeline.orchestration.assets.names import PLAIN, Names
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.orchestration.assets.reproduction import reproduction_definitions
from pta_pipeline.orchestration.assets.resources import ScenarioResource, workspace_resource
from pta_pipeline.orchestration.automation.housekeeping import housekeeping_sensors
from pta_pipeline.orchestration.automation.platform import delivery_sensor, health_checks, health_sensor
from pta_pipeline.orchestration.automation.run_tags import urgent
from pta_pipeline.orchestration.automation.schedules import schedules
from pta_pipeline.orchestration.automation.sensors import (
    inbox_sensor,
    ingest_job,
    settings_sensor,
    watching_sensors,
)
from pta_pipeline.orchestration.unattended import UnattendedFolder
from pta_pipeline.settings import Settings
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.scenario import Scenario, resolve_scenario
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.upgrade import upgrade
from pta_pipeline.workflows.dispatch.decide import Dispatched
from pta_pipeline.workflows.platform.health import is_live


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
        return cls(
            Calendar.of(sources, settings), settings, is_live(sources.inputs, settings), sources.has_tasks
        )


def build_definitions(
    folder: Folder,
    calendar: Calendar,
    settings: Settings,
    progress: Progress | None = None,
    decided: Dispatched | None = None,
    *,
    live: bool | None = False,
    names: Names = PLAIN,
) -> dg.Definitions:
    """`settings` give the lineage its windows. `progress` and `decided` are for runs in this process.

    `live` is None where nothing reloads the definitions as the workspace changes.
    """
    with folder.reading():
        defined = Pipeline(folder, Scenario("", {}, settings), stores=False)
    health = health_checks(folder, names)

    def job(name: str, assets: list[str], description: str, tags: dict[str, str] | None = None) -> Any:
        # A process for each step would cost more than the step. Days run in parallel as separate runs.
        return dg.define_asset_job(
            names(name),
            dg.AssetSelection.assets(*map(names.key, assets)) - dg.AssetSelection.checks(health),
            description=description,
            run_tags=tags,
            executor_def=dg.in_process_executor,
        )

    @dg.job(
        name=names("dispatch_latest"),
        description="Decide the instance that has just ended, whatever the partitions.",
        run_tags=urgent(2, folder, settings),
        executor_def=dg.in_process_executor,
    )
    def dispatch_latest() -> None:
        dispatch_latest_op(folder, names)()

    # A shared daemon evaluates the sensors of every city, one after another.
    inbox_s, watch_s = (30, 120) if live is None else (10, 15)
    fitted = in_use(FITTED, defined)
    everyday = dg.Definitions(
        assets=[
            *input_assets(calendar, names),
            *daily_assets(defined, calendar, names, progress),
            dispatch_asset(defined, calendar, names, decided),
        ],
        asset_checks=[*input_checks(folder, names), health],
        jobs=[
            ingest_job(folder, settings, names),
            job("replay", in_use(ASSETS, defined), "Fit, replay and measure whole days."),
            job("fit", fitted, "Fit a day's model.", urgent(1, folder, settings)),
            job(
                "dispatch",
                ["dispatches"],
                "Decide instances and write the ledger.",
                urgent(2, folder, settings),
            ),
            *([dispatch_latest] if live is None else []),
        ],
        schedules=schedules(folder, calendar, names, fitted, live=live),
        sensors=[
            inbox_sensor(folder, names, inbox_s),
            settings_sensor(folder, settings, names, watch_s),
            delivery_sensor(folder, names, inbox_s),
            health_sensor(folder, names, watch_s),
            *watching_sensors(folder, names, watch_s),
        ],
        resources={
            names("scenario"): ScenarioResource(),
            names("workspace"): workspace_resource(folder, names),
        },
    )
    automated = [each.name for each in chain(everyday.schedules or (), everyday.sensors or ())]
    housekeeping = dg.Definitions(sensors=housekeeping_sensors(folder, calendar, names, automated))
    return dg.Definitions.merge(everyday, housekeeping, reproduction_definitions(names=names))


def dagster_definitions(workspace: str | os.PathLike[str], prefix: str | None = None) -> dg.Definitions:
    """A workspace's assets, checks, jobs, schedules and sensors, for a Dagster deployment of your own.

        defs = dg.Definitions.merge(dagster_definitions("/srv/chicago", prefix="chicago"), my_own)

    `workspace` is its folder, which may still be empty. Runs, sensors and schedules must all reach it at
    that path. Do not run `pta ui` on it too.

    `prefix` keeps several cities apart, and apart from your own names. It is a letter followed by letters,
    digits or underscores. Assets become `chicago/dispatches`, and jobs, groups, schedules, sensors and
    resources `chicago_dispatch`. Without it, names are those of `pta ui`.

    The instance needs no settings of ours, and your executor and IO manager stay yours. The schedules are
    on, and skip their ticks until the workspace is live: it has tasks from the last seven days, or
    `live = true` in its pta.toml. New data needs no reload of the code location. Reload it after changing
    pta.toml, so that partitions and lineage follow.

    Raises PtaError for a wrong prefix, or a workspace that cannot be opened.
    """
    names = Names(prefix)
    if not (isinstance(workspace, str | os.PathLike) and os.fspath(workspace)):
        raise UsageError(f"Name the workspace's folder, not {workspace!r}.")
    upgrade(folder := UnattendedFolder(workspace))
    basis = DefinedFrom.of(folder)
    return build_definitions(folder, basis.calendar, basis.settings, live=None, names=names)
