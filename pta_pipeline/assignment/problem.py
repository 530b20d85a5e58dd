"""One instance's question and answer, as parallel arrays.

Callers sort workers and tasks by id, so that the answer does not depend on the order of input rows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pta_pipeline.base.arrays import Flags, Floats, Ints, Texts
from pta_pipeline.travel.legs import Straight, Travel

NEVER_US = 2**62
# Sums of decimal loads may pass a capacity by this much.
LOAD_TOLERANCE = 1e-9


class NextStops(NamedTuple):
    """Where each worker must be later, for a job or to end the shift, and by when: or else `NEVER_US`."""

    lat: Floats
    lon: Floats
    starts_us: Ints


@dataclass(frozen=True)
class Workers:
    """Workers who are online, and free or about to be.

    Radius and speed already have the defaults filled in.
    """

    ids: Texts
    lat: Floats
    lon: Floats
    radius_km: Floats
    speed_kmh: Floats
    # Tasks given to each so far today; None means none.
    workload: Ints | None = None
    # A worker promised elsewhere later must be done by then; None means nobody is.
    done_by_us: Ints | None = None
    # Worker's row → the category codes they may take. Workers not listed may take any.
    allowed: Mapping[int, Ints] = field(default_factory=dict)
    # When each can set out; None means at the decision.
    free_us: Ints | None = None
    # None means that shifts need only cover the decision.
    shift_until_us: Ints | None = None
    is_speed_stated: Flags | None = None
    # A job must leave the time to get there; None means that nobody is booked.
    next_stops: NextStops | None = None
    # The load that each can still take on; None means any.
    capacity: Floats | None = None


@dataclass(frozen=True)
class Work:
    """What each task asks for beyond arriving. What is not stated is 0, never, or NaN."""

    ready_us: Ints
    service_us: Ints
    dropoff_lat: Floats
    dropoff_lon: Floats
    dropoff_us: Ints
    due_us: Ints
    priority: Floats
    pay: Floats
    load: Floats
    dropoff_ready_us: Ints

    def __getitem__(self, rows: Ints) -> "Work":
        return Work(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Tasks:
    """Tasks published before the decision. One with no places left takes nobody."""

    ids: Texts
    # Small non-negative codes, whose meaning only the caller's `Preference` knows.
    category: Ints
    lat: Floats
    lon: Floats
    published_us: Ints
    expires_us: Ints
    places: Ints
    # None means that a task is done on arrival.
    work: Work | None = None

    def __getitem__(self, rows: Ints) -> "Tasks":
        return Tasks(**{name: column[rows] for name, column in vars(self).items() if column is not None})


@dataclass(frozen=True)
class Demand:
    """Where tasks have lately appeared, and how fast."""

    lat: Floats
    lon: Floats
    tasks_an_hour: float


@dataclass(frozen=True)
class Problem:
    workers: Workers
    tasks: Tasks
    decision_us: int
    # Pairs that may not be offered, each as worker's row × number of tasks + task's row.
    barred: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    # When the next decision comes, which tells the tasks for which this one is the last chance.
    next_decision_us: int | None = None
    travel: Travel = field(default_factory=Straight)
    # If so, costs go by the time of a trip and not by its straight line.
    is_on_roads: bool = False
    # Whether equally good matchings are told apart by least travel.
    breaks_ties: bool = False
    demand: Demand | None = None

    @cached_property
    def cosines(self) -> tuple[Floats, Floats]:
        """Of the workers' latitudes and of the tasks', which every pair's distance needs."""
        return np.cos(np.radians(self.workers.lat)), np.cos(np.radians(self.tasks.lat))


@dataclass(frozen=True)
class ByPair:
    """Preferences that go by more than the category. Its functions take workers' rows and tasks' rows."""

    # It also takes the distances.
    score: Callable[[Ints, Ints, Floats], Floats]
    is_chance: bool = False
    # What is added for choosing, and not recorded.
    extra: Callable[[Ints, Ints], Floats] | None = None


# Preferences in [0, 1], pair by pair. The plain function takes workers' rows and category codes.
Preference = Callable[[Ints, Ints], Floats] | ByPair


@dataclass(frozen=True)
class Matches:
    """The chosen pairs, in the order of the workers' rows."""

    worker: Ints
    task: Ints
    preference: Floats
    distance_km: Floats
    departs_us: Ints
    arrives_us: Ints
    starts_us: Ints
    ends_us: Ints
