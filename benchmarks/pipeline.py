"""Whole days, a backfill, and the command's start-up."""

import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path
from time import perf_counter

from benchmarks.harness import Measured, Row, measure

PAPER_SIZE = {"workers": 61_412, "venues": 62_462, "categories": 400, "checkins": 1_000_000, "days": 30}
NEW_YORK_SIZE = {"workers": 1_083, "venues": 10_000, "categories": 250, "checkins": 60_000, "days": 60}
ZONE = "America/New_York"
FIRST_DAY = date(2012, 4, 3)
PTA = str(Path(sys.executable).with_name("pta"))


def _workspace(scratch: str, source: Path | dict[str, int]):
    from pta_pipeline.store.folder import Folder
    from pta_pipeline.synthetic.city import synthetic_checkins
    from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

    if isinstance(source, dict):
        file = Path(scratch, "synthetic.parquet")
        synthetic_checkins(**source, first_day=FIRST_DAY, timezone=ZONE).write_parquet(file)
        source = file
    folder = Folder(Path(scratch, "workspace"))
    ingest_files(folder, [source], IngestOptions(timezone=ZONE))
    return folder


def _prepare_day(scratch: str, size: dict[str, int], day: date, model: str) -> float:
    from pta_pipeline.stages.engine import open_pipeline
    from pta_pipeline.stages.scenario import resolve_scenario

    folder = _workspace(scratch, size)
    with open_pipeline(folder, resolve_scenario(folder, {"model": model})) as pipeline:
        pipeline.ensure("preference_model", day)
    return 0.0


def _replay_day(scratch: str, day: date, settings: dict[str, object]) -> tuple[float, dict[str, float]]:
    """From the stored check-ins and model to audited assignments and metrics."""
    from pta_pipeline.stages.engine import open_pipeline
    from pta_pipeline.stages.scenario import resolve_scenario
    from pta_pipeline.store.folder import Folder

    folder = Folder(Path(scratch, "workspace"))
    began = perf_counter()
    with open_pipeline(folder, resolve_scenario(folder, settings), stores=False) as pipeline:
        facts = pipeline.ensure("metrics", day).facts
    return perf_counter() - began, dict(facts)


def _backfill(source: Path | dict[str, int], days: list[date], model: str, through_dagster: bool) -> float:
    """A new workspace each time. Importing Dagster and creating its instance count."""
    from pta_pipeline.cli.scenario_runs import replay
    from pta_pipeline.stages.engine import RESULTS, open_pipeline
    from pta_pipeline.stages.scenario import resolve_scenario

    with tempfile.TemporaryDirectory() as scratch:
        folder = _workspace(scratch, source)
        scenario = resolve_scenario(folder, {"model": model})
        began = perf_counter()
        if through_dagster:
            replay(folder, scenario, days[0], days[-1])
        else:
            with open_pipeline(folder, scenario) as pipeline:
                for day in days:
                    for stage in RESULTS:
                        pipeline.ensure(stage, day)
        return perf_counter() - began


def _start_up(*command: str) -> float:
    def once() -> float:
        began = perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return perf_counter() - began

    return sorted(once() for _ in range(7))[3]


def _day_rows(quick: bool, model: str) -> list[Row]:
    size, rows = NEW_YORK_SIZE if quick else PAPER_SIZE, []
    day = FIRST_DAY + timedelta(29)
    with tempfile.TemporaryDirectory() as scratch:
        measure(_prepare_day, scratch, size, day, model)
        for algorithm in ("pta", "spta", "tpta") if model == "hctd" else ("pta", "selective"):
            ours = measure(
                _replay_day, scratch, day, {"model": model, "algorithm": algorithm, "reserve": 0.1}
            )
            work = f"A synthetic day of {size['workers']:,} workers, `{model}` ready, `{algorithm}`"
            solving = Measured(ours.result["solve_ms"] / 1000, ours.peak_mb)
            note = f"{ours.result['assignments']:,} assignments"
            rows.append(Row(work, ours, "its solves alone", solving, "3 s", ours.seconds <= 3, note))
    return rows


def _backfill_row(quick: bool, model: str) -> Row:
    real = os.environ.get("PTA_REAL_DATA")
    source = Path(real, "nyc_2012.txt.gz") if real else NEW_YORK_SIZE
    days = [date(2012, 5, 1) + timedelta(n) for n in range(2 if quick else 28)]
    ours, direct = (measure(_backfill, source, days, model, through) for through in (True, False))
    work = f"{len(days)}-day {'New York' if real else 'synthetic'} backfill through Dagster, `{model}`"
    note = f"Dagster's share {1 - direct.seconds / ours.seconds:.0%}"
    return Row(work, ours, "the same functions", direct, "30 s", ours.seconds <= 30, note)


def run(quick: bool) -> list[Row]:
    help_, python = (
        measure(_start_up, PTA, "--help"),
        measure(_start_up, sys.executable, "-c", "import typer"),
    )
    return [
        *(row for model in ("hctd", "blend") for row in _day_rows(quick, model)),
        *(_backfill_row(quick, model) for model in ("hctd", "blend")),
        Row("`pta --help`", help_, "Python importing Typer", python, "0.3 s", help_.seconds <= 0.3),
    ]
