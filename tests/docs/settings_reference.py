"""`python -m tests.docs.settings_reference` rewrites docs/settings.md from the code."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pta_pipeline.assignment.algorithms import ALGORITHMS
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.settings import Settings

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"
INTRODUCTION = """# Settings

Settings stand in the workspace's `pta.toml`, one `name = value` to a line. Only `sources` and `reading` are
sections, which come last. A misspelt name is refused.
`--set name=value` changes one for a single run, unless it is the zone or one for ingestion.

<!-- Written by `python -m tests.docs.settings_reference`. -->
"""
TABLES = {"model": MODELS, "algorithm": ALGORITHMS}
BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _row(name):
    field = Settings.model_fields[name]
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else TABLES.get(name, ())
    bounds = [
        f"{sign} {getattr(rule, key):g}"
        for rule in field.metadata
        for key, sign in BOUNDS.items()
        if hasattr(rule, key)
    ]
    values = ", ".join([f"`{choice}`" for choice in choices] or bounds)
    default = Settings().model_dump(mode="json")[name]
    shown = "unset" if default is None else f"`{json.dumps(default)}`"
    return f"| `{name}` | {shown} | {values} | {field.description} |\n"


def page():
    found = (group for group in reversed(Settings.__mro__[1:]) if group.__name__.endswith("Settings"))
    groups = {group.__name__.removesuffix("Settings"): list(group.__annotations__) for group in found}
    groups = {"Workspace": [*Settings.__annotations__, *groups.pop("Clock")]} | groups
    header = "| Name | Default | Values | Meaning |\n|---|---|---|---|\n"
    return INTRODUCTION + "".join(
        f"\n## {title}\n\n{header}{''.join(map(_row, names))}" for title, names in groups.items()
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
