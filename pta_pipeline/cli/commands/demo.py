"""`pta demo`."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE
from typing import TYPE_CHECKING

import typer

from pta_pipeline.cli import options
from pta_pipeline.errors import PtaError, UsageError

if TYPE_CHECKING:
    import polars as pl

    from pta_pipeline.report.everyday.content import Content
    from pta_pipeline.store.folder import Folder

_TIMEZONE = "America/Chicago"
_FIRST_DAY, _LAST_DAY = "2024-05-02", "2024-05-04"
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
    from pta_pipeline.cli.commands.report import publish_report
    from pta_pipeline.store.inputs.snapshot import Inputs
    from pta_pipeline.synthetic.city import synthetic_checkins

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
    options.note("Replaying a synthetic city, and beside it a synthetic platform.")
    with _platform_meanwhile(platform.root):
        _ingest(city, {"city": (checkins := synthetic_checkins(timezone=_TIMEZONE))})
        options.note(f"Ingested a synthetic city of {len(checkins):,} check-ins.")
        content = _compared(city, _POLICIES, _FIRST_DAY, _LAST_DAY, _SYNTHETIC)
    publish_report(city, content)


@contextmanager
def _platform_meanwhile(root: Path) -> Iterator[None]:
    """In a process of its own, which nearly halves the wait. Its comparison is printed at the end."""
    command = [sys.executable, "-P", "-m", __name__, str(root)]
    environment = os.environ | {"COLUMNS": str(options.console().width), "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE, env=environment, encoding="utf-8") as process:
        try:
            yield
            shown, notes = process.communicate()
        finally:
            process.kill()
    if process.returncode:
        raise PtaError(f"The synthetic platform failed. {notes.strip().rpartition(chr(10))[2]}")
    options.console().out(shown, highlight=False)


def _show_platform(root: str) -> None:
    from pta_pipeline.cli.commands.report import publish_report
    from pta_pipeline.store.folder import Folder
    from pta_pipeline.synthetic.platform import SyntheticPlatform

    folder, made = Folder(root), SyntheticPlatform(timezone=_TIMEZONE)
    _ingest(folder, {kind: getattr(made, kind) for kind in ("workers", "tasks", "outcomes", "positions")})
    policies = [(*policy, "answers=simulated") for policy in _PLATFORM_POLICIES]
    publish_report(folder, _compared(folder, policies, _PLATFORM_FIRST_DAY, _PLATFORM_LAST_DAY, _PLATFORM))


def _ingest(folder: "Folder", frames: "Mapping[str, pl.DataFrame]") -> None:
    from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

    with folder.scratch() as scratch:
        for name, frame in frames.items():
            frame.write_csv(file := scratch / f"synthetic-{name}.csv")
            ingest_files(
                folder, [file], IngestOptions(kind=None if name == "city" else name, timezone=_TIMEZONE)
            )


def _compared(
    folder: "Folder", policies: Sequence[Sequence[str]], first: str, last: str, caveat: str
) -> "Content":
    from pta_pipeline.base.clock import as_day
    from pta_pipeline.cli.scenario_runs import chosen_scenario, replay
    from pta_pipeline.workflows.report.gather import gather_report

    scenarios = [chosen_scenario(folder, model, algorithm, more) for model, algorithm, *more in policies]
    for scenario in scenarios:
        replay(folder, scenario, first, last)
    content = gather_report(
        folder, [scenario.name for scenario in scenarios], False, as_day(first), as_day(last)
    )
    return replace(content, notes=[caveat, *content.notes])


if __name__ == "__main__":
    _show_platform(sys.argv[1])
