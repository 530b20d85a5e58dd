"""What a run is told, and what its steps share."""

from collections.abc import Iterator
from contextlib import ExitStack

import dagster as dg
from pydantic import Field

from pta_pipeline.orchestration.assets.inputs import report_inputs
from pta_pipeline.stages.engine import Pipeline, open_pipeline
from pta_pipeline.stages.scenario import Scenario, parse_overrides, resolve_scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.run_locks import running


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


def workspace_resource(folder: Folder) -> dg.ResourceDefinition:
    @dg.resource(description="The workspace's folder.")
    def workspace(context: dg.InitResourceContext) -> Iterator[RunWorkspace]:
        with ExitStack() as stack:
            if context.run and context.instance:
                stack.enter_context(running(folder, context.run.run_id))
                # Before any step, as that is when Dagster notes which inputs the step was made from.
                report_inputs(folder, context.instance)
            yield RunWorkspace(folder, stack)

    return workspace
