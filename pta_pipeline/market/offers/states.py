"""The states of a job and the transitions between them, written down once.

Every change of the record goes through `after`. What a state means to the market, the views, the models and
the audit is read from `STATES`.
"""

from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from pta_pipeline.base.wall_time import wall_date


class State(NamedTuple):
    # Its column in the table of transitions.
    group: str
    # What the views show.
    status: str
    # It takes one of the task's places.
    stands: bool = False
    # The pair is not offered again.
    bars: bool = False
    # What it tells of the worker's will, if anything.
    is_yes: bool | None = None


_REVOKED = State("lapsed", "revoked")
STATES = {
    "new": State("new", ""),
    "offered": State("offered", "offered", stands=True, bars=True),
    # Accepted by a worker who did not hold it. The decision that learns of this also settles it.
    "claimed": State("claimed", "accepted", is_yes=True),
    "accepted": State("accepted", "accepted", stands=True, bars=True, is_yes=True),
    "completed": State("completed", "completed", stands=True, bars=True, is_yes=True),
    "declined": State("refused", "declined", bars=True, is_yes=False),
    "ignored": State("refused", "ignored", bars=True, is_yes=False),
    "abandoned": State("refused", "abandoned", bars=True, is_yes=False),
    # The rest are not the worker's word. Each is the `reason` of a `revoked` event.
    "timed_out": State("lapsed", "ignored", bars=True, is_yes=False),
    "taken": _REVOKED._replace(is_yes=True),
    "busy": _REVOKED._replace(is_yes=True),
    **dict.fromkeys(
        ["undelivered", "cancelled", "displaced", "done", "worker_left", "changed", "redone"], _REVOKED
    ),
}

# What each event does in each group of states: x leads to the state of the event's name, and . nowhere.
_TRANSITIONS = """
              new      offered  claimed   accepted  completed  refused  lapsed
offered       x        .        .         .         .          .        .
accepted      claimed  x        .         .         .          claimed  claimed
picked_up     claimed  accepted .         .         .          claimed  claimed
completed     x        x        x         x         .          x        x
declined      x        x        x         x         .          x        x
ignored       x        x        x         x         .          x        x
abandoned     x        x        x         x         .          x        x
granted       .        .        accepted  .         .          .        .
taken         .        .        x         .         .          .        .
busy          .        .        x         .         .          .        .
cancelled     .        x        x         x         .          .        .
worker_left   .        x        x         x         .          .        .
done          .        x        x         x         .          .        .
displaced     .        x        .         x         .          .        .
changed       .        x        .         x         .          .        .
timed_out     .        x        .         .         .          .        .
undelivered   .        x        .         .         .          .        .
redone        .        x        .         .         .          .        .
"""
_GROUPS, *_ROWS = (line.split() for line in _TRANSITIONS.strip().splitlines())
_LEADS_TO = {
    (group, event): event if mark == "x" else mark
    for event, *marks in _ROWS
    for group, mark in zip(_GROUPS, marks, strict=True)
    if mark != "."
}
EVENTS = tuple(event for event, *_ in _ROWS)

# An outcome that is reported longer than this after its task expired is not looked for.
OUTCOME_LAG = timedelta(7)


def after(state: str, event: str) -> str:
    return _LEADS_TO.get((STATES[state].group, event), state)


def last_outcome_day(tasks: pl.DataFrame, at_the_earliest: date) -> date:
    """`tasks` is like the view."""
    return max([at_the_earliest, *wall_date(tasks["expires_at"]).sort()[-1:]]) + OUTCOME_LAG
