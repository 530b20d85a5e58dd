"""What a run is told: which scenario it is for."""

import dagster as dg
from pydantic import Field

from pta_pipeline.pipeline.scenario import Scenario, parse_overrides, resolve_scenario
from pta_pipeline.store.folder import Folder


class ScenarioResource(dg.ConfigurableResource):  # type: ignore[type-arg]
    """The settings of `pta.toml`, and what this run changes in them."""

    name: str | None = Field(default=None, description="Default: <model>-<algorithm>.")
    set: list[str] = Field(default=[], description="Settings as KEY=VALUE, such as algorithm=spta.")

    def resolve(self, folder: Folder) -> Scenario:
        return resolve_scenario(folder, parse_overrides(self.set), self.name)
