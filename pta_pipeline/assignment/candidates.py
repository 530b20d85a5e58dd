"""Pairs to be priced, and all that a price may depend on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pta_pipeline.assignment.problem import ByPair, Preference, Problem
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.timing import Pairs, Timeline, timeline
from pta_pipeline.base.arrays import Floats, Ints

# A model may need a row of factors for each question, so it is asked this many at a time.
_QUESTIONS_AT_ONCE = 50_000
_WORTH_SHARING_ANSWERS = 2_000


@dataclass(frozen=True)
class Candidates:
    problem: Problem
    pairs: Pairs
    predict: Preference
    settings: AssignmentSettings

    @cached_property
    def preference(self) -> Floats:
        if isinstance(by_pair := self.predict, ByPair):
            scores = self.preference_of(np.arange(len(self.pairs)))
            return scores + by_pair.extra(self.pairs.worker, self.pairs.task) if by_pair.extra else scores
        worker, category = self.pairs.worker, self.problem.tasks.category[self.pairs.task]
        if len(worker) >= _WORTH_SHARING_ANSWERS:
            shape = len(self.problem.workers.ids), int(category.max()) + 1
            if shape[0] * shape[1] <= 8 * len(worker):
                return self._ask_once_each(np.add(category, worker * shape[1], out=category), shape)
        return self._ask(worker, category)

    def preference_of(self, chosen: Ints) -> Floats:
        """Asks about the chosen pairs alone, unless the price already needed them all."""
        if isinstance(self.predict, ByPair):
            pairs = self.pairs
            return self.predict.score(pairs.worker[chosen], pairs.task[chosen], pairs.distance_km[chosen])
        if "preference" in vars(self):
            return self.preference[chosen]
        return self._ask(self.pairs.worker[chosen], self.problem.tasks.category[self.pairs.task[chosen]])

    @cached_property
    def timeline(self) -> Timeline:
        return timeline(self.problem, self.pairs)

    def workload_penalty(self) -> Floats | float:
        if (workload := self.problem.workers.workload) is None:
            return 0.0
        return self.settings.workload_penalty * workload[self.pairs.worker].astype(np.float64)

    def trip_km(self) -> Floats:
        """On roads: the trips' times, scaled so that together they come to the same kilometres."""
        distance_km, time_us = self.pairs.distance_km, self.pairs.approach.expected_us
        if not self.problem.is_on_roads:
            return distance_km
        has_way = np.isfinite(time_us)
        km_per_us = float(distance_km[has_way].sum() / max(time_us[has_way].sum(), 1))
        return np.where(has_way, np.where(has_way, time_us, 0) * km_per_us, distance_km)

    def share_of_radius(self) -> Floats:
        return self.trip_km() / self.problem.workers.radius_km[self.pairs.worker]

    def share_of_life_left(self) -> Floats:
        tasks = self.problem.tasks
        life_us = np.maximum(tasks.expires_us - tasks.published_us, 1)
        share: Floats = (tasks.expires_us - self.problem.decision_us) / life_us
        return share[self.pairs.task]

    def _ask_once_each(self, cell: Ints, shape: tuple[int, int]) -> Floats:
        """A worker likes all tasks of a category alike."""
        wanted = np.zeros(shape[0] * shape[1], bool)
        wanted[cell] = True
        asked, answers = np.flatnonzero(wanted), np.empty(len(wanted))
        worker = asked // shape[1]
        answers[asked] = self._ask(worker, asked - worker * shape[1])
        return answers[cell]

    def _ask(self, worker: Ints, category: Ints) -> Floats:
        assert not isinstance(self.predict, ByPair)
        answers = np.empty(len(worker))
        for start in range(0, len(worker), _QUESTIONS_AT_ONCE):
            batch = slice(start, start + _QUESTIONS_AT_ONCE)
            answers[batch] = self.predict(worker[batch], category[batch])
        return answers
