"""Chances come true as often as they say, also where the regression alone would not."""

import numpy as np
import pytest
from scipy.special import expit

from pta_pipeline.preferences.acceptance.link import fit_link, linked, tempered
from tests.preferences.acceptance.planted import answer, answers, learned
from tests.preferences.frames import offers


def test_short_records_are_promised_neither_more_nor_less_than_comes_true():
    random, workers = np.random.default_rng(0), [f"w{n}" for n in range(2000)]
    keenness = expit(random.normal(0, 2.5, len(workers)))
    rows = [
        answer(worker, None, day, bool(random.random() < own))
        for worker, own in zip(workers, keenness, strict=True)
        for day in range(1, 6)
    ]
    chances = learned(answers(*rows)).predict_offers(offers(worker_id=workers, category=None))
    assert np.polyfit(chances, keenness, 1)[0] == pytest.approx(1, abs=0.04)


def test_a_record_that_foretells_little_of_later_days_promises_little():
    """Keenness is drawn anew for the last days, which only shows if they are held out."""
    random = np.random.default_rng(0)
    keenness = random.choice([0.1, 0.9], (200, 2))
    rows = [
        answer(f"w{n}", None, day, bool(random.random() < keenness[n, int(day <= 2)]))
        for n in range(200)
        for day in [*range(1, 11)] * 2
    ]
    chances = learned(answers(*rows)).predict_offers(
        offers(worker_id=[f"w{n}" for n in range(200)], category=None)
    )
    assert chances == pytest.approx(0.5, abs=0.2)


def test_tempering_gives_the_mean_chance_of_uncertain_log_odds():
    log_odds, variance = np.array([-3.0, 1.0, 2.0]), np.array([4.0, 0.0, 9.0])
    drawn = np.random.default_rng(0).normal(log_odds, np.sqrt(variance), (20_000, 3))
    assert expit(tempered(log_odds, variance)) == pytest.approx(expit(drawn).mean(axis=0), abs=0.015)


def test_a_stranger_is_promised_the_crowds_share_and_not_its_typical_workers():
    random = np.random.default_rng(0)
    keenness = expit(random.normal(2, 2, 300))
    rows = [
        answer(f"w{n}", None, day, bool(random.random() < keenness[n]))
        for n in range(300)
        for day in range(1, 16)
    ]
    chance = learned(answers(*rows)).predict_offers(offers(worker_id="new", category=None))
    assert chance == pytest.approx(keenness.mean(), abs=0.05)


def test_the_link_keeps_rankings_even_where_later_days_reverse_them():
    random = np.random.default_rng(0)
    log_odds = random.normal(0, 2, 2000)
    link = fit_link(log_odds, random.random(len(log_odds)) < expit(-log_odds))
    assert (np.diff(linked(link, np.linspace(-5, 5, 21))) > 0).all()


def test_a_few_answers_bend_the_link_little():
    link = fit_link(np.zeros(4), np.ones(4, bool))
    assert linked(link, np.zeros(1)) == pytest.approx(0.5, abs=0.05)
