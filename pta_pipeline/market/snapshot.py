"""Who is free and what is open at one decision: all that a planner is given."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pta_pipeline.assignment.problem import Problem, Workers
from pta_pipeline.assignment.routes.problem import RouteProblem, Routes
from pta_pipeline.base.arrays import Ints
from pta_pipeline.base.clock import Instance
from pta_pipeline.market.offers.offer import Offer, Stop, Terms
from pta_pipeline.market.offers.record import PlannedDays
from pta_pipeline.market.offers.route import RouteStop


class Absence(NamedTuple):
    """Why a worker who is on shift takes no part in a decision."""

    # `busy`, `unanswered`, `overrunning`, `own assignment`, `rested` or `logged off`.
    kind: str
    at_us: int
    task_id: str | None = None


class Held(NamedTuple):
    """By row of the workers: the stops under way, those after them, and how many jobs more they may hold."""

    under_way: Mapping[int, Sequence[RouteStop]]
    later: Mapping[int, Sequence[RouteStop]]
    room: Ints


class RoutesSoFar(NamedTuple):
    question: RouteProblem
    under_way: Mapping[int, Sequence[RouteStop]]
    later: Mapping[int, Sequence[RouteStop]]
    # The last plan, as far as its shifts and tasks are still there.
    last: Routes


class NewRoute(NamedTuple):
    """As a decision has changed it, for the audit."""

    decision_us: int
    worker_id: str
    # Where it sets out from, unless its first stop is under way.
    start: tuple[float, float] | None
    # Each after its task.
    stops: Sequence[tuple[str, Stop]]


class Plan(NamedTuple):
    """What a planner returns."""

    offers: list[Offer]
    # New terms of the jobs that were held before, by number.
    retimed: dict[int, Terms]
    routes: list[NewRoute]
    days: PlannedDays
    warning: str | None = None


class Availability(NamedTuple):
    workers: Workers
    # For each: the place in `Market.worker_ids`, and since when they stand there.
    codes: Ints
    placed_us: Ints
    absent: dict[str, Absence]
    # For those who are not free yet, the number of the job that a new one would queue behind.
    last_job: Mapping[str, int]
    # None unless routes are planned.
    routes: Held | None = None


class Holders(NamedTuple):
    """Of one task."""

    places_taken: int
    # Who may not be offered it, and why: one of `STATES`, or `visited`.
    barred: Mapping[str, str]
    is_cancelled: bool = False


@dataclass(frozen=True)
class Snapshot:
    instance: Instance
    problem: Problem
    available: Availability
    # For each of the problem's tasks: its row in the market, and who holds it.
    task_rows: Ints
    holders: Sequence[Holders]
    # What the problem's category codes stand for.
    categories: Sequence[str | None]
    # When an offer made now would time out.
    answer_by_us: int | None
    # None where each worker gets one job at a time.
    routes: RoutesSoFar | None = None

    def shifts(self) -> list[tuple[str, int]]:
        """What tells the rows of the workers apart."""
        workers = self.problem.workers
        assert workers.shift_until_us is not None
        return list(zip(workers.ids.tolist(), workers.shift_until_us.tolist(), strict=True))

    def digest(self) -> str:
        """Tells whether one rebuilt later is the one that was decided. Format 1 kept the first half."""
        workers, tasks, categories = self.problem.workers, self.problem.tasks, self.categories
        hashed = hashlib.sha256("\0".join([*workers.ids, *tasks.ids]).encode())
        for numbers in (workers.lat, workers.lon, workers.radius_km, workers.speed_kmh, self.problem.barred):
            hashed.update(numbers.tobytes())
        for numbers in (tasks.lat, tasks.lon, tasks.expires_us, tasks.places):
            hashed.update(numbers.tobytes())
        first_half = hashed.hexdigest()[:16]
        # By name and for these tasks alone, since the day's codes change as its tasks come in.
        present = set(tasks.category.tolist())
        allowed = {
            row: sorted(str(categories[code]) for code in present.intersection(codes.tolist()))
            for row, codes in sorted(workers.allowed.items())
        }
        hashed.update(repr([allowed, [categories[code] for code in tasks.category]]).encode())
        more = (workers.workload, workers.free_us, workers.shift_until_us, tasks.published_us)
        work = vars(tasks.work) if tasks.work else {}
        # Format 2 lacked these two, so they count only where they are stated.
        stated = (
            each for name, each in work.items() if name not in ("load", "dropoff_ready_us") or each.any()
        )
        for column in (*more, *stated):
            hashed.update(b"" if column is None else column.tobytes())
        return first_half + hashed.hexdigest()[:16]
