"""The paper's experiments as assets. They have no partitions, and do nothing until they are given days."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import dagster as dg
from pydantic import Field

from pta_pipeline.base.clock import as_day
from pta_pipeline.evaluation.paper.sweeps import EXPERIMENTS
from pta_pipeline.orchestration.assets.daily import Progress
from pta_pipeline.orchestration.assets.names import PLAIN, Names
from pta_pipeline.stages.scenario import parse_overrides
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.reproduce import (
    Reproduction,
    open_reproduction,
    paper_scenario,
    write_reproduction,
)

_IDLE = "Nothing was run. Set first_day and last_day of the `paper` resource, or use `pta reproduce`."


class PaperResource(dg.ConfigurableResource):  # type: ignore[type-arg]
    """What to reproduce. Without days nothing is, so that materializing everything stays cheap."""

    first_day: str | None = Field(default=None, description="As YYYY-MM-DD.")
    last_day: str | None = Field(default=None, description="Included. Default: the first day.")
    out: str | None = Field(default=None, description="Default: reports/reproduction in the workspace.")
    set: list[str] = Field(default=[], description="Settings as KEY=VALUE, such as reproduce_seeds=5.")

    def open(self, folder: Folder, first_day: str) -> AbstractContextManager[Reproduction]:
        scenario = paper_scenario(folder, parse_overrides(self.set))
        return open_reproduction(folder, scenario, as_day(first_day), as_day(self.last_day or first_day))


def reproduction_definitions(progress: Progress | None = None, names: Names = PLAIN) -> dg.Definitions:
    """To be merged with definitions that have the `workspace` resource."""

    def measure(name: str, reproduction: Reproduction, _: PaperResource) -> dict[str, Any]:
        table = reproduction.results(name, progress).table()
        return {"dagster/row_count": len(table), "table": dg.MetadataValue.json(table.to_dicts())}

    def write(_: str, reproduction: Reproduction, paper: PaperResource) -> dict[str, Any]:
        out = Path(paper.out) if paper.out else reproduction.base.folder.reports / "reproduction"
        return {"verdicts": write_reproduction(reproduction, out), "path": dg.MetadataValue.path(out)}

    def asset(name: str, description: str, deps: list[str], work: Callable[..., Any]) -> dg.AssetsDefinition:
        @dg.asset(
            key=names.key(f"paper_{name}"),
            description=description,
            group_name=names("reproduction"),
            deps=list(map(names.key, deps)),
            required_resource_keys={names("paper"), names("workspace")},
        )
        def step(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
            paper, workspace = (getattr(context.resources, names(each)) for each in ("paper", "workspace"))
            if paper.first_day is None:
                return dg.MaterializeResult(metadata={"skipped": _IDLE})
            with paper.open(workspace.folder, paper.first_day) as reproduction:
                return dg.MaterializeResult(metadata=work(name, reproduction, paper))

        return step

    assets = [asset(name, each.description, ["checkins"], measure) for name, each in EXPERIMENTS.items()]
    experiments = [f"paper_{name}" for name in EXPERIMENTS]
    assets.append(asset("report", "The claims, tables, figures and report.html.", experiments, write))
    job = dg.define_asset_job(
        names("reproduce"),
        assets,
        description="Run the paper's evaluation on the given days.",
        executor_def=dg.in_process_executor,
    )
    return dg.Definitions(assets=assets, jobs=[job], resources={names("paper"): PaperResource()})
