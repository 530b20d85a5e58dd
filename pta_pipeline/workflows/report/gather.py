"""Gathers all that the everyday report shows. It changes nothing in the workspace."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from pta_pipeline.base.clock import days_between
from pta_pipeline.base.database import literal
from pta_pipeline.base.plural import counted
from pta_pipeline.base.shipped import statement
from pta_pipeline.errors import PtaError
from pta_pipeline.evaluation.comparison import compare
from pta_pipeline.evaluation.paper.settings import ReproductionSettings
from pta_pipeline.evaluation.tally import Tally
from pta_pipeline.market.reasons import task_fate, task_fates
from pta_pipeline.preferences.evidence import window_days
from pta_pipeline.preferences.model import known_categories
from pta_pipeline.report.everyday.content import Content, Details, InputQuality
from pta_pipeline.report.everyday.map_data import heat_map, map_view
from pta_pipeline.report.wording import period, shortened
from pta_pipeline.settings import OperationSettings
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.views import query
from pta_pipeline.workflows.report.checks import foresight, retracing, streets_under, travel_promises
from pta_pipeline.workflows.report.scope import report_scope
from pta_pipeline.workflows.report.subjects import Replayed, Subject

# Policies that differ in these did not face the same problem.
_RULES = (
    "market",
    "instance_minutes",
    "valid_hours",
    "exclude_visited",
    "radius_km",
    "speed_kmh",
    "travel_overhead_minutes",
    "service_minutes",
    "max_shift_hours",
    "travel",
    "hours",
)

_SIMULATED = "Figures marked simulated are estimates, from a simulator's answers to offers never made."
_RECORDED = (
    "A replay knows only the answers to offers that were really made, so it favours the policy that was "
    "in use. To compare policies, run them with --set answers=simulated."
)
_MOST_POLICIES = 12
_MOST_DAYS = 7
# These two bound the time taken: days rebuilt over all policies, and the tasks in them.
_MOST_REBUILT_DAYS = 40
_MOST_REBUILT_TASKS = 60_000
_MAP_BYTES = 7_000_000
_HEAT_MAP_WORKERS = 12


def gather_report(
    folder: Folder,
    names: Sequence[str] = (),
    of_ledger: bool = False,
    first: date | None = None,
    last: date | None = None,
) -> Content:
    with folder.reading():
        scope = report_scope(folder, names, of_ledger, first, last)
        tallies, days = _tallies(scope.subjects, scope.days)
        by_name = {each.name: each for each in scope.subjects}
        comparison = compare(
            {name: _with_foreseen(folder, name, tally.daily()) for name, tally in tallies.items()},
            [each.name for each in scope.subjects if each.is_ceiling],
            _baselines(scope.subjects),
            [each.name for each in scope.subjects if each.is_simulated],
        )
        ranked = [by_name[each.name] for each in comparison.standings]
        models, settings, pipeline = _models(ranked), _telling_settings(ranked), ranked[0].pipeline
        if rules := [name for name in _RULES if name in settings[ranked[0].name]]:
            scope.notes.append(
                f"These policies did not face the same market: they differ in {', '.join(rules)}."
            )
        if idle := [day for day in scope.days if day not in days]:
            scope.notes.append(f"Left out for having no tasks: {counted(len(idle), 'day')} ({period(idle)}).")
        tasks_a_day = (comparison.standings[0].values["tasks"] or 0) / len(days)
        of_checkins, of_answers = foresight(models, days)
        if simulated := [each for each in ranked if each.is_simulated]:
            scope.notes.insert(0, _SIMULATED)
        elif pipeline.from_feeds and sum(isinstance(each, Replayed) for each in ranked) > 1:
            scope.notes.append(_RECORDED)
        return Content(
            days=days,
            timezone=pipeline.timezone,
            from_checkins=not pipeline.from_feeds,
            comparison=comparison,
            tallies=tallies,
            jobs={
                standing.label: tallies[each.name].jobs.totals(counts_anyone=not isinstance(each, Replayed))
                for standing, each in zip(comparison.standings, ranked, strict=True)
                if each.pipeline.from_feeds
            },
            settings=settings,
            notes=scope.notes,
            details=gather_details(
                {each.label: by_name[each.name] for each in comparison.standings}, models, days, tasks_a_day
            ),
            of_checkins=of_checkins,
            of_answers=of_answers,
            retraced=retracing(simulated[0].pipeline, days[-1]) if simulated else None,
            travel=travel_promises(pipeline, days),
            streets=streets_under(pipeline, days[-1], scope.notes),
            inputs=_input_quality(pipeline, days),
        )


def _tallies(subjects: Sequence[Subject], days: Sequence[date]) -> tuple[dict[str, Tally], list[date]]:
    """And the days that had tasks. An empty day would pass for one on which all policies were level."""
    tallies, busy = {each.name: Tally() for each in subjects}, []
    for day in days:
        played = {each.name: each.played(day) for each in subjects}
        if any(each.instances["tasks"].sum() for each in played.values()):
            busy.append(day)
            for name, each in played.items():
                tallies[name].add(each)
    if not busy:
        raise PtaError(f"No task was open at any decision of {period(days)}, so there is nothing to report.")
    return tallies, busy


def _with_foreseen(folder: Folder, name: str, daily: pl.DataFrame) -> pl.DataFrame:
    counts = query(folder, statement("report/foreseen").format(scenario=literal(name)))
    return daily.join(counts, on="day", how="left", maintain_order="left")


def _baselines(subjects: Sequence[Subject]) -> list[str]:
    """What really ran, else the paper's method, else an algorithm that ignores preferences."""
    ledger = [each for each in subjects if not isinstance(each, Replayed)]
    paper = [each for each in subjects if (each.settings.model, each.settings.algorithm) == ("hctd", "pta")]
    blind = [each for each in subjects if each.settings.algorithm == "mcta"]
    blind += [each for each in subjects if each.settings.algorithm == "nearest" and each.pipeline.from_feeds]
    return [each.name for each in (*ledger, *sorted(paper, key=lambda each: each.name != "hctd-pta"), *blind)]


