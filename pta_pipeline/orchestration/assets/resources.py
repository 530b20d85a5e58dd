"""What a run is told, and what its steps share."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from uuid import uuid4

import dagster as dg
import psutil
from pydantic import Field

from pta_pipeline.orchestration.assets.inputs import report_inputs
from pta_pipeline.orchestration.assets.names import PLAIN, Names
from pta_pipeline.stages.engine import Pipeline, open_pipeline
from pta_pipeline.stages.scenario import Scenario, parse_overrides, resolve_scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.run_locks import dead_runs, running
from pta_pipeline.workflows.platform.health import is_live

_BACKFILL_NICENESS = 10

Context = dg.AssetExecutionContext | dg.OpExecutionContext


class ScenarioResource(dg.ConfigurableResource):  # type: ignore[type-arg]
    """The settings of `pta.toml`, and what this run changes in them."""

    name: str | None = Field(default=None, description="Default: <model>-<algorithm>.")
    set: list[str] = Field(default=[], description="Settings as KEY=VALUE, such as algorithm=spta.")

    def resolve(self, folder: Folder) -> Scenario:
        return resolve_scenario(folder, parse_overrides(self.set), self.name)


class RunWorkspace:
    def __init__(self, folder: Folder, until_run_ends: ExitStack) -> None:
        self.folder, self._until_run_ends = folder, until_run_ends
        self._pipeline: Pipeline | None = None

    def pipeline(self, scenario: ScenarioResource) -> Pipeline:
        """One for the whole run: its steps see the same inputs and settings, and read each day once."""
        if self._pipeline is None:
            opened = open_pipeline(self.folder, scenario.resolve(self.folder))
            self._pipeline = self._until_run_ends.enter_context(opened)
        return self._pipeline


def pipeline_resources(names: Names) -> set[str]:
    """What a step must require in order to call `run_pipeline`."""
    return {names("workspace"), names("scenario")}


def run_pipeline(context: Context, names: Names) -> Pipeline:
    workspace: RunWorkspace = getattr(context.resources, names("workspace"))
    return workspace.pipeline(getattr(context.resources, names("scenario")))


def workspace_resource(folder: Folder, names: Names = PLAIN) -> dg.ResourceDefinition:
    @dg.resource(description="The workspace's folder.")
    def workspace(context: dg.InitResourceContext) -> Iterator[RunWorkspace]:
        with ExitStack() as stack:
            if (run := context.run) and context.instance:
                # Another executor gives each step a process, and they must not wait for one another.
                stack.enter_context(running(folder, f"{run.run_id}.{uuid4().hex}"))
                # Before any step, as that is when Dagster notes which inputs the step was made from.
                # Not while workers wait: the sensor does it seconds later.
                if not run.tags.get("dagster/schedule_name", "").startswith(names("dispatch_")):
                    report_inputs(folder, context.instance, names)
                if "dagster/backfill" in run.tags and run.remote_job_origin:
                    _give_way(folder)
            yield RunWorkspace(folder, stack)

    return workspace


def dead_run_ids(folder: Folder) -> Iterator[str]:
    return (lock.partition(".")[0] for lock in dead_runs(folder))


def _give_way(folder: Folder) -> None:
    """Leaves the processors to live decisions. On Linux, each thread has a priority of its own."""
    with folder.reading():
        if not is_live(Inputs(folder), folder.settings()):
            return
    threads = [thread.id for thread in psutil.Process().threads()] if sys.platform == "linux" else [0]
    niceness = os.nice(0) + _BACKFILL_NICENESS
    for thread in threads:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, niceness)
