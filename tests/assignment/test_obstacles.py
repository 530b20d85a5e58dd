import pytest
from hypothesis import given
from hypothesis import strategies as st

from pta_pipeline.assignment.obstacles import pair_reasons, task_obstacles
from tests.assignment.cases import cases, crowd

ORDER = [
    "out_of_range",
    "not_ready",
    "too_late",
    "past_due",
    "past_shift",
    "not_allowed",
    "barred",
    "full",
    "below_reserve",
    None,
]


def furthest(case):
    workers, tasks = range(len(case.problem.workers.ids)), range(len(case.problem.tasks.ids))
    return [max((case.obstacle(w, t) for w in workers), key=ORDER.index, default=ORDER[0]) for t in tasks]


@given(st.sampled_from(["selective", "spta", "tpta"]).flatmap(cases))
def test_reasons_are_those_worked_out_pair_by_pair(case):
    assert task_obstacles(*case.arguments).tolist() == furthest(case)
    for side, (name, rows) in enumerate([("worker", case.problem.workers), ("task", case.problem.tasks)]):
        for row in range(len(rows.ids)):
            reasons = pair_reasons(*case.arguments, **{name: row})
            pairs = [pair for pair in case.pairs() if pair[side] == row]
            assert reasons.select("worker", "task").rows() == pairs
            assert reasons["obstacle"].to_list() == [case.obstacle(*pair) for pair in pairs]
            assert reasons["cost"].to_list() == pytest.approx([case.cost(*pair) for pair in pairs])


def test_a_city_shows_every_obstacle():
    case = crowd("selective", 12, 400, 40, -74, 0.25)
    assert task_obstacles(*case.arguments).tolist() == furthest(case)
    assert set(furthest(case)) == set(ORDER) - {"not_ready", "past_due", "past_shift"}
