"""Takes one person out of everything that was made from the inputs."""

import json

from pta_pipeline.base.plural import counted
from pta_pipeline.store.derived import Derived, Product
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import writing_ledger


def erase_worker(folder: Folder, worker_id: str) -> str:
    """Returns a line that says what was done. Call it after the inputs have forgotten the worker."""
    derived, emptied, dispatches = Derived(folder), 0, 0
    with folder.reading():
        for key in derived.stored():
            try:
                record = derived.record(key)
                holds_them = record is not None and _mentions(derived.read(key, record), worker_id)
            except DamagedFileError:
                holds_them = True
            if holds_them:
                derived.empty(key)
                emptied += 1
    derived.sweep(everywhere=True)
    if folder.ledger_file.exists():
        with writing_ledger(folder) as ledger:
            dispatches = ledger.anonymise(worker_id)
    reports = list(folder.reports.glob("*.html"))
    for report in reports:
        report.unlink()
    return (
        f"Emptied {counted(emptied, 'derived result')}, stale until the next `pta run`; "
        f"made {counted(dispatches, 'dispatch')} anonymous; deleted {counted(len(reports), 'report')}."
    )


def _mentions(product: Product, worker_id: str) -> bool:
    in_frames = (
        (frame["worker_id"] == worker_id).any() for frame in product.frames.values() if "worker_id" in frame
    )
    in_model = (
        json.dumps(worker_id).encode() in product.arrays["names"].tobytes() if product.arrays else False
    )
    return any(in_frames) or in_model
