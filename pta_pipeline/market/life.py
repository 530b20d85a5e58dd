"""An offer's life: its states and their transitions, written down once.

The market, `dispatches.status`, `pta explain` and the report all go by this. Events are taken in the order
in which they happened, not in which they were ingested, so they may come late, twice and out of order.
"""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from pta_pipeline.market.offers import Offer


class State(NamedTuple):
    # What the views show.
    status: str
    # It takes one of the task's places.
    stands: bool
    # The pair is not offered again.
    bars: bool
    # The worker's answer, if there is one.
    is_yes: bool | None


STATES = {
    "new": State("", False, False, None),
    "offered": State("offered", True, True, None),
    "accepted": State("accepted", True, True, True),
    "completed": State("completed", True, True, True),
    "declined": State("declined", False, True, False),
    "ignored": State("ignored", False, True, False),
    "abandoned": State("abandoned", False, True, False),
    "timed_out": State("ignored", False, True, False),
    "cancelled": State("revoked", False, False, None),
    "displaced": State("revoked", False, False, None),
}
# How an offer can end without a word from its worker.
LAPSES = ("timed_out", "cancelled", "displaced")

# An event leads to the state of its own name where the row has an x, and otherwise changes nothing.
_TRANSITIONS = """
             offered  accepted  completed  declined  ignored  abandoned  timed_out  cancelled  displaced
new             x        x          x         x         x         x          .          .          .
offered         .        x          x         x         x         x          x          x          x
accepted        .        .          x         x         x         x          .          x          x
completed       .        .          .         .         .         .          .          .          .
declined        .        x          x         .         x         x          .          .          .
ignored         .        x          x         x         .         x          .          .          .
abandoned       .        x          x         x         x         .          .          .          .
timed_out       .        x          x         x         x         x          .          .          .
cancelled       x        .          x         x         x         x          .          .          .
displaced       x        x          x         x         x         x          .          .          .
"""
_EVENTS, *_ROWS = (line.split() for line in _TRANSITIONS.strip().splitlines())
_LEADS_ON = {
    (state, event)
    for state, *marks in _ROWS
    for event, mark in zip(_EVENTS, marks, strict=True)
    if mark == "x"
}
# Of events at one moment, an offer comes first and its lapse last.
ORDER = {event: 0 if event == "offered" else 2 if event in LAPSES else 1 for event in _EVENTS}

# An outcome that is reported longer than this after its task expired is not looked for.
OUTCOME_LAG = timedelta(7)

# When, and what.
Event = tuple[int, str]


def after(state: str, event: str) -> str:
    return event if (state, event) in _LEADS_ON else state


def just_before(moment_us: int) -> int:
    """A decision sees what happened before it.

    It must also see a time-out or cancellation at its very moment.
    """
    return moment_us - 1


def happened_us(state: str, since_us: int, offer: Offer) -> int:
    """The moment to show for a state, with `just_before` undone."""
    return since_us + (state in ("timed_out", "cancelled") and since_us > offer.decision_us)


def last_outcome_day(tasks: pl.DataFrame, at_the_earliest: date) -> date:
    """`tasks` is like the view."""
    return max([at_the_earliest, *tasks["expires_at"].dt.date().sort()[-1:]]) + OUTCOME_LAG


def own_events(offer: Offer) -> list[Event]:
    """What the record of an offer tells by itself."""
    lapse = [(offer.lapsed_us, offer.lapse)] if offer.lapse and offer.lapsed_us else []
    return [(offer.decision_us, "offered"), *lapse]


def last_state(
    offer: Offer, events: Iterable[Event], cancelled_us: int | None, offered_again_us: int | None
) -> tuple[str, int]:
    """Where one pair's events and its task's cancellation leave an offer, and since when."""
    every = [
        *own_events(offer),
        *(each for each in events if not offered_again_us or each[0] < offered_again_us),
    ]
    if cancelled_us is not None:
        every.append((max(just_before(cancelled_us), offer.decision_us), "cancelled"))
    state, since_us = "new", 0
    for at_us, event in sorted(every, key=lambda each: (each[0], ORDER[each[1]])):
        if after(state, event) != state:
            state, since_us = event, at_us
    return state, since_us
