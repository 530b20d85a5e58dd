"""Stores rows that are known to be news, as a polled database's are."""

import tempfile
from dataclasses import replace

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.opening import Recognised, read_tree
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.reader import Report
from pta_pipeline.ingest.rows.cleaner import Context
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.ingested_files import Indexed, Source
from pta_pipeline.store.inputs.merge import Merge
from pta_pipeline.store.inputs.writer import InputWriter


class _WriterOfNews(InputWriter):
    def sources_with(self, column: Indexed, *values: str) -> list[Source]:
        """No earlier file is the same as this one: a value that changes back has changed again."""
        return []


def store_changes(folder: Folder, found: Recognised, name: str, options: IngestOptions) -> Report:
    """They go on record under `name`."""
    settings = folder.settings()
    with folder.lock("inputs"), folder.scratch() as scratch, tempfile.TemporaryFile(dir=scratch) as spool:
        writer = _WriterOfNews(folder, scratch)
        if not (timezone := writer.before.timezone or settings.timezone):
            raise PtaError(
                f'Put the city\'s zone, such as timezone = "Europe/Rome", in {folder.settings_file}.'
            )
        writer.after.timezone = timezone
        forgotten, tree = set(writer.before.forgotten), read_tree(options, scratch)
        context = Context(options, timezone, forgotten, tree, has_local_hours=settings.hours == "local")
        merge = Merge(writer, spool, context, lambda _step, _share_done: None)
        report = merge.add(replace(found, file=replace(found.file, name=name, origin=f"/{name}")))
        merge.finish()
        writer.commit()
    return report
