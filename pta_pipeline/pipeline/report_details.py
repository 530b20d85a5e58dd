"""The parts of a report that need past decisions rebuilt, and so are made for a few days only."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from pta_pipeline.market.why import nearest_miss, task_fates
from pta_pipeline.pipeline.report_subjects import Subject
from pta_pipeline.report.content import Details
from pta_pipeline.report.map_data import heat_map, map_view
from pta_pipeline.report.wording import shortened

_MOST_POLICIES = 12
_MOST_DAYS = 7
# These two bound the time taken: days rebuilt over all policies, and the tasks in them.
_MOST_REBUILT_DAYS = 40
_MOST_REBUILT_TASKS = 60_000
_MAP_BYTES = 7_000_000
_HEAT_MAP_WORKERS = 12


def gather_details(
    ranked: Mapping[str, Subject], models: Mapping[str, Subject], days: Sequence[date], tasks_a_day: float
) -> Details:
    """`ranked` and `models` are keyed by the names to show."""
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
            if pasts := list(subject.recall(day)):
                for task_id, fate in task_fates(pasts).items():
                    fate_of[task_id] = nearest_miss([fate, fate_of.get(task_id, fate)])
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
        if workers and len(model._categories):
            heat_maps[name] = {
                shortened(worker): heat_map(model, worker, checkins) for worker in workers[:_HEAT_MAP_WORKERS]
            }
    return heat_maps
