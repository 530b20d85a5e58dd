"""Files that ship with the package but sit beside it in a checkout."""

from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def shipped_folder(name: str) -> Path:
    """`sql` or `dagster_home`."""
    installed = _PACKAGE / "_shipped" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


@cache
def statement(name: str) -> str:
    """The text of `sql/<name>.sql`."""
    return (shipped_folder("sql") / f"{name}.sql").read_text(encoding="utf-8")
