"""The Python door to a workspace."""

import os
from datetime import date
from typing import TYPE_CHECKING

import polars as pl

from pta_pipeline.base.clock import as_day
from pta_pipeline.base.zoned_frames import safely_zoned
from pta_pipeline.store import views
from pta_pipeline.store.folder import Folder

if TYPE_CHECKING:
    from pta_pipeline.preferences.model import PreferenceModel
    from pta_pipeline.workflows.travel_estimates import TravelEstimator


class Workspace:
    """Reads a workspace: its views, and each day's models. Nothing here changes what it holds.

    The folder is `path`, else $PTA_WORKSPACE, else ./pta-workspace. Mistakes raise `PtaError`.

    >>> Workspace("pta-workspace").sql("SELECT * FROM dispatches LIMIT 5")
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._folder = Folder(path)

    def __repr__(self) -> str:
        return f"Workspace({str(self._folder.root)!r})"

    def sql(self, query: str) -> pl.DataFrame:
        """Run a DuckDB query over the views, which `SHOW TABLES` lists. It is safe while runs are writing.

        A view with no data yet is empty. Times come in the workspace's zone, or where Polars has that
        wrong, in its offset or in UTC.
        """
        return safely_zoned(views.query(self._folder, query))

    def model(self, day: date | str, name: str | None = None) -> "PreferenceModel":
        """A day's preference model, learned from earlier days under `pta.toml`.

        Args:
            day: A date, or text as YYYY-MM-DD.
            name: Such as blend, acceptance or hctd. Default: the setting `model`.

        Returns:
            The stored model if it is current, else one fitted now. Use its `predict` or `predict_offers`,
            or pass it to `assign`.
        """
        # Imported here so that `sql` does not wait for the solvers to load.
        from pta_pipeline.stages.engine import open_pipeline
        from pta_pipeline.stages.scenario import resolve_scenario

        scenario = resolve_scenario(self._folder, {"model": name} if name else {})
        with open_pipeline(self._folder, scenario, stores=False) as pipeline:
            return pipeline.model(as_day(day))

    def travel(self, day: date | str) -> "TravelEstimator":
        """A day's travel times under `pta.toml`, learned from earlier trips. Use its `estimate`.

        With `roads_file`, the first call builds the road graph and keeps it in the workspace.
        """
        from pta_pipeline.stages.engine import open_pipeline
        from pta_pipeline.stages.scenario import resolve_scenario
        from pta_pipeline.stages.travel import model_in
        from pta_pipeline.workflows.travel_estimates import TravelEstimator

        with open_pipeline(self._folder, resolve_scenario(self._folder), stores=False) as pipeline:
            return TravelEstimator(
                model_in(pipeline.load("travel_model", as_day(day))), pipeline.market.roads
            )
