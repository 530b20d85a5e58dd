"""Builds OSRM's graph of an extract once, and keeps it."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.roads.extra import from_extra, require_extract
from pta_pipeline.travel.settings import Profile

# Is told what is being done, and what share of the work lies behind.
Progress = Callable[[str, float], None]

_BASE, _SIZES = "roads.osrm", "sizes.json"


class _Recipe(NamedTuple):
    script: str
    algorithm: str
    tools: tuple[str, ...]


# Contraction makes tables three times as fast, but takes far too long on the dense net of paths.
_RECIPES = {
    "car": _Recipe("car.lua", "CH", ("extract", "contract")),
    "bike": _Recipe("bicycle.lua", "MLD", ("extract", "partition", "customize")),
    "foot": _Recipe("foot.lua", "MLD", ("extract", "partition", "customize")),
}


class Graph(NamedTuple):
    # What the names of its files start with.
    base: Path
    algorithm: str


def graph_key(extract: Path, profile: Profile) -> str:
    """Changes with the extract's content, the profile and the engine's version."""
    from_extra("osrm")
    require_extract(extract)
    try:
        with extract.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise RoutingError(f"roads_file {extract} cannot be read: {error.strerror}.") from None
    return f"{profile}-{content}-{version('osrm-bindings')}"


def ensure_graph(extract: Path, profile: Profile, graphs: Path, progress: Progress) -> Graph:
    """A graph appears under `graphs` whole or not at all, and a second process waits for the first's."""
    home = graphs.absolute() / graph_key(extract, profile)
    try:
        if not _is_whole(home):
            graphs.mkdir(parents=True, exist_ok=True)
            progress(f"Preparing the roads of {extract.name}", 0.0)
            with FileLock(graphs / "lock"):
                if not _is_whole(home):
                    _build(extract.absolute(), _RECIPES[profile], home, progress)
            progress(f"Prepared the roads of {extract.name}", 1.0)
    except OSError as error:
        raise RoutingError(f"The road graph cannot be built in {graphs}: {error.strerror}.") from None
    return Graph(home / _BASE, _RECIPES[profile].algorithm)


def _sizes(folder: Path) -> dict[str, int]:
    return {file.name: file.stat().st_size for file in folder.glob(f"{_BASE}*")}


def _is_whole(home: Path) -> bool:
    try:
        return bool(json.loads((home / _SIZES).read_bytes()) == _sizes(home))
    except (OSError, ValueError):
        return False


def _build(extract: Path, recipe: _Recipe, home: Path, progress: Progress) -> None:
    for leftover in [home, *home.parent.glob("building-*")]:
        shutil.rmtree(leftover, ignore_errors=True)
    package = Path(from_extra("osrm").__path__[0])
    # Under a name of its own, since the tool that a killed process started may still be writing.
    with tempfile.TemporaryDirectory(prefix="building-", dir=home.parent) as scratch:
        (folder := Path(scratch, "graph")).mkdir()
        # The tools refuse a path with a space in it, so they are given links. The ending tells the format.
        link = "extract" + "".join(re.findall(r"\.(?:osm|pbf|bz2|gz|xml|o5m)\b", extract.name.lower()))
        Path(scratch, link).symlink_to(extract)
        Path(scratch, "profiles").symlink_to(package / "share/profiles")
        reading = [link, "--profile", f"profiles/{recipe.script}", "--output"]
        for step, tool in enumerate(recipe.tools):
            progress(f"Preparing the roads of {extract.name}: {tool}", step / len(recipe.tools))
            arguments = [*(reading if tool == "extract" else []), f"{folder.name}/{_BASE}"]
            _run(package / "bin" / f"osrm-{tool}", arguments, scratch, extract)
        (folder / _SIZES).write_text(json.dumps(_sizes(folder)))
        for path in folder.iterdir():
            with path.open("rb") as file:
                os.fsync(file.fileno())
        folder.rename(home)


def _run(tool: Path, arguments: list[str], folder: str, extract: Path) -> None:
    command = [str(tool), *arguments, "--verbosity", "ERROR"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        said = [line.rpartition("[error]")[2].strip(" .") for line in done.stderr.splitlines()]
        cause = next(filter(None, said), f"it ended with status {done.returncode}")
        raise RoutingError(
            f"roads_file {extract} gave no road graph ({tool.name}: {cause}). "
            "It must be an OpenStreetMap extract with roads, named .osm.pbf, .osm or .osm.bz2."
        )
