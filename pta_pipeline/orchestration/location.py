"""The code location that `pta ui`, `dg dev` and workers load. Its workspace is $PTA_WORKSPACE."""

import dagster as dg

from pta_pipeline.orchestration.definitions import DefinedFrom, build_definitions
from pta_pipeline.orchestration.unattended import UnattendedFolder
from pta_pipeline.store.upgrade import upgrade


@dg.definitions
def defs() -> dg.Definitions:
    upgrade(folder := UnattendedFolder())
    basis = DefinedFrom.of(folder)
    ours = build_definitions(folder, basis.calendar, basis.settings, live=basis.live)
    # For the runs that the lineage graph launches, which belong to no job of ours.
    return dg.Definitions.merge(ours, dg.Definitions(executor=dg.in_process_executor))
