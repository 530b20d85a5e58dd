"""A logistic regression in which each worker has their own weights, drawn from a crowd that is learned too.

    log odds = signals · the worker's weights + an entry from each table
    a worker's weights ~ Normal(the crowd's mean, the crowd's covariance)

The covariance is how similar workers share: it says what else those who like one thing tend to like.
Posteriors are Laplace's approximation, and variances follow MacKay's update of the marginal likelihood.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import expit

from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.preferences.acceptance.signals import KINDS
from pta_pipeline.preferences.offers import Singles
from pta_pipeline.preferences.tucker.tensors import paired_products

_ROWS_AT_ONCE, _WORKERS_AT_ONCE = 8192, 128
# Newton's method overshoots on a record of one kind of answer, unless a step is held to this in log odds.
_LONGEST_STEP, _LONGEST_CROWD_STEP = 3.0, 0.7
# How many well-known weights an assumed variance is worth, and workers an assumed lack of correlation.
_ASSUMED_WEIGHTS, _UNCORRELATED_WORKERS = 4.0, 8.0
_TABLE_SD = 0.4


@dataclass(frozen=True)
class Answers:
    """In order of worker."""

    worker: Ints
    design: Singles
    # (answers, tables): each answer's entry. Entry 0 stands for none, and stays 0.
    entries: Ints
    is_yes: Flags
    age_days: Ints
    # The category's place among the common ones.
    common: Ints
    # How far each answer still speaks for its worker, whatever its age.
    trust: Floats

    def take(self, rows: Flags) -> "Answers":
        return Answers(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def batches(self) -> list[tuple[Ints, Ints]]:
        """Workers with records of like length, and their rows, padded with −1."""
        workers, starts, counts = np.unique(self.worker, return_index=True, return_counts=True)
        order, batches = np.argsort(-counts, kind="stable"), []
        while len(order):
            longest = counts[order[0]]
            some, order = np.split(order, [np.clip(_ROWS_AT_ONCE // longest, 1, _WORKERS_AT_ONCE)])
            steps = np.arange(longest)
            batches.append(
                (workers[some], np.where(steps < counts[some, None], starts[some, None] + steps, -1))
            )
        return batches


class Regression:
    """The state of a fit. A worker without answers, and the last row, have the crowd's weights."""

    def __init__(self, kinds: list[str], worker_count: int, table_sizes: list[int]) -> None:
        self._kind = np.unique(kinds, return_inverse=True)[1]
        assumed = np.array([KINDS[kind][1:] for kind in kinds], float)
        self._assumed_mean, self._crowd_variance = assumed[:, 0], assumed[:, 1] ** 2
        self._assumed_variance = self._variance = assumed[:, 2] ** 2
        self.mean, self.covariance = self._assumed_mean, np.diag(self._variance)
        self.weights = np.tile(self.mean, (worker_count + 1, 1))
        self.tables = [np.zeros(size) for size in table_sizes]
        self._table_variances = [_TABLE_SD**2 for _ in table_sizes]
        self.half_life_days = 60.0

    def log_odds(self, answers: Answers) -> Floats:
        rows = np.arange(len(answers.worker))
        return paired_products(self.weights, answers.worker, answers.design, rows) + self._offsets(answers)

    def improve(self, answers: Answers, learn: Literal["mean", "variances", "covariance"]) -> None:
        """One Newton step for everything. `learn` says how much of the crowd's distribution follows."""
        workers = np.unique(answers.worker)
        doubt = sum((each.sum(axis=0) for _, each in self.update_workers(answers)), 0 * self.covariance)
        self._update_tables(answers, learn != "mean")
        # The scatter that the fitted weights should have, if the covariance is right.
        expected = len(workers) * self.covariance - doubt
        precision, own = np.linalg.inv(self.covariance), self.weights[workers] - self.mean
        slope = precision @ own.sum(axis=0) - (self.mean - self._assumed_mean) / self._crowd_variance
        step = np.linalg.solve(precision @ expected @ precision + np.diag(1 / self._crowd_variance), slope)
        moved = answers.design @ step.astype(np.float32)
        step /= max(1, np.sqrt(moved @ moved / max(1, len(moved))) / _LONGEST_CROWD_STEP)
        self.mean = self.mean + step
        if len(workers):
            own -= expected @ precision @ step / len(workers)
        if learn == "variances":
            self._update_variances(own, expected)
        elif learn == "covariance":
            self._update_covariance(own, expected)
        self.weights[np.setdiff1d(np.arange(len(self.weights)), workers)] = self.mean

    def update_workers(self, answers: Answers) -> Iterator[tuple[Ints, Floats]]:
        """A Newton step for each worker. Yields workers, and the covariance of each one's weights."""
        offsets, fading = self._offsets(answers), self._fading(answers)
        precision = np.linalg.inv(self.covariance)
        for workers, rows in answers.batches:
            design, weight, weights = answers.design[rows], fading[rows] * (rows >= 0), self.weights[workers]
            chance = expit(offsets[rows] + _times(design, weights))
            scaled = design * np.sqrt(weight * chance * (1 - chance), dtype=np.float32)[:, :, None]
            doubt = self._posterior_covariance(scaled, precision)
            slope = _times(design.mT, weight * (answers.is_yes[rows] - chance))
            step = (doubt @ (slope - (weights - self.mean) @ precision)[:, :, None])[:, :, 0]
            longest = np.abs(_times(design, step) * (rows >= 0)).max(axis=1, keepdims=True)
            self.weights[workers] = weights + step / np.maximum(1, longest / _LONGEST_STEP)
            yield workers, doubt

    def _posterior_covariance(self, scaled: Singles, precision: Floats) -> Floats:
        count, width = scaled.shape[1:]
        exact = scaled.astype(np.float64)
        if 2 * count > width:
            return np.asarray(np.linalg.inv(exact.mT @ exact + precision), np.float64)
        # For a short record, Woodbury's identity leaves a smaller matrix to invert.
        spread = exact @ self.covariance
        learned: Floats = spread.mT @ (np.linalg.inv(spread @ exact.mT + np.eye(count)) @ spread)
        return np.asarray(self.covariance - learned, np.float64)

    def _fading(self, answers: Answers) -> Floats:
        """Counted from the newest answer: a pause in the whole log is no reason to forget it."""
        ages: Ints = answers.age_days - answers.age_days.min(initial=2**31)
        return answers.trust * 0.5 ** (ages / self.half_life_days)

    def _offsets(self, answers: Answers) -> Floats:
        values = (table[entry] for table, entry in zip(self.tables, answers.entries.T, strict=True))
        return sum(values, np.zeros(len(answers.worker)))

    def _update_tables(self, answers: Answers, learns_variance: bool) -> None:
        log_odds, fading = self.log_odds(answers), self._fading(answers)
        for number, (table, entry) in enumerate(zip(self.tables, answers.entries.T, strict=True)):
            chance, variance = expit(log_odds), self._table_variances[number]
            known = np.bincount(entry, fading * chance * (1 - chance), len(table))
            slope = np.bincount(entry, fading * (answers.is_yes - chance), len(table)) - table / variance
            step = (slope / (known + 1 / variance)).clip(-1, 1)
            step[0] = 0
            table += step
            log_odds += step[entry]
            if learns_variance:
                settled = np.sum(known[1:] / (known[1:] + 1 / variance))
                squares = table @ table + _ASSUMED_WEIGHTS * _TABLE_SD**2
                self._table_variances[number] = squares / (settled + _ASSUMED_WEIGHTS)

    def _update_variances(self, own: Floats, expected: Floats) -> None:
        """One variance for each kind of signal."""
        squares = np.bincount(self._kind, (own**2).sum(axis=0))[self._kind]
        settled = np.bincount(self._kind, expected.diagonal() / self._variance)[self._kind]
        self._variance = (squares + _ASSUMED_WEIGHTS * self._assumed_variance) / (settled + _ASSUMED_WEIGHTS)
        self.covariance = np.diag(self._variance)

    def _update_covariance(self, own: Floats, expected: Floats) -> None:
        """Stretch it wherever the fitted weights scatter more than they should."""
        root = np.linalg.cholesky(self.covariance)
        whiten = np.linalg.inv(root)
        seen = own.T @ own + _UNCORRELATED_WORKERS * np.diag(self._variance)
        values, vectors = np.linalg.eigh(
            whiten @ (expected + _UNCORRELATED_WORKERS * self.covariance) @ whiten.T
        )
        stretch = root @ (vectors / np.sqrt(values)) @ vectors.T @ whiten
        covariance = stretch @ seen @ stretch.T
        self.covariance = (covariance + covariance.T) / 2


def _times(matrices: Singles, vectors: Floats) -> Floats:
    return (matrices @ vectors.astype(np.float32)[:, :, None])[:, :, 0].astype(np.float64)
