import numpy as np
import pytest

from tests.preferences.frames import DAY, city, evidence, fitted, table


@pytest.mark.parametrize("slot", [0, 12])
def test_matches_the_formula_computed_row_by_row(slot):
    rows = evidence(city()).window
    workers, categories = (sorted(set(rows[name])) for name in ("worker_id", "category"))
    near, all_day = np.zeros((2, len(workers), len(categories)))
    for worker, category, time in rows.select("worker_id", "category", "checked_in_at").rows():
        weight = 0.5 ** ((DAY - time.date()).days / 14) * (0.35 if time.weekday() >= 5 else 1)
        place = workers.index(worker), categories.index(category)
        all_day[place] += weight
        near[place] += weight * np.exp(-min((time.hour - slot) % 24, (slot - time.hour) % 24) / 1.2)
    usual = (all_day + 8 * near.sum(axis=0) / near.sum()) / (all_day.sum(axis=1, keepdims=True) + 8)
    expected = (near + 2 * usual) / (near.sum(axis=1, keepdims=True) + 2)
    assert table(fitted("frequency", city()), workers, categories)[:, :, slot] == pytest.approx(
        expected, abs=1e-6
    )
