import numpy as np
import pytest

from pta_pipeline.base.geo import haversine_km
from pta_pipeline.preferences.acceptance.places import Jobs, nearness
from pta_pipeline.preferences.offers import places_km


@pytest.mark.parametrize(("count", "tolerance"), [(60, 0.002), (600, 0.02)])
def test_nearness_is_the_faded_share_of_earlier_jobs_even_across_the_date_line(count, tolerance):
    random = np.random.default_rng(0)
    worker, age = random.integers(3, size=count), random.integers(1, 9, count)
    lat, lon = random.normal(-17, 0.01, count), random.normal(0, 0.01, count) % 360 - 180
    jobs = Jobs.of(worker, places_km(lat, lon), age, 3)
    kernel = (1 + (haversine_km(lat[:, None], lon[:, None], lat, lon) / 2) ** 2) ** -2
    own = (worker[:, None] == worker) * 0.5 ** (age / 5)
    earlier = own * (age > age[:, None]) * 2 ** (age[:, None] / 5)
    found = [
        nearness(jobs.spots(5), worker, places_km(lat, lon), [2]),
        jobs.earlier_nearness(worker, places_km(lat, lon), age, 5, [2]),
    ]
    for (shares, counts), weights in zip(found, (own, earlier), strict=True):
        assert counts == pytest.approx(weights.sum(axis=1), rel=1e-4)
        assert shares[0] == pytest.approx((weights * kernel).sum(axis=1) / counts.clip(1e-9), abs=tolerance)
