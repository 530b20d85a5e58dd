"""Who is free and what is open at one decision: all that a planner is given."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pta_pipeline.assignment.problem import Problem, Workers
from pta_pipeline.base.arrays import Ints
from pta_pipeline.base.clock import Instance


class Absence(NamedTuple):
    """Why a worker who is on shift takes no part in a decision."""

    # `busy`, `unanswered`, `overrunning`, `own assignment`, `rested` or `logged off`.
    kind: str
    at_us: int
    task_id: str | None = None


class Availability(NamedTuple):
    workers: Workers
    # For each: the place in `Market.worker_ids`, and since when they stand there.
    codes: Ints
    placed_us: Ints
    absent: dict[str, Absence]
    # For those who are not free yet, the number of the job that a new one would queue behind.
    last_job: Mapping[str, int]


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
