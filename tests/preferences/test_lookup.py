import pytest

from tests.preferences.frames import checkins, fitted, visit


def test_avf_keeps_recent_entries_and_fills_the_rest_with_the_slots_mean():
    frame = checkins(
        *(visit("a", "Coffee", 1, hour) for hour in (8, 8.1, 8.2)),
        visit("a", "Bar", 1, 8.3),
        visit("b", "Bar", 4, 8),
    )
    preferences = fitted("avf", frame).predict(list("aabb"), ["Coffee", "Bar", "Bar", "Bar"], [8, 8, 8, 9])
    assert preferences == pytest.approx([0.75, 0.25, (0.75 + 0.25 + 1) / 3, 0])


def test_the_oracle_gives_1_to_exactly_what_happens_that_day():
    frame = checkins(
        visit("a", "Coffee", 0, 8),
        visit("a", "Bar", 0, 8.5),
        visit("a", "Bar", 1, 9),
        visit("a", "Bar", -1, 9),
    )
    preferences = fitted("oracle", frame).predict(list("aaab"), ["Coffee", "Bar", "Bar", "Bar"], [8, 8, 9, 8])
    assert preferences.tolist() == [1, 1, 0, 0]
