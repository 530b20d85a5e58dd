"""Fits `acceptance`. Whatever could differ between platforms is learned from the earlier days themselves."""

from copy import deepcopy
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import expit

from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.preferences.acceptance.acceptance_model import HABIT_PREFIX, AcceptanceModel, familiarity
from pta_pipeline.preferences.acceptance.changes import outdated
from pta_pipeline.preferences.acceptance.link import STRAIGHT_LINK, fit_link, log_loss, tempered
from pta_pipeline.preferences.acceptance.places import Jobs
from pta_pipeline.preferences.acceptance.records import records
from pta_pipeline.preferences.acceptance.regression import Answers, Regression
from pta_pipeline.preferences.acceptance.signals import MEASURE_COUNT, PLACE, Signals
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.habits.blend import blend_days
from pta_pipeline.preferences.habits.frequency import fit_frequency
from pta_pipeline.preferences.offers import SATURDAY, Offers, Singles, coded_offers
from pta_pipeline.preferences.threads import one_blas_thread

Arrays = dict[str, NDArray[Any]]

# Of yeses, and of noes.
_FEWEST_TO_CALIBRATE = 30
# What is true of the whole crowd is learned from a sample of the workers with about this many rows.
_SAMPLE_ROWS = 100_000
_HELD_OUT_SHARE = 0.2
_HALF_LIVES_DAYS = (240.0, 60.0, 20.0, 7.0)
_SCALES_KM = (0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_PLACE_HALF_LIVES_DAYS = (28.0, 7.0, 2.0)
# Below this share of a worker's jobs, places are alike. Answers bear out less than a ranking can use.
_FLOOR_WITH_ANSWERS, _FLOOR_WITHOUT = 0.05, 1e-6
# Even a worker who has changed keeps some of their ways.
_LEAST_TRUST = 0.05


def fit_acceptance(evidence: Evidence, draw: np.random.Generator | None = None) -> AcceptanceModel:
    """With `draw`, a model of the last days themselves, for a simulator.

    Each worker's weights are then one draw from what they may be, and are held certain.
    """
    answered, visits = records(evidence, blend_days(evidence.settings))
    both = pl.concat([answered, visits])
    workers, categories = Axis(both["worker_id"]), Axis(both["category"])
    everything = coded_offers(
        both, workers, categories, evidence.timezone, local=evidence.settings.hours == "local"
    )
    is_yes, age_days = both["is_yes"].to_numpy(), both["age_days"].to_numpy()
    jobs = Jobs.of(everything.worker[is_yes], everything.place_km[is_yes], age_days[is_yes], len(workers))
    first = slice(len(answered))
    offers, is_yes, age_days = everything.take(first), is_yes[first], age_days[first]
    calibrated = min(is_yes.sum(), (~is_yes).sum()) >= _FEWEST_TO_CALIBRATE

    signals = Signals.of(offers, len(categories))
    model = AcceptanceModel(
        evidence.timezone,
        workers,
        categories,
        answers=np.array(len(answered)),
        calibrated=np.array(calibrated),
        is_weekend=np.array(evidence.day.isoweekday() >= SATURDAY),
        **asdict(signals),
        **_habits(evidence, visits, workers, categories),
    )
    stored = model._parameters
    stored["rare_pairs"] = np.union1d(model._pair_keys(offers), [-1])
    entries = model._entries(offers)
    design = signals.design(offers, np.zeros(len(is_yes), np.float32), model._habit(offers))
    answers = Answers(
        offers.worker,
        design,
        np.array(list(entries.values())).T,
        is_yes,
        age_days,
        signals.common[offers.category],
        np.ones(len(is_yes)),
    )
    fit = Regression(signals.kinds, len(workers), model._table_sizes())
    with one_blas_thread():
        is_sampled = _sample(offers.worker, len(workers))
        floor = _FLOOR_WITH_ANSWERS if calibrated else _FLOOR_WITHOUT
        scale_km, half_life_days = (
            _place_by_answers(jobs, offers, answers, deepcopy(fit), is_sampled)
            if calibrated
            else _place_by_jobs(jobs)
        )
        (shares,), counts = jobs.earlier_nearness(
            offers.worker, offers.place_km, age_days, half_life_days, [scale_km]
        )
        usual = _usual(shares, counts, floor)
        design[:, PLACE] = familiarity(shares, counts, floor, usual)
        posterior = _Posterior(answers, signals.common_count)
        link = STRAIGHT_LINK
        if calibrated:
            fit, link = _learn_crowd(
                fit, answers, is_sampled[offers.worker], _held_out(age_days, draw is None), posterior
            )
        for _ in range(2 if calibrated else 12 if len(is_yes) else 0):
            fit.improve(answers, "mean")
        if calibrated:
            _distrust_outdated(fit, answers)
            fit.improve(answers, "covariance")
        variances = posterior.variances(fit, answers, draw)
    changed = np.zeros(len(workers) + 1)
    np.maximum.at(changed, answers.worker, 1 - answers.trust)
    stored |= dict(zip(entries, fit.tables, strict=True)) | {
        "weights": fit.weights.astype(np.float32),
        "variances": variances.astype(np.float32),
        "changed": changed,
        "link": link,
        "half_life_days": np.array(fit.half_life_days),
        "place": np.array([scale_km, floor, usual]),
        "spots": jobs.spots(half_life_days),
    }
    return model


def _habits(evidence: Evidence, visits: pl.DataFrame, workers: Axis, categories: Axis) -> Arrays:
    settings = evidence.settings.model_copy(update={"history_weeks": evidence.settings.blend_history_weeks})
    checkins = visits.rename({"at": "checked_in_at", "task_id": "venue_id"})
    habits = fit_frequency(Evidence(checkins, evidence.day, evidence.timezone, settings))
    return {HABIT_PREFIX + name: array for name, array in habits._parameters.items()} | {
        "has_habits": habits._workers.codes(workers.names) >= 0,
        "is_habit": habits._categories.codes(categories.names) >= 0,
    }


def _sample(worker: Ints, worker_count: int) -> Flags:
    counts = np.bincount(worker, minlength=worker_count)
    order = np.random.default_rng(0).permutation(worker_count)
    is_sampled = np.zeros(worker_count, bool)
    is_sampled[order] = np.cumsum(counts[order]) - counts[order] < _SAMPLE_ROWS
    return is_sampled


def _place_by_jobs(jobs: Jobs) -> tuple[float, float]:
    """The scale and half-life under which earlier jobs best foretold where the next ones were."""
    some = jobs.of_workers(_sample(jobs.worker, jobs.worker_count))
    areas, likelihoods = np.square(_SCALES_KM)[:, None], []
    for half_life_days in _PLACE_HALF_LIVES_DAYS:
        shares, counts = some.earlier_nearness(
            some.worker, some.place_km, some.age_days, half_life_days, _SCALES_KM
        )
        # The constant is a job anywhere in a city, so that a few far ones cannot decide.
        likelihoods.append(np.log(shares[:, counts > 0] / areas + 1e-4).sum(axis=1))
    # With nothing to go by, about a kilometre.
    scores = np.array(likelihoods) - np.log(_SCALES_KM) ** 2
    fading, scale = np.unravel_index(scores.argmax(), scores.shape)
    return _SCALES_KM[scale], _PLACE_HALF_LIVES_DAYS[fading]


def _place_by_answers(
    jobs: Jobs, offers: Offers, answers: Answers, fit: Regression, is_sampled: Flags
) -> tuple[float, float]:
    """The scale at which familiarity best explains what a fit without it leaves over."""
    rows, half_life_days = is_sampled[answers.worker], _PLACE_HALF_LIVES_DAYS[0]
    some = answers.take(rows)
    for _ in range(3):
        fit.improve(some, "mean")
    left_over = some.is_yes - expit(fit.log_odds(some))
    shares, counts = jobs.of_workers(is_sampled).earlier_nearness(
        some.worker, offers.place_km[rows], some.age_days, half_life_days, _SCALES_KM
    )
    floor = _FLOOR_WITH_ANSWERS
    signals = np.array([familiarity(each, counts, floor, _usual(each, counts, floor)) for each in shares])
    # Each worker's keenness has already taken up their own mean.
    answered = np.bincount(some.worker).clip(1)
    signals -= np.array([np.bincount(some.worker, each) / answered for each in signals])[:, some.worker]
    best = np.argmax(signals @ left_over / np.sqrt((signals**2).sum(axis=1) + 1))
    return _SCALES_KM[best], half_life_days


def _usual(shares: Singles, counts: Singles, floor: float) -> float:
    """The mean log share of past offers. Without any, halfway from a strange place to the best known."""
    trust = counts / (counts + 1)
    return float((np.log(shares + floor) @ trust + np.log(floor) / 2) / (trust.sum() + 1))


class _Posterior:
    """How unsure the log odds are, for each worker and common category, over offers like the past ones."""

    def __init__(self, answers: Answers, common_count: int) -> None:
        # Keenness is the one signal that every offer has, even where there was none to learn from.
        plain = np.diag(np.arange(answers.design.shape[1]) == MEASURE_COUNT)
        designs = (answers.design[answers.common == code].astype(float) for code in range(common_count + 1))
        self._moments = np.array([((rows.T @ rows + plain) / (len(rows) + 1)).ravel() for rows in designs]).T

    def variances(self, fit: Regression, answers: Answers, draw: np.random.Generator | None = None) -> Floats:
        """Takes the last step of the fit."""
        variances = np.tile(fit.covariance.ravel() @ self._moments, (len(fit.weights), 1))
        for workers, doubt in fit.update_workers(answers):
            if draw is None:
                variances[workers] = doubt.reshape(len(workers), -1) @ self._moments
            else:
                noise = draw.standard_normal((*doubt.shape[:2], 1))
                fit.weights[workers] += (np.linalg.cholesky(doubt) @ noise)[:, :, 0]
                variances[workers] = 0
        return variances


def _held_out(age_days: Ints, is_forecast: bool) -> Flags:
    """The last days. A model of those days themselves holds out only every third of their answers."""
    is_late: Flags = age_days <= np.quantile(age_days, _HELD_OUT_SHARE)
    if is_forecast and is_late.mean() <= 0.5:
        return is_late
    is_late[np.arange(len(is_late)) % 3 > 0] = False
    return is_late


def _learn_crowd(
    fit: Regression, answers: Answers, is_sampled: Flags, is_late: Flags, posterior: _Posterior
) -> tuple[Regression, Floats]:
    """How workers differ, from the older answers; then the fading and the link that foretell the rest."""
    early, late = answers.take(is_sampled & ~is_late), answers.take(is_sampled & is_late)
    for _ in range(3):
        fit.improve(early, "mean")
    for _ in range(5):
        fit.improve(early, "variances")
    _distrust_outdated(fit, early)
    for _ in range(4):
        fit.improve(early, "covariance")
    best: tuple[float, Regression, Floats] | None = None
    for half_life_days in _HALF_LIVES_DAYS:
        fit = deepcopy(fit)
        fit.half_life_days = half_life_days
        fit.improve(early, "mean")
        variances = posterior.variances(fit, early)[late.worker, late.common]
        foretold = tempered(fit.log_odds(late), variances)
        loss = log_loss(foretold, late.is_yes)
        if best and loss > best[0]:
            break
        best = loss, fit, foretold
    assert best
    _, fit, foretold = best
    return fit, fit_link(foretold, late.is_yes)


def _distrust_outdated(fit: Regression, answers: Answers) -> None:
    """Call it once, on a fit that trusted all of `answers`."""
    chance = expit(fit.log_odds(answers))
    surprise, variance = answers.is_yes - chance, chance * (1 - chance)
    since = outdated(answers.worker, answers.common, answers.age_days, surprise, variance)
    answers.trust[:] = 1 - (1 - _LEAST_TRUST) * since
