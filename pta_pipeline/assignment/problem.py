"""One instance's question and answer, as parallel arrays.

Callers sort workers and tasks by id, so that the answer does not depend on the order of input rows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pta_pipeline.base.arrays import Floats, Ints, Texts


@dataclass(frozen=True)
class Workers:
    """Workers who are online and free. Radius and speed already have the defaults filled in."""

    ids: Texts
    lat: Floats
    lon: Floats
    radius_km: Floats
    speed_kmh: Floats
    # Tasks given to each so far today; None means none.
    workload: Ints | None = None
    # A worker promised elsewhere later must arrive by then; None means nobody is.
    arrive_by_us: Ints | None = None
    # Worker's row → the category codes they may take. Workers not listed may take any.
    allowed: Mapping[int, Ints] = field(default_factory=dict)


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


@dataclass(frozen=True)
class Problem:
    workers: Workers
    tasks: Tasks
    decision_us: int
    # Pairs that may not be offered, each as worker's row × number of tasks + task's row.
    barred: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    # When the next decision comes, which tells the tasks for which this one is the last chance.
    next_decision_us: int | None = None


# (workers' rows, category codes) → preferences in [0, 1], pair by pair.
Preference = Callable[[Ints, Ints], Floats]


@dataclass(frozen=True)
class Matches:
    """The chosen pairs, in the order of the workers' rows."""

    worker: Ints
    task: Ints
    preference: Floats
    distance_km: Floats
    arrives_us: Ints
