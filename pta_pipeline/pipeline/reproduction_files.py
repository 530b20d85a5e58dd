"""Writes a reproduction out, with what it takes to repeat it."""

import json
import platform
import shlex
from collections.abc import Mapping
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pta_pipeline.clock import days_between
from pta_pipeline.evaluation import bootstrap
from pta_pipeline.evaluation.claims import judge_claims
from pta_pipeline.evaluation.results import Results
from pta_pipeline.evaluation.sweeps import EXPERIMENTS, WEEKS
from pta_pipeline.ingest.settings import IngestSettings
from pta_pipeline.pipeline.engine import digest
from pta_pipeline.pipeline.reproduction import THE_PAPERS, Reproduction
from pta_pipeline.preferences.evidence import window_days
from pta_pipeline.report.paper import claims_tally, paper_files

_LIBRARIES = ("pta-pipeline", "numpy", "scipy", "tensorly", "ortools", "polars", "duckdb", "dagster")


def write_reproduction(reproduction: Reproduction, out: Path) -> str:
    """Returns a line that counts the verdicts."""
    results = {name: reproduction.results(name) for name in EXPERIMENTS}
    tables, claims = {name: found.table() for name, found in results.items()}, judge_claims(results)
    files = paper_files(tables, claims, _manifest(reproduction, results))
    out.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (out / name).write_text(text, encoding="utf-8")
    return claims_tally(claims)


def _manifest(reproduction: Reproduction, results: Mapping[str, Results]) -> dict[str, Any]:
    settings, sources = reproduction.settings, reproduction.base.sources
    first, last = reproduction.first, reproduction.last
    longest = settings.model_copy(update={"history_weeks": max(*WEEKS, settings.history_weeks)})
    since = first - timedelta(window_days(longest))
    changed = settings.model_dump(
        mode="json", exclude_defaults=True, exclude={"timezone", *THE_PAPERS, *IngestSettings.model_fields}
    )
    flags = [word for name, value in changed.items() for word in ("--set", f"{name}={json.dumps(value)}")]
    return {
        "command": shlex.join(
            ["pta", "reproduce", "--from", str(first), "--to", str(last), "--out", "DIR", *flags]
        ),
        "first_day": str(first),
        "last_day": str(last),
        "timezone": sources.timezone,
        "days_measured": {name: found.bootstrap.days for name, found in results.items()},
        "data": {
            "first_day": str(since),
            "checkins": sum(sources.inputs.row_count("checkins", day) for day in days_between(since, last)),
            "fingerprint": digest(sources.history_digest(since, last)),
        },
        "seeds": reproduction.seeds,
        "bootstrap": {"seed": bootstrap.SEED, "resamples": bootstrap.RESAMPLES},
        "settings": settings.model_dump(mode="json"),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "platform": platform.platform(),
    }
