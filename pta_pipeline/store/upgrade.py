"""Brings a workspace of an earlier format up to date. Each step is atomic and may be repeated."""

import os
from contextlib import suppress

from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.upgrade import upgrade_inputs
from pta_pipeline.store.ledger import writing_ledger


def upgrade(folder: Folder) -> None:
    """One that may not be written is read as it is. A damaged one waits until it has been mended."""
    if not (folder.needs_upgrade() and os.access(folder.root, os.W_OK)):
        return
    with folder.lock("upgrade"), suppress(DamagedFileError):
        if folder.ledger_file.exists():
            with writing_ledger(folder):
                pass
        upgrade_inputs(folder)
        folder.mark_format()
