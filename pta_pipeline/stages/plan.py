"""Works out what a run has to make, and what it can reuse."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from pta_pipeline.base.clock import ONE_DAY
from pta_pipeline.stages.engine import RESULTS, Pipeline


@dataclass(frozen=True)
class Batch:
    """Consecutive days that need the same stages."""

    first: date
    last: date
    stages: Sequence[str]

    @property
    def size(self) -> int:
        return ((self.last - self.first).days + 1) * len(self.stages)


def plan_replay(pipeline: Pipeline, days: Sequence[date]) -> list[Batch]:
    targets = {day: (stage,) for stage, day in pipeline.earlier("assignments", days[0])}
    return _plan(pipeline, {**targets, **dict.fromkeys(days, RESULTS)})


def plan_models(pipeline: Pipeline, days: Sequence[date]) -> list[Batch]:
    """All that dispatch needs made beforehand."""
    read = {day: pipeline.parents("assignments", day) for day in days}
    unread = ("simulator", *["market"] * pipeline.from_feeds)
    return _plan(pipeline, {day: [stage for stage in read[day] if stage not in unread] for day in days})


def _plan(pipeline: Pipeline, targets: Mapping[date, Sequence[str]]) -> list[Batch]:
    wanted = defaultdict(list, {day: list(stages) for day, stages in targets.items()})
    for day, stages in targets.items():
        is_chosen = "reserve" in pipeline.outdated(stages, day)
        for trials, earlier in pipeline.earlier("reserve", day) if is_chosen else ():
            wanted[earlier] += pipeline.parents(trials, earlier)
    batches: list[Batch] = []
    for day in sorted(wanted):
        if stages := pipeline.outdated(wanted[day], day):
            extends = batches and (batches[-1].last + ONE_DAY, batches[-1].stages) == (day, stages)
            batches.append(Batch(batches.pop().first if extends else day, day, stages))
    return batches
