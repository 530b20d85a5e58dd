"""The packages of the `roads` extra, and the extract that they read."""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

from pta_pipeline.travel.fallback import RoutingError


def from_extra(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        install = "the roads extra (pip install '.[roads]')"
        if name == "osrm" and sys.version_info < (3, 12):
            raise RoutingError(
                f"Routing on roads_file needs Python 3.12 or later and {install}; on 3.11, use osrm_url."
            ) from None
        raise RoutingError(f"roads_file needs {install}.") from None


def require_extract(extract: Path) -> None:
    if not extract.is_file():
        raise RoutingError(f"roads_file {extract} is not a file.")
