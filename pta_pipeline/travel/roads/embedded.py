"""Tables from OSRM in this process."""

import weakref
from pathlib import Path
from typing import Any

import numpy as np

from pta_pipeline.base.arrays import Floats
from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.roads.extra import from_extra
from pta_pipeline.travel.roads.graph import Progress, ensure_graph
from pta_pipeline.travel.roads.router import Table, read_table
from pta_pipeline.travel.settings import Profile


class EmbeddedOsrm:
    def __init__(self, extract: Path, profile: Profile, graphs: Path, progress: Progress) -> None:
        self._extract, self._profile, self._graphs, self._progress = extract, profile, graphs, progress
        self._loaded: list[Any] = []
        # OSRM's bindings print a long complaint about an engine that outlives the interpreter.
        weakref.finalize(self, self._loaded.clear)

    def prepare(self) -> None:
        if not self._loaded:
            graph = ensure_graph(self._extract, self._profile, self._graphs, self._progress)
            try:
                engine = from_extra("osrm").OSRM(
                    storage_config=str(graph.base), algorithm=graph.algorithm, use_shared_memory=False
                )
            except RuntimeError:
                raise RoutingError(
                    f"The road graph {graph.base.parent} is damaged. Delete it, and it is built again."
                ) from None
            self._loaded.append(engine)

    def table(self, origins: Floats, targets: Floats, with_metres: bool, wait_seconds: float) -> Table:
        """It cannot be interrupted, so a deadline holds only between tables."""
        self.prepare()
        points = [(lon, lat) for lon, lat in np.concatenate([origins, targets]).tolist()]
        question = from_extra("osrm").TableParameters(
            coordinates=points,
            sources=list(range(len(origins))),
            destinations=list(range(len(origins), len(points))),
            annotations=["duration", "distance"] if with_metres else ["duration"],
            generate_hints=False,
        )
        try:
            answer = self._loaded[0].Table(question)
        except RuntimeError as error:
            raise RoutingError(f"Routing on {self._extract} failed: {str(error).rstrip('.')}.") from None
        return read_table(answer, len(origins), len(targets), with_metres)
