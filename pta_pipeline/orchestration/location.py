"""The code location that `pta ui`, `dg dev` and workers load. Its workspace is $PTA_WORKSPACE."""

import dagster as dg

from pta_pipeline.orchestration.definitions import build_definitions
from pta_pipeline.orchestration.outline import Outline
from pta_pipeline.store.folder import Folder


@dg.definitions
def defs() -> dg.Definitions:
    folder = Folder()
    outline = Outline.of(folder)
    return build_definitions(folder, outline.calendar, outline.settings, live=outline.live)
