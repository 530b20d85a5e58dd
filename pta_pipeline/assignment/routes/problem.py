"""The question that a planner of routes is put, and its answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pta_pipeline.assignment.problem import Problem
from pta_pipeline.base.arrays import Floats, Ints


class Call(NamedTuple):
    """A stop that is yet to be timed."""

    # A row of the problem's tasks.
    task: int
    # `visit`, `pickup` or `dropoff`.
    kind: str


# By row of the problem's workers: all that they do after the stop under way, in order.
Routes = Mapping[int, Sequence[Call]]


@dataclass(frozen=True)
class RouteProblem:
    """The workers of `problem` are shifts, so an id may repeat. Its tasks have `work`.

    A row's position and `free_us` are where and when the stop under way ends, or the shift begins. Its
    `next_stops`, if any, is where the shift must end and by when; its `capacity` is what is left at that
    start, with loads on board and those of earlier visits taken off. The tasks include those that are held,
    whose `places` count only what is left to give.
    """

    problem: Problem
    # Stops that were offered before and must stay with their row. A drop-off may lack its pickup.
    held: Routes
    # How many more jobs each row may be offered at this decision. It is 0 for a shift that has not begun.
    room: Ints
    # For a row whose stop under way is a pickup that others could still join: when that is to start, and
    # by when it must. Both are NaN for the other rows.
    pickup_starts_us: Floats
    pickup_expires_us: Floats

    @classmethod
    def afresh(cls, problem: Problem, room: Ints) -> Self:
        """For workers who hold nothing."""
        return cls(problem, {}, room, np.full(len(room), np.nan), np.full(len(room), np.nan))
