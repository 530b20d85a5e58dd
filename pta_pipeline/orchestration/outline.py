"""All that a workspace's definitions are built from. When it changes, they need reloading."""

from typing import NamedTuple, Self

from pta_pipeline.orchestration.partitions import Calendar, is_live
from pta_pipeline.pipeline.scenario import resolve_scenario
from pta_pipeline.pipeline.sources import Sources
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder


class Outline(NamedTuple):
    calendar: Calendar
    settings: Settings
    live: bool
    # Decides which inputs the lineage starts from.
    has_tasks: bool

    @classmethod
    def of(cls, folder: Folder) -> Self:
        settings = resolve_scenario(folder).settings
        with folder.reading():
            sources = Sources(folder)
        return cls(Calendar.of(sources, settings), settings, is_live(sources, settings), sources.has_tasks)
