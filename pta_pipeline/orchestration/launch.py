"""Runs jobs in this process, on the workspace's instance, so that they show in its UI."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import dagster as dg

from pta_pipeline.base.clock import Instance
from pta_pipeline.errors import PtaError
from pta_pipeline.orchestration.assets.daily import Progress
from pta_pipeline.orchestration.assets.dispatches import OutageFailure
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.orchestration.assets.reproduction import reproduction_definitions
from pta_pipeline.orchestration.assets.resources import workspace_resource
from pta_pipeline.orchestration.automation.housekeeping import keep_house
from pta_pipeline.orchestration.dagster_private import DagsterAssetCheckFailedError
from pta_pipeline.orchestration.definitions import build_definitions
from pta_pipeline.orchestration.instance import open_instance
from pta_pipeline.stages.plan import Batch
from pta_pipeline.stages.scenario import Scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.dispatch.decide import Dispatched


def materialize(
    folder: Folder,
    scenario: Scenario,
    timezone: str,
    batches: Sequence[Batch],
    progress: Progress,
    verbose: bool,
) -> None:
    """One run for each batch."""
    if not batches:
        return
    calendar = Calendar(timezone, scenario.settings.instance_minutes, batches[0].first, batches[-1].last)
    job = build_definitions(folder, calendar, scenario.settings, progress).resolve_job_def("replay")
    with open_instance(folder) as instance:
        for batch in batches:
            keys = str(batch.first), str(batch.last)
            _execute(job, instance, batch.stages, keys, scenario, verbose)


def record_dispatches(
    folder: Folder,
    scenario: Scenario,
    timezone: str,
    instances: Sequence[Instance],
    decided: Dispatched,
    verbose: bool,
) -> None:
    """A run that shows what the command has decided."""
    calendar = Calendar(timezone, scenario.settings.instance_minutes, instances[0].day, instances[-1].day)
    job = build_definitions(folder, calendar, scenario.settings, decided=decided).resolve_job_def("dispatch")
    keys = calendar.key_of(instances[0]), calendar.key_of(instances[-1])
    # The command has warned of an outage already.
    with open_instance(folder) as instance, suppress(OutageFailure):
        _execute(job, instance, ["dispatches"], keys, scenario, verbose)
        keep_house(folder, instance)


def _execute(
    job: dg.JobDefinition,
    instance: dg.DagsterInstance,
    assets: Sequence[str],
    keys: tuple[str, str],
    scenario: Scenario,
    verbose: bool,
) -> None:
    resources = {"scenario": {"config": {"name": scenario.name, "set": _overrides(scenario)}}}
    config = {"resources": resources, "loggers": _loggers(verbose)}
    tags = {
        "dagster/asset_partition_range_start": keys[0],
        "dagster/asset_partition_range_end": keys[1],
        # These two show in the list of runs.
        "scenario": scenario.name,
        "range": " to ".join(dict.fromkeys(keys)),
        # If it is killed, it is for whoever typed the command to repeat it.
        "dagster/max_retries": "0",
    }
    try:
        job.execute_in_process(
            config, instance, asset_selection=[dg.AssetKey(name) for name in assets], tags=tags
        )
    except DagsterAssetCheckFailedError as error:
        raise PtaError(str(error)) from None


def materialize_reproduction(
    folder: Folder, scenario: Scenario, first: date, last: date, out: Path, progress: Progress, verbose: bool
) -> None:
    paper = {"first_day": str(first), "last_day": str(last), "out": str(out), "set": _overrides(scenario)}
    config = {"resources": {"paper": {"config": paper}}, "loggers": _loggers(verbose)}
    workspace = dg.Definitions(resources={"workspace": workspace_resource(folder)})
    with open_instance(folder) as instance:
        definitions = dg.Definitions.merge(workspace, reproduction_definitions(progress))
        definitions.resolve_job_def("reproduce").execute_in_process(config, instance)


def _overrides(scenario: Scenario) -> list[str]:
    return [f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in scenario.overrides.items()]


def _loggers(verbose: bool) -> dict[str, Any]:
    return {"console": {"config": {"log_level": "DEBUG" if verbose else "CRITICAL"}}}
