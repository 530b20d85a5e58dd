from dataclasses import fields
from datetime import timedelta

import numpy as np

from pta_pipeline.preferences.habits.visits import Visits
from tests.preferences.frames import DAY, checkins, city, evidence, visit


def test_a_worked_example():
    frame = checkins(
        visit("a", "Bar", 4, 20, venue="x"),
        visit("a", "Bar", 2, 20.6, venue="x"),
        visit("a", "Bar", 2, 22, venue="y"),
        visit("a", "Gym", 2, 20.1),
    )
    visits = Visits.of(evidence(frame).window)
    assert visits.half_hour.tolist() == [41, 44, 40, 40]
    assert visits.weekend.tolist() == [False, False, True, False]
    assert visits.day_part.tolist() == [0.5, 0.5, 1, 1]
    assert visits.hour_part.tolist() == [0.5, 1, 1, 0.5]
    assert visits.return_age_days.tolist() == [2, 0, 2, 0]
    assert visits.per_pair(visits.day_part).tolist() == [2, 1]


def test_going_back_leaves_no_trace_of_later_days():
    rewound = Visits.of(evidence(city()).history(99)).days_earlier(5)
    then = Visits.of(evidence(city(), DAY - timedelta(5)).history(99))

    def rows(visits):
        columns = {field.name: getattr(visits, field.name) for field in fields(Visits)[1:]}
        columns["worker"] = np.unique(visits.worker, return_inverse=True)[1]
        columns["return_age_days"] = visits.return_age_days.clip(0)
        return sorted(zip(*columns.values(), strict=True))

    assert rows(rewound) == rows(then)
