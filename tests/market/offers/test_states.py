"""The table of transitions, against the rules as the manual words them."""

import pytest

from pta_pipeline.market.offers.states import EVENTS, STATES, after

REFUSALS = {"declined", "ignored", "abandoned"}
HELD = {"offered", "accepted"}
ENDED_BY = {
    "offered": {
        "cancelled",
        "worker_left",
        "done",
        "displaced",
        "changed",
        "timed_out",
        "undelivered",
        "redone",
    },
    "accepted": {"cancelled", "worker_left", "done", "displaced", "changed"},
    "claimed": {"cancelled", "worker_left", "done", "taken", "busy"},
}


def expected(state, event):
    if state == "completed":
        return state
    if event in {"completed", *REFUSALS} or event in ENDED_BY.get(state, ()):
        return event
    if event in ("accepted", "picked_up"):
        return "accepted" if state in HELD else "claimed"
    return {("new", "offered"): "offered", ("claimed", "granted"): "accepted"}.get((state, event), state)


@pytest.mark.parametrize("state", STATES)
def test_every_transition(state):
    assert {event: after(state, event) for event in EVENTS} == {
        event: expected(state, event) for event in EVENTS
    }


def test_what_each_state_means():
    def those(holds):
        return {name for name, state in STATES.items() if holds(state)}

    assert those(lambda state: state.stands) == {"completed", *HELD}
    assert those(lambda state: state.bars) == {"completed", "timed_out", *HELD, *REFUSALS}
    assert those(lambda state: state.is_yes is False) == {"timed_out", *REFUSALS}
    assert those(lambda state: state.is_yes) == {"claimed", "accepted", "completed", "taken", "busy"}
    assert those(lambda state: state.status == "ignored") == {"ignored", "timed_out"}
