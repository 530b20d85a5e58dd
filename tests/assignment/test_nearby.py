import numpy as np
import pytest

from pta_pipeline.assignment import nearby
from pta_pipeline.assignment.eligibility import Rules
from pta_pipeline.assignment.timing import Pairs
from tests.assignment.cases import crowd


@pytest.mark.parametrize("pairs_at_once", [10**6, 500], ids=["all at once", "by neighbourhood"])
@pytest.mark.parametrize(
    "place",
    [(40.7, -74, 0.3), (-17, 180, 0.2), (90, 0, 0.2), (10, 10, 0), (0, 0, 3)],
    ids=["city", "date line", "pole", "one spot", "countryside"],
)
def test_the_search_finds_every_eligible_pair(place, pairs_at_once, monkeypatch):
    monkeypatch.setattr(nearby, "_PAIRS_AT_ONCE", pairs_at_once)
    monkeypatch.setattr(nearby, "_WORKERS_PER_GROUP", 10)
    case = crowd("pta", 90, 80, *place)
    pairs = Pairs.joined(list(Rules(case.problem, case.settings).eligible(np.arange(90))))
    expected = [pair for pair in case.pairs() if case.obstacle(*pair) is None]
    assert expected
    assert sorted(zip(pairs.worker, pairs.task, strict=True)) == expected
    # Solvers count on each worker's pairs standing together.
    assert np.count_nonzero(np.diff(pairs.worker)) + 1 == len(set(pairs.worker))
