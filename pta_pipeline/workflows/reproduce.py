"""Runs the paper's experiments. Each point of each day is stored, so that a reproduction can resume."""

import json
import platform
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from pta_pipeline.base.clock import ONE_DAY, days_between
from pta_pipeline.errors import UsageError
from pta_pipeline.evaluation import bootstrap
from pta_pipeline.evaluation.paper import sweeps
from pta_pipeline.evaluation.paper.claims import judge_claims
from pta_pipeline.evaluation.paper.completion import completion_errors
from pta_pipeline.evaluation.paper.results import Results
from pta_pipeline.evaluation.paper.settings import ReproductionSettings
from pta_pipeline.ingest.settings import IngestSettings
from pta_pipeline.market.checkins import CheckinMarket
from pta_pipeline.market.market import MarketTables
from pta_pipeline.preferences.evidence import window_days
from pta_pipeline.report.paper.files import claims_tally, paper_files
from pta_pipeline.settings import OperationSettings
from pta_pipeline.stages.engine import Pipeline, digest
from pta_pipeline.stages.scenario import Scenario, resolve_scenario
from pta_pipeline.store.derived import Key, Product
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder
from pta_pipeline.travel.settings import TravelSettings

# Raise this with any change of code that changes a trial's sums, so that stored ones become stale.
_REVISION = 1
_LIBRARIES = ("pta-pipeline", "numpy", "scipy", "tensorly", "ortools", "polars", "duckdb", "dagster")
# These may hold addresses and secrets, and a manifest is for passing on.
_NOT_OF_THE_PAPER = {*TravelSettings.model_fields, *OperationSettings.model_fields}
THE_PAPERS = {"model": "hctd", "algorithm": "pta", "market": "checkins", "travel": "straight"}


def paper_scenario(folder: Folder, overrides: Mapping[str, Any]) -> Scenario:
    for key, value in THE_PAPERS.items():
        if overrides.get(key, value) != value:
            raise UsageError(f"The paper's experiments choose the {key}. Use `pta run` to try another.")
    return resolve_scenario(folder, {**overrides, **THE_PAPERS})


class Reproduction:
    """Hold `folder.reading()` while using it."""

    def __init__(self, folder: Folder, scenario: Scenario, first: date, last: date) -> None:
        self.base, self.first, self.last = Pipeline(folder, scenario), first, last
        self._days = [day for day in self.base.sources.inputs.days("checkins") if first <= day <= last]
        self.settings = self.base.settings
        self.seeds = list(range(self.settings.seed, self.settings.seed + self.settings.reproduce_seeds))
        self._pipelines = {self.settings: self.base}

    def results(self, name: str, progress: Callable[[str, date], None] | None = None) -> Results:
        """Measures whatever is not stored yet."""
        experiment, rows = sweeps.EXPERIMENTS[name], []
        for day in self._days:
            for trial in experiment.trials:
                for series, sums in self._sums(trial, day).items():
                    rows.append({"level": trial.level, "series": trial.series or series, "day": day, **sums})
            if progress:
                progress(name, day)
        if not rows:
            hours = f"{self.settings.reproduce_from_hour}:00 and {self.settings.reproduce_to_hour}:00"
            need = (
                f"check-ins between {hours}. Choose other days, or set reproduce_from_hour and "
                "reproduce_to_hour"
                if experiment.trials[0].series
                else "a few check-ins with a category on the day before. Choose other days, or add "
                "categories with `pta ingest --venues FILE`"
            )
            raise UsageError(f"Nothing to measure from {self.first} to {self.last}: a day needs {need}.")
        return Results(experiment, pl.DataFrame(rows, infer_schema_length=None))

    def claims(self) -> pl.DataFrame:
        return judge_claims({name: self.results(name) for name in sweeps.EXPERIMENTS})

    def sweep(self) -> None:
        for pipeline in self._pipelines.values():
            pipeline.derived.sweep()

    def _sums(self, trial: sweeps.Trial, day: date) -> Mapping[str, sweeps.Sums]:
        """Trials with the same settings share their sums, whichever figure they are in."""
        settings = self.settings.model_copy(update=trial.changes)
        if settings not in self._pipelines:
            self._pipelines[settings] = Pipeline(self.base.folder, Scenario("", {}, settings))
        pipeline = self._pipelines[settings]
        measure: Callable[[Pipeline, date], dict[str, sweeps.Sums]]
        if trial.series:
            stage, measure = "assignments", partial(self._replay, trial.task_count)
            own = [settings.model_dump(include=set(ReproductionSettings.model_fields)), trial.task_count]
        else:
            stage, measure, own = "hctd_model", self._complete, []
        key = Key("paper_trials", digest([pipeline.variant(stage), self.seeds, own]), day)
        fingerprint = digest([pipeline.fingerprint(stage, day), _REVISION])
        with suppress(DamagedFileError):
            if (record := pipeline.derived.record(key)) and record.fingerprint == fingerprint:
                return record.facts
        return pipeline.derived.write(key, fingerprint, Product(facts=measure(pipeline, day))).facts

    def _complete(self, pipeline: Pipeline, day: date) -> dict[str, sweeps.Sums]:
        settings = pipeline.settings
        history = self.base.sources.history(day - timedelta(window_days(settings)), day - ONE_DAY)
        return sweeps.completion_sums(
            completion_errors(history, day, pipeline.timezone, settings, self.seeds, [settings.loss])
        )

    def _replay(self, task_count: int | None, pipeline: Pipeline, day: date) -> dict[str, sweeps.Sums]:
        hours = range(self.settings.reproduce_from_hour, self.settings.reproduce_to_hour)
        instances = [instance for instance in pipeline.instances(day) if instance.slot in hours]
        tables = MarketTables(**pipeline.load("market", day).frames)
        # The one hour that was asked for may be the one that the clocks skip.
        samples = sweeps.sampled_tasks(tables, instances, task_count, self.seeds) if instances else []
        if not samples:
            return {}
        markets = [CheckinMarket(sample, day, pipeline.timezone, pipeline.settings) for sample in samples]
        return {"replay": sweeps.replay_sums(markets, pipeline.model(day), instances, pipeline.settings)}


@contextmanager
def open_reproduction(folder: Folder, scenario: Scenario, first: date, last: date) -> Iterator[Reproduction]:
    with folder.reading():
        reproduction = Reproduction(folder, scenario, first, last)
        yield reproduction
    reproduction.sweep()


def write_reproduction(reproduction: Reproduction, out: Path) -> str:
    """Returns a line that counts the verdicts."""
    results = {name: reproduction.results(name) for name in sweeps.EXPERIMENTS}
    tables, claims = {name: found.table() for name, found in results.items()}, judge_claims(results)
    files = paper_files(tables, claims, _manifest(reproduction, results))
    out.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (out / name).write_text(text, encoding="utf-8")
    return claims_tally(claims)


def _manifest(reproduction: Reproduction, results: Mapping[str, Results]) -> dict[str, Any]:
    settings, sources = reproduction.settings, reproduction.base.sources
    first, last = reproduction.first, reproduction.last
    longest = settings.model_copy(update={"history_weeks": max(*sweeps.WEEKS, settings.history_weeks)})
    since = first - timedelta(window_days(longest))
    changed = settings.model_dump(
        mode="json",
        exclude_defaults=True,
        exclude={"timezone", *THE_PAPERS, *IngestSettings.model_fields, *_NOT_OF_THE_PAPER},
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
        "settings": settings.model_dump(mode="json", exclude=_NOT_OF_THE_PAPER),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES},
        "platform": platform.platform(),
    }
