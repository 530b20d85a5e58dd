"""Takes one person out of a workspace, while dispatch and ingest go on."""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from datetime import date

import polars as pl

from pta_pipeline.base.plural import counted
from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.rows.forgotten import worker_hash
from pta_pipeline.stages.engine import open_pipeline
from pta_pipeline.stages.replay import chooses_reserve
from pta_pipeline.stages.scenario import Scenario, resolve_scenario
from pta_pipeline.store.derived import Derived, Key, Product
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.ingested_files import scan_sources
from pta_pipeline.store.inputs.removal import delete_old_files, forget_worker, refuse_worker
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.ledger import reading_ledger, writing_ledger
from pta_pipeline.store.ledger.forgetting import anonymise, end_forgetting
from pta_pipeline.store.ledger.opening import LostLedgerError
from pta_pipeline.workflows.forget_inbox import forget_in_inbox
from pta_pipeline.workflows.past_decisions import settings_of


def forget(folder: Folder, worker_id: str) -> Iterator[str]:
    """Yields a line after each step. If it is cut short, running it again finishes it."""
    # An earlier release stored an id given with --worker as it was typed.
    spellings = {worker_id, unicodedata.normalize("NFD", worker_id)}
    refuse_worker(folder, worker_id)
    dispatches = _anonymise(folder, worker_id, spellings, _outcomes(folder, worker_id))
    counts = ", ".join(f"{count:,} from {table}" for table, count in forget_worker(folder, worker_id).items())
    yield f"Deleted the rows of worker {worker_id}: {counts or 'none were stored; check the id'}."
    yield from _refit(folder)
    with folder.lock("readers", wait=False) as alone:
        pass
    if not alone:
        yield "Waiting for the runs that still read the old rows. Ingest and dispatch go on meanwhile."
    # Once this has had its turn, nobody holds inputs that name the worker.
    delete_old_files(folder)
    emptied = _empty_products(folder, spellings)
    # A run that was under way may have stored a model from the old rows over the new one.
    yield from _refit(folder)
    dispatches += _anonymise(folder, worker_id, spellings, [], is_last=True)
    reports = list(folder.reports.glob("*.html"))
    for report in reports:
        report.unlink()
    yield (
        f"Emptied {counted(emptied, 'derived result')}, stale until the next `pta run`; "
        f"made {counted(dispatches, 'dispatch')} anonymous; deleted {counted(len(reports), 'report')}."
    )
    yield from forget_in_inbox(folder, worker_id)
    yield from _out_of_reach(folder, spellings)


def _outcomes(folder: Folder, worker_id: str) -> list[tuple[str, int, str]]:
    with folder.reading():
        theirs = pl.col("worker_id") == worker_id
        rows = Inputs(folder).read("outcomes", date.min, date.max, theirs)
    return rows.select("task_id", pl.col("at").dt.epoch("us"), "status").rows()


def _anonymise(
    folder: Folder,
    worker_id: str,
    spellings: set[str],
    outcomes: list[tuple[str, int, str]],
    *,
    is_last: bool = False,
) -> int:
    """The market still needs to know which tasks they declined or completed."""
    with suppress(LostLedgerError):
        if outcomes or folder.ledger_file.exists():
            with writing_ledger(folder) as ledger:
                count = anonymise(ledger, spellings, worker_hash(worker_id), outcomes)
                if is_last:
                    end_forgetting(ledger, worker_hash(worker_id))
            return count
    return 0


def _refit(folder: Folder) -> Iterator[str]:
    """The newest model of each kind that dispatch uses, so that it never falls back on an old one."""
    scenarios = []
    with suppress(PtaError):
        scenarios.append(resolve_scenario(folder))
    with suppress(PtaError), reading_ledger(folder) as ledger:
        if entry := ledger.last_entry():
            scenarios.append(Scenario("", {}, settings_of(folder, entry)))
    for scenario in scenarios:
        with open_pipeline(folder, scenario) as pipeline:
            for stage in ("preference_model", *["reserve"] * chooses_reserve(pipeline.settings)):
                for day in pipeline.stored_days(stage)[-1:]:
                    if pipeline.state(stage, day) == "current":
                        continue
                    try:
                        pipeline.ensure(stage, day)
                        yield f"Made the {stage.replace('_', ' ')} of {day} again, without them."
                    except PtaError as error:
                        yield f"The {stage.replace('_', ' ')} of {day} could not be made again: {error}"


def _empty_products(folder: Folder, spellings: set[str]) -> int:
    derived = Derived(folder)

    def holds_them(key: Key) -> bool:
        try:
            record = derived.record(key)
            return record is not None and any(
                _mentions(derived.read(key, record), each) for each in spellings
            )
        except DamagedFileError:
            return True

    with folder.reading():
        keys = list(filter(holds_them, derived.stored()))
        for key in keys:
            derived.empty(key)
    derived.sweep(everywhere=True)
    return len(keys)


def _mentions(product: Product, worker_id: str) -> bool:
    frames = (frame for frame in product.frames.values() if "worker_id" in frame)
    names = product.arrays["names"].tobytes() if "names" in product.arrays else b""
    return (
        any((frame["worker_id"] == worker_id).any() for frame in frames)
        or json.dumps(worker_id).encode() in names
    )


def _out_of_reach(folder: Folder, spellings: set[str]) -> Iterator[str]:
    with folder.reading():
        paths = scan_sources(Catalog.load(folder)).select("path").collect()["path"]
    as_a_word = re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, spellings))})(?![^\W_])")
    if named := sorted({name for path in paths if as_a_word.search(name := path.rpartition("/")[2])}):
        yield (
            f"The id stands in the name of {counted(len(named), 'ingested file')}, such as {named[0]}, "
            "which the workspace keeps on record. `pta remove` takes a file out."
        )
    yield "Not reached: your own files and databases, backups, reports saved elsewhere, and what apps got."
