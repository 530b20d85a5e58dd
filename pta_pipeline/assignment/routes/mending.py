"""Makes a plan feasible again, by giving up planned jobs and never held ones."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pta_pipeline.assignment.eligibility import Rules
from pta_pipeline.assignment.routes.problem import Routes
from pta_pipeline.assignment.routes.schedule import Day, Timed, Tour, Tours
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.assignment.timing import Pairs, measured
from pta_pipeline.base.arrays import Flags, Ints


class Mender:
    """On being made, it settles each row's held calls: their order, and how late any of them may be."""

    def __init__(self, day: Day, settings: AssignmentSettings, last: Routes) -> None:
        self._day, problem = day, day.problem
        # A drop-off frees room, so what a row can take at its start says little.
        unloaded = replace(problem, workers=replace(problem.workers, capacity=None))
        self._rules = Rules(unloaded, settings.model_copy(update={"offer_ahead_minutes": np.inf}))
        self._last = {row: [day.stop_of(call) for call in calls] for row, calls in last.items()}
        self._held = dict(day.held)
        # Rows whose held calls overload them or cannot be reached. They are given nothing more.
        self.is_stuck = np.zeros(day.rows, bool)
        for (row, tour), timed in zip(day.held.items(), day.timed(list(day.held.items())), strict=True):
            if timed.is_late.any() and np.isfinite(timed.starts_us[-1]):
                self._held[row] = tour = self._least_late(row, tour)
                (timed,) = day.timed([(row, tour)])
            places = np.array([*tour, day.first_home + row])[timed.is_late].tolist()
            day.excused_us[row] = dict(zip(places, timed.starts_us[timed.is_late], strict=True))
            self.is_stuck[row] = timed.is_overloaded.any() or np.isinf(timed.starts_us[-1])

    def eligible(self, row: Ints, task: Ints) -> tuple[Pairs, Flags]:
        """Whether each row could do each task if it had nothing else to do."""
        pairs = measured(self._day.problem, row, task)
        return pairs, self._rules.passed(pairs) & ~self.is_stuck[row]

    def last_plan(self) -> Tours:
        """Every row's tour: its held calls, and what is still allowed and feasible of the rest."""
        day = self._day
        taken = {(day.worker[row], task) for row, tour in day.held.items() for task in day.tasks_of(tour)}
        planned = [(row, task) for row, tour in sorted(self._last.items()) for task in day.tasks_of(tour)]
        given, kept = Counter[int](), set()
        passed = self.eligible(*np.array(planned).T)[1] if planned else np.empty(0, bool)
        for (row, task), is_eligible in zip(planned, passed, strict=True):
            is_open = given[task] < day.problem.tasks.places[task] and (day.worker[row], task) not in taken
            if is_eligible and is_open and self._is_whole(self._last[row], day.stops_of(task)):
                given[task] += 1
                taken.add((day.worker[row], task))
                kept.add((row, task))
        tours = {}
        for row in range(day.rows):
            held = self._held.get(row, [])
            tour = [
                stop for stop in self._last.get(row, []) if stop in held or (row, stop % day.tasks) in kept
            ]
            jobs = ([stop for stop in held if stop % day.tasks == task] for task in day.tasks_of(held))
            if not all(self._is_whole(tour, stops) for stops in jobs):
                tour = held + [stop for stop in tour if stop not in held]
            tours[row] = tour
        return self.feasible(tours)

    def feasible(self, tours: Tours) -> Tours:
        day, tours = self._day, dict(tours)
        unsure = [row for row, tour in tours.items() if tour]
        while unsure:
            timings, faulty = day.timed([(row, tours[row]) for row in unsure]), []
            for row, timed in zip(unsure, timings, strict=True):
                held = self._held.get(row, [])
                if tours[row] != held and len(faults := np.flatnonzero(timed.is_late | timed.is_overloaded)):
                    tours[row] = self._lightened(tours[row], held, faults[0])
                    faulty.append(row)
            unsure = faulty
        return tours

    def _lightened(self, tour: Tour, held: Tour, fault: int) -> Tour:
        """Without the last planned job up to the fault. If there is none, the order is to blame."""
        if planned := [stop for stop in tour[: fault + 1] if stop not in held]:
            return self._day.without(tour, planned[-1] % self._day.tasks)
        reordered = held + [stop for stop in tour if stop not in held]
        return held if reordered == tour else reordered

    @staticmethod
    def _is_whole(tour: Tour, stops: Tour) -> bool:
        return [stop for stop in tour if stop in stops] == stops

    def _least_late(self, row: int, tour: Tour) -> Tour:
        """Moves each late job to where the fewest calls are late, and then to where it starts soonest."""
        day = self._day

        def harm(timed: Timed) -> tuple[bool, int, float]:
            return (
                bool(timed.is_overloaded.any()),
                int(timed.is_late.sum()),
                timed.starts_us[timed.is_late].sum(),
            )

        (timed,) = day.timed([(row, tour)])
        for task in day.tasks_of(np.array(tour)[timed.is_late[:-1]].tolist()):
            stops, rest = [stop for stop in tour if stop % day.tasks == task], day.without(tour, task)
            options = [tour, *(rest[:at] + stops + rest[at:] for at in range(len(rest) + 1))]
            harms = [harm(timed) for timed in day.timed([(row, option) for option in options])]
            # Only a call that is saved is worth a new order.
            if (least := min(harms))[:2] < harms[0][:2]:
                tour = options[harms.index(least)]
        return tour