def _telling_settings(subjects: Sequence[Subject]) -> dict[str, dict[str, Any]]:
    """For each, what its name does not say: its model and algorithm, and where it differs from the others."""
    unused = {
        "timezone",
        "model",
        "algorithm",
        "osrm_url",
        *ReproductionSettings.model_fields,
        *OperationSettings.model_fields,
    }
    every = [each.settings.model_dump(mode="json", exclude=unused) for each in subjects]
    differing = [key for key in every[0] if any(values[key] != every[0][key] for values in every)]
    telling = {}
    for each, values in zip(subjects, every, strict=True):
        policy = {"model": each.settings.model, "algorithm": each.settings.algorithm}
        unsaid = {} if each.name == "-".join(policy.values()) else policy
        telling[each.name] = unsaid | {key: values[key] for key in differing if values[key] is not None}
    return telling


def _models(subjects: Sequence[Subject]) -> dict[str, Subject]:
    """A subject for each different model, by the model's name."""
    distinct: dict[str, Subject] = {}
    for each in sorted(subjects, key=lambda each: not isinstance(each, Replayed)):
        if not each.is_ceiling:
            distinct.setdefault(each.pipeline.variant("preference_model"), each)
    uses = Counter(each.settings.model for each in distinct.values())
    return {
        each.settings.model + (f" ({each.name})" if uses[each.settings.model] > 1 else ""): each
        for each in distinct.values()
    }


def _input_quality(pipeline: Pipeline, days: Sequence[date]) -> InputQuality:
    kind, inputs = pipeline.market.kinds[-1], pipeline.sources.inputs
    since = max([days[0] - timedelta(window_days(pipeline.settings)), *inputs.days(kind)[:1]])
    shown = days_between(min(since, days[0]), days[-1])
    categories = (inputs.read(kind, day, day)["category"] for day in days)
    missing, rows = map(sum, zip(*((each.null_count(), len(each)) for each in categories), strict=True))
    return InputQuality(
        files=inputs.sources(),
        rejects=query(pipeline.folder, statement("report/reject_reasons")),
        kind="tasks" if pipeline.from_feeds else "check-ins",
        rows=pl.DataFrame({"day": shown, "rows": [inputs.row_count(kind, day) for day in shown]}),
        uncategorised=missing / max(rows, 1),
    )


def gather_details(
    ranked: Mapping[str, Subject], models: Mapping[str, Subject], days: Sequence[date], tasks_a_day: float
) -> Details:
    """The parts that need past decisions rebuilt, so for a few days only. Keys are the names to show."""
    subjects = list(ranked.items())[:_MOST_POLICIES]
    affordable = min(_MOST_REBUILT_DAYS, _MOST_REBUILT_TASKS / max(tasks_a_day, 1)) // len(subjects)
    count = int(np.clip(affordable, 1, min(_MOST_DAYS, len(days))))
    # The middle day of each of `count` equal stretches.
    chosen = [days[(2 * stretch + 1) * len(days) // (2 * count)] for stretch in range(count)]
    fates: dict[str, Counter[str]] = {}
    maps: dict[str, dict[str, Any]] = {}
    for name, subject in subjects:
        fate_of: dict[str, str] = {}
        for day in chosen:
            if pasts := list(subject.decisions(day)):
                for task_id, fate in task_fates(pasts).items():
                    fate_of[task_id] = task_fate([fate, fate_of.get(task_id, fate)])
                view = map_view(pasts, subject.played(day).assignments, _MAP_BYTES // (count * len(subjects)))
                maps.setdefault(name, {})[str(day)] = view
        fates[name] = Counter(fate_of.values())
    return Details(chosen, fates, maps, _heat_maps(subjects[0][1], models, chosen[-1]))


def _heat_maps(best: Subject, models: Mapping[str, Subject], day: date) -> dict[str, dict[str, Any]]:
    played = best.played(day)
    offers = Counter(played.assignments["worker_id"])
    workers = sorted(set(played.tables.workers["worker_id"]), key=lambda worker: (-offers[worker], worker))
    checkins, heat_maps = best.pipeline.sources.history(day, day), {}
    for name, subject in list(models.items())[:_MOST_POLICIES]:
        model = subject.model(day)
        if workers and len(known_categories(model)):
            heat_maps[name] = {
                shortened(worker): heat_map(model, worker, checkins) for worker in workers[:_HEAT_MAP_WORKERS]
            }
    return heat_maps
