"""The Python door to a workspace."""

import os
from datetime import date
from typing import TYPE_CHECKING

import polars as pl

from pta_pipeline.base.clock import as_day
from pta_pipeline.store import views
from pta_pipeline.store.folder import Folder

if TYPE_CHECKING:
    from pta_pipeline.preferences.model import PreferenceModel


class Workspace:
    """A workspace's folder: `path`, else $PTA_WORKSPACE, else ./pta-workspace. Nothing here changes it."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._folder = Folder(path)

    def __repr__(self) -> str:
        return f"Workspace({str(self._folder.root)!r})"

    def sql(self, query: str) -> pl.DataFrame:
        """Run a DuckDB query over the views. A view with no data yet is empty."""
        return views.query(self._folder, query)

    def model(self, day: date | str, name: str | None = None) -> "PreferenceModel":
        """That day's preference model under `pta.toml`: the stored one if it is current, else fitted now."""
        # Imported here so that `sql` does not wait for the solvers to load.
        from pta_pipeline.stages.engine import open_pipeline
        from pta_pipeline.stages.scenario import resolve_scenario

        scenario = resolve_scenario(self._folder, {"model": name} if name else {})
        with open_pipeline(self._folder, scenario, stores=False) as pipeline:
            return pipeline.model(as_day(day))
