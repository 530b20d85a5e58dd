"""Preference-aware task assignment. The names in `__all__` are the whole public Python interface."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from pta_pipeline.base.clock import use_packaged_zone_rules as _use_packaged_zone_rules
from pta_pipeline.errors import PtaError

if TYPE_CHECKING:
    from pta_pipeline.assignment.assign import assign
    from pta_pipeline.orchestration.definitions import dagster_definitions
    from pta_pipeline.preferences.hctd import fit_hctd
    from pta_pipeline.workflows.workspace import Workspace

__all__ = ["PtaError", "Workspace", "assign", "dagster_definitions", "fit_hctd"]

_use_packaged_zone_rules()

# Loaded on first use: the numerical stack takes a second to import.
_HOMES = {
    "Workspace": "workflows.workspace",
    "assign": "assignment.assign",
    "dagster_definitions": "orchestration.definitions",
    "fit_hctd": "preferences.hctd",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
