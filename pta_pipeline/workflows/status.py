"""What a workspace holds, and whether it is current and intact."""

from dataclasses import dataclass
from datetime import date
from itertools import groupby

import polars as pl

from pta_pipeline.base.clock import local_time
from pta_pipeline.base.plural import counted
from pta_pipeline.base.zoned_frames import safely_zoned
from pta_pipeline.errors import PtaError
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.stages.sources import KINDS, Sources
from pta_pipeline.store.derived import Derived
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.store.ledger.opening import LostLedgerError, verify_ledger
from pta_pipeline.store.scenarios import Registration, registered

_FILES_SHOWN = 10
_FILE_COLUMNS = ["file", "kind", "ingested_at", "kept", "rejects"]


@dataclass(frozen=True)
class Status:
    timezone: str | None
    inputs: pl.DataFrame
    # The newest only, of `file_count`.
    files: pl.DataFrame
    file_count: int
    scenarios: pl.DataFrame
    ledger: str
    # A line for each damaged file, or scenario that cannot be read.
    faults: list[str]


def status(folder: Folder) -> Status:
    faults: list[str] = []
    with folder.reading():
        sources = Sources(folder)
        inputs = [
            {"input": kind, "rows": sources.inputs.row_count(kind), "from": span[0], "to": span[1]}
            for kind in KINDS
            if (span := sources.span(kind))
        ]
        advice = "Restore it from a backup, or ingest the files that it came from again."
        faults += [str(DamagedFileError(path, advice)) for path in sources.inputs.damaged()]
        files = pl.DataFrame() if faults else safely_zoned(sources.inputs.sources().select(_FILE_COLUMNS))
        derived = Derived(folder)
        for key in derived.stored():
            try:
                derived.verified(key)
            except DamagedFileError as error:
                faults.append(str(error))
        scenarios = []
        for name, registration in registered(folder).items():
            try:
                scenarios.append(_scenario_row(folder, name, registration))
            except PtaError as error:
                faults.append(f"Scenario {name}: {error}")
    try:
        ledger = _ledger_line(folder, sources.timezone)
    except (DamagedFileError, LostLedgerError) as error:
        ledger = "missing" if isinstance(error, LostLedgerError) else "damaged"
        faults.append(str(error))
    return Status(
        sources.inputs.timezone,
        pl.DataFrame(inputs),
        files.tail(_FILES_SHOWN),
        len(files),
        pl.DataFrame(scenarios),
        ledger,
        faults,
    )


def _scenario_row(folder: Folder, name: str, registration: Registration) -> dict[str, object]:
    """A day is stale if the inputs or `pta.toml` have changed since it was run."""
    pipeline = Pipeline(folder, resolve_scenario(folder, name=name), stores=False)
    days = [key.day for key in pipeline.derived.stored("metrics", registration.variants["metrics"])]
    stale = [day for day in days if pipeline.state("metrics", day) != "current"]
    return {
        "scenario": name,
        "days": _runs(days),
        "current": len(days) - len(stale),
        "stale": len(stale),
        "stale_days": _runs(stale),
    }


def _runs(days: list[date]) -> str:
    """Such as `2012-05-14 to 2012-05-16, 2012-05-20`."""
    runs = [
        [day for _, day in run] for _, run in groupby(enumerate(days), lambda at: at[1].toordinal() - at[0])
    ]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _ledger_line(folder: Folder, timezone: str) -> str:
    verify_ledger(folder)
    with reading_ledger(folder) as ledger:
        if not ((span_us := ledger.span_us()) and (last := ledger.last_entry())):
            return "empty"
        instances, offers = ledger.size()
    first_start, last_start = (local_time(moment_us, timezone) for moment_us in span_us)
    line = f"{counted(offers, 'dispatch')} in {counted(instances, 'instance')}"
    line += f", {first_start:%F %R} to {last_start:%F %R}"
    if last.model_day != str(last_start.date()):
        line += f". The last had no model of its own day, and used {last.model_day or 'none'}"
    return line
