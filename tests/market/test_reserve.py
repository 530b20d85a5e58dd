from datetime import timedelta

import numpy as np
import polars as pl

from pta_pipeline.base.clock import to_us
from pta_pipeline.market.reserve import choose_reserve, with_fading_reserve
from pta_pipeline.market.step import Policy
from pta_pipeline.travel.legs import Straight
from tests.town import DAY, at, outcome, small_city, task, worker


def trial(*successes, expected=None):
    counts = {"offers": [500, 250, 50], "successes": successes, "expected": expected or successes}
    return pl.DataFrame({"reserve": [0.0, 0.1, 0.25], **counts}).cast(pl.Float64)


def test_real_successes_overrule_the_model_only_when_they_are_many():
    assert choose_reserve([trial(30, 20, 10, expected=[20, 30, 10])]) == 0.1
    assert choose_reserve([trial(3000, 2000, 1000, expected=[2000, 3000, 1000])]) == 0.0


def test_a_chosen_reserve_fades_as_the_task_ages(town):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 0, "09:00", "10:40")])
    with town.pipeline(algorithm="selective") as pipeline:
        market = pipeline.market.replayed(pipeline.load("market", DAY), DAY, Straight())
        policy = Policy(market, pipeline.model(DAY), with_fading_reserve(pipeline.settings, 0.2))
        policy.preference = lambda _: lambda rows, _: np.full(len(rows), 0.1)
        (offer,) = (offer for decision in policy.replay(pipeline.instances(DAY)) for offer in decision.offers)
    # 0.2 × (1 − 0.9 × age) falls below 0.1 after 56 of the 100 minutes.
    assert offer.decision_us == to_us(at("10:00"))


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


def test_a_days_trials_do_not_see_the_next_days_outcomes(town):
    def successes():
        with town.pipeline(algorithm="selective", last_chance_minutes=600) as pipeline:
            return pipeline.load("reserve_trials", DAY).frames["trials"]["successes"].to_list()

    town.ingest(
        workers=[worker("a", 0)], tasks=[task("t", 1)], outcomes=[outcome("a", "t", "24:00", "completed")]
    )
    assert set(successes()) == {0}
    town.ingest(outcomes=[outcome("a", "t", "23:59", "completed")])
    assert set(successes()) == {1}
