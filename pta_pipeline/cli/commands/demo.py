"""`pta demo`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import typer

from pta_pipeline.cli import options

if TYPE_CHECKING:
    import polars as pl

    from pta_pipeline.store.folder import Folder

_TIMEZONE = "America/Chicago"
_FIRST_DAY, _LAST_DAY = "2024-05-02", "2024-05-06"
_SYNTHETIC = "This city is synthetic, with planted habits. Its figures say nothing of any real one."
_POLICIES = (
    ("hctd", "mcta"),
    ("hctd", "nearest"),
    ("hctd", "pta"),
    ("hctd", "spta"),
    ("hctd", "tpta"),
    ("blend", "pta"),
    # Trying reserves on a whole week would take a quarter of the demo's time.
    ("blend", "selective", "reserve_days=2"),
    # It knows which offers will succeed, so it need not try reserves on earlier days.
    ("oracle", "selective", "reserve=0"),
)
_PLATFORM_FIRST_DAY, _PLATFORM_LAST_DAY = "2024-04-19", "2024-04-21"
_PLATFORM = "This platform is synthetic, with planted tastes. Its figures say nothing of any real one."
_PLATFORM_POLICIES = (
    ("acceptance", "nearest"),
    ("blend", "pta"),
    ("acceptance", "soonest"),
    # A refused task is offered again, so there is little to hold back for.
    ("acceptance", "selective", "reserve=0"),
)


def demo(context: typer.Context, workspace: options.WorkspaceOption = None) -> None:
    """Compare the policies on a synthetic platform and a synthetic city.

    The city goes into the workspace, and the platform into its folder `platform`.

    \b
    Example: pta demo -w pta-demo
    """
    from pta_pipeline.errors import UsageError
    from pta_pipeline.store.inputs.snapshot import Inputs
    from pta_pipeline.synthetic.city import synthetic_checkins
    from pta_pipeline.synthetic.platform import SyntheticPlatform

    city = options.open_folder(context, workspace)
    platform = options.open_folder(context, city.root / "platform")
    for folder in (city, platform):
        with folder.reading():
            files = Inputs(folder).sources()["file"]
        if not files.str.contains(r"synthetic-\w+\.csv$").all():
            raise UsageError(
                f"{folder.root} holds your own data. Give the demo another folder: pta demo -w pta-demo"
            )
    city.create()
    made = SyntheticPlatform(timezone=_TIMEZONE)
    _ingest(platform, {kind: getattr(made, kind) for kind in ("workers", "tasks", "outcomes", "positions")})
    options.note(f"Ingested a synthetic platform of {len(made.tasks):,} tasks.")
    policies = [(*policy, "answers=simulated") for policy in _PLATFORM_POLICIES]
    _compare(platform, policies, _PLATFORM_FIRST_DAY, _PLATFORM_LAST_DAY, _PLATFORM)
    options.console().print()
    _ingest(city, {"city": (checkins := synthetic_checkins(timezone=_TIMEZONE))})
    options.note(f"Ingested a synthetic city of {len(checkins):,} check-ins.")
    _compare(city, _POLICIES, _FIRST_DAY, _LAST_DAY, _SYNTHETIC)


def _ingest(folder: "Folder", frames: "Mapping[str, pl.DataFrame]") -> None:
    from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

    with folder.scratch() as scratch:
        for name, frame in frames.items():
            frame.write_csv(file := scratch / f"synthetic-{name}.csv")
            ingest_files(
                folder, [file], IngestOptions(kind=None if name == "city" else name, timezone=_TIMEZONE)
            )


def _compare(folder: "Folder", policies: Sequence[Sequence[str]], first: str, last: str, caveat: str) -> None:
    from pta_pipeline.base.clock import as_day
    from pta_pipeline.cli.commands.report import publish_report
    from pta_pipeline.cli.scenario_runs import chosen_scenario, replay
    from pta_pipeline.workflows.report.gather import gather_report

    scenarios = [chosen_scenario(folder, model, algorithm, more) for model, algorithm, *more in policies]
    for scenario in scenarios:
        replay(folder, scenario, first, last)
    content = gather_report(
        folder, [scenario.name for scenario in scenarios], False, as_day(first), as_day(last)
    )
    publish_report(folder, replace(content, notes=[caveat, *content.notes]))
