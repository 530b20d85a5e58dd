from datetime import timedelta

import polars as pl

from pta_pipeline.market.reserve import choose_reserve
from tests.town import DAY, at, small_city, task, worker


def trial(*successes):
    expected = list(map(float, successes))
    return pl.DataFrame(
        {"reserve": [0.0, 0.1, 0.25], "offers": [500, 250, 50], "expected_successes": expected}
    )


def test_days_are_summed_and_a_near_tie_goes_to_fewer_offers():
    assert choose_reserve([trial(90, 50, 10), trial(10, 48, 40)]) == 0.1
    assert choose_reserve([trial(90, 50, 10), trial(10, 45, 40)]) == 0.0


def test_no_evidence_gives_no_reserve():
    assert choose_reserve([]) == choose_reserve([trial(0, 0, 0)]) == 0.0


def test_the_reserve_does_not_depend_on_its_own_day(town):
    city = small_city()
    town.ingest(checkins=city.filter(pl.col("checked_in_at") < at("00:00")))
    with town.pipeline(algorithm="selective", reserve_days=2) as pipeline:
        assert pipeline.ensure("reserve", DAY).facts["reserve"] > 0
    with town.ingest(checkins=city).pipeline(algorithm="selective", reserve_days=2) as pipeline:
        assert pipeline.state("reserve", DAY) == "current"
        assert pipeline.fingerprint("reserve", DAY) != pipeline.fingerprint("reserve", DAY + timedelta(1))


def test_selective_wastes_far_fewer_offers_on_planted_habits(town):
    town.ingest(checkins=small_city(checkins=2500))
    for algorithm in ("pta", "selective"):
        town.replay(algorithm=algorithm, reserve_days=2)
    counts = "SELECT scenario, countif(success) won, countif(NOT success) lost FROM assignments GROUP BY 1"
    forced, chosen = town.sql(counts).sort("scenario").to_dicts()
    assert chosen["won"] > 0.9 * forced["won"]
    assert chosen["lost"] < 0.6 * forced["lost"]


def test_selective_still_dispatches_with_no_history(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)]).dispatch(
        "09:00", "09:10", algorithm="selective"
    )
    assert town.offers() == [("09:00", "a", "t")]
