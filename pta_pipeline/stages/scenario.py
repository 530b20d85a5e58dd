"""A scenario: a name for a set of settings."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.base.web_address import without_login
from pta_pipeline.errors import PtaError, UsageError, unknown_name
from pta_pipeline.ingest.settings import IngestSettings
from pta_pipeline.preferences.registry import model_spec
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.scenarios import registered

_NAME_LIMIT = 100


@dataclass(frozen=True)
class Scenario:
    name: str
    # What was asked for, on top of `pta.toml`.
    overrides: Mapping[str, Any]
    settings: Settings


def resolve_scenario(
    folder: Folder, overrides: Mapping[str, Any] | None = None, name: str | None = None
) -> Scenario:
    """`pta.toml` with the overrides on top. A known name, given alone, brings the overrides it had."""
    if name is not None and not (0 < len(name) <= _NAME_LIMIT and name.isprintable()):
        raise UsageError(f"A scenario's name is 1 to {_NAME_LIMIT} printable characters.")
    if name and not overrides and (known := registered(folder).get(name)):
        overrides = known.overrides
    overrides = dict(overrides or {})
    for key in overrides.keys() & {"timezone", *IngestSettings.model_fields}:
        raise UsageError(
            f"{key} belongs to the workspace, not to a scenario. Set it in {folder.settings_file}."
        )
    for key in ("osrm_url", "webhook_url"):
        if "@" in str(overrides.get(key)):
            raise UsageError(
                f"A run's settings are recorded, so put a {key} with a login in {folder.settings_file}."
            )
    settings = Settings.checked(folder.settings().model_dump(exclude_unset=True) | overrides)
    require_known_names(settings)
    overrides |= {"model": settings.model, "algorithm": settings.algorithm}
    return Scenario(name or f"{settings.model}-{settings.algorithm}", overrides, settings)


def require_known_names(settings: Settings) -> None:
    model_spec(settings.model)
    algorithm(settings.algorithm)


def scenario_as_run(folder: Folder, name: str | None = None) -> Scenario:
    """With the settings that its rows were made under. Without a name: the only one, or the default one."""
    entries = registered(folder)
    if not entries:
        raise PtaError("No scenario has been run yet. Start with `pta run --from DAY --to DAY`.")
    if name is None:
        name = next(iter(entries)) if len(entries) == 1 else resolve_scenario(folder).name
        if name not in entries:
            raise UsageError(f"Name a scenario with --scenario: {', '.join(entries)}.")
    if name not in entries:
        raise unknown_name("scenario", name, entries)
    return Scenario(name, entries[name].overrides, recalled(folder, entries[name].settings))


def recalled(folder: Folder, recorded: Mapping[str, Any]) -> Settings:
    """Records keep only the start of `osrm_url`. The rest is in `pta.toml`, if that names the same server."""
    if (url := recorded.get("osrm_url")) and (whole := folder.settings().osrm_url):
        recorded = {**recorded, "osrm_url": whole if without_login(whole).startswith(url) else url}
    return Settings.checked(recorded)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE`, the value as in TOML; a bare word is text, and `a,b` is a list."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise UsageError(f"--set takes KEY=VALUE, not {assignment!r}.")
        overrides[key] = _value(text)
    return overrides


def _value(text: str) -> Any:
    for spelling in (text, f"[{text}]"):
        try:
            value = tomllib.loads(f"value = {spelling}")["value"]
        except tomllib.TOMLDecodeError:
            continue
        # Dates stay text, since overrides are kept as JSON.
        return value if isinstance(value, bool | int | float | str | list) else text
    return text
