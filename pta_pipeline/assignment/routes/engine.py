"""PyVRP's search, on one district. Import this late: PyVRP loads slowly."""

import time
import warnings

import pyvrp
from pyvrp import search
from pyvrp.exceptions import PenaltyBoundWarning

from pta_pipeline.assignment.routes.model import Model
from pta_pipeline.assignment.routes.schedule import Tours

# PyVRP's own values suit runs of minutes. These did best in runs of seconds.
_NEIGHBOURS, _MOST_PERTURBATIONS = 30, 10
_FIRST_PENALTY_A_PRIZE = 0.0003
_PENALTY_UPDATES, _HISTORIES = 100, 100


class Engine:
    def __init__(self, model: Model) -> None:
        self._model, data = model, model.data
        if data.num_clients + data.num_shipments > _NEIGHBOURS:
            neighbours = search.compute_neighbours(
                data, search.NeighbourhoodParams(num_neighbours=_NEIGHBOURS)
            )
        else:  # PyVRP's lists are cut too short where a few visits and shipments mix.
            neighbours = model.all_neighbours()
        perturbation = search.PerturbationManager(search.PerturbationParams(1, _MOST_PERTURBATIONS))
        self._search = search.LocalSearch(data, pyvrp.RandomNumberGenerator(seed=0), neighbours, perturbation)
        for operator in search.OPERATORS:
            if operator.supports(data):
                self._search.add_operator(operator(data))

    def descended(self, tours: Tours) -> Tours:
        """After every single move that helps."""
        strict = self._penalties(0).max_cost_evaluator()
        return self._model.tours(self._search(self._model.solution(tours), strict, exhaustive=True))

    def searched(self, tours: Tours, iterations: int, deadline: float) -> Tours:
        """The `deadline`, on the monotonic clock, never shapes an answer: passing it is an error."""
        model, left = self._model, iter(range(iterations, -1, -1))

        def is_done(best_cost: float) -> bool:
            if time.monotonic() > deadline:
                raise TimeoutError("it ran out of time")
            return not next(left)

        params = pyvrp.IteratedLocalSearchParams(
            history_length=max(1, iterations // _HISTORIES), exhaustive_on_best=False
        )
        penalties = self._penalties(iterations)
        method = pyvrp.IteratedLocalSearch(model.data, penalties, self._search, model.solution(tours), params)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PenaltyBoundWarning)
            return model.tours(method.run(is_done, collect_stats=False).best)

    def _penalties(self, iterations: int) -> pyvrp.PenaltyManager:
        params = pyvrp.PenaltyParams(
            solutions_between_updates=min(max(iterations // _PENALTY_UPDATES, 2), 50),
            penalty_decrease=0.8,
            target_feasible=0.5,
            max_penalty=self._model.most_penalty,
        )
        first = self._model.top_prize * _FIRST_PENALTY_A_PRIZE
        return pyvrp.PenaltyManager(([first] * self._model.data.num_load_dimensions, first, first), params)
