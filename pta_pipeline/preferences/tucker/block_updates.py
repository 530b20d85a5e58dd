"""Sweeps of ridge updates over W, S, T, O and V in turn. No update can raise the objective."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import tensorly as tl
from scipy.sparse.linalg import LinearOperator, cg
from tensorly.tenalg import mode_dot, multi_mode_dot

from pta_pipeline.base.arrays import Floats
from pta_pipeline.preferences.tucker.objective import Factors, Objective, onto_categories, onto_slots

# Under the observed loss, a larger core is improved by conjugate gradients instead of being solved for.
_LARGEST_SOLVED_CORE = 512
_CORE_STEPS = 25


def block_updates(objective: Objective, factors: Factors) -> Iterator[tuple[Factors, float]]:
    """The factors and their loss after each sweep."""
    sweeper = _Zeros(objective) if objective.loss == "zeros" else _Observed(objective)
    while True:
        factors, loss = sweeper.sweep(factors)
        yield factors, loss


class _Sweeper(ABC):
    """The losses differ in their normal equations: one matrix per factor, or one per row."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def sweep(self, factors: Factors) -> tuple[Factors, float]:
        objective = self.objective
        times, features = objective.time_context, objective.category_context
        profiles = factors.profiles()
        workers = self._solved(self._worker_grams(profiles), objective.tensor @ profiles)
        factors = _balanced(factors._replace(workers=workers))
        by_column = objective.tensor.T @ factors.workers
        folded, moments = objective.folded(by_column), self._moments(factors.workers)

        slots, loadings = (
            objective.lambda_time * factors.slots,
            objective.lambda_category * factors.features.T,
        )
        grams = self._grams(moments, factors, 1) + factors.slots.T @ slots + factors.features @ loadings
        target = onto_categories(folded, factors) + times.T @ slots + features @ loadings
        factors = factors._replace(categories=self._solved(grams, target))

        categories = objective.lambda_time * factors.categories
        grams = self._grams(moments, factors, 2) + factors.categories.T @ categories
        factors = factors._replace(
            slots=self._solved(grams, onto_slots(folded, factors) + times @ categories)
        )

        categories = objective.lambda_category * factors.categories
        factors = factors._replace(
            features=self._solved(factors.categories.T @ categories, features.T @ categories).T
        )
        projected = objective.projected(by_column, factors)
        factors = factors._replace(core=self._core(moments, factors, projected))
        return factors, objective.value(factors, projected)

    def _solved(self, grams: Floats, target: Floats) -> Floats:
        """The rows r with r (G + λ3 I) = target, for one matrix G or one per row."""
        grams = grams + self.objective.lambda_ridge * np.eye(grams.shape[-1])
        if grams.ndim == 2:
            return target @ np.linalg.inv(grams)
        return np.asarray(np.linalg.solve(grams, target[..., None])[..., 0], np.float64)

    @abstractmethod
    def _worker_grams(self, profiles: Floats) -> Floats: ...

    @abstractmethod
    def _moments(self, workers: Floats) -> Floats:
        """The sum of w wᵀ over the workers whose entries count."""

    @abstractmethod
    def _grams(self, moments: Floats, factors: Factors, mode: int) -> Floats:
        """The tensor's part of the normal matrices of S (mode 1) or T (mode 2)."""

    @abstractmethod
    def _core(self, moments: Floats, factors: Factors, projected: Floats) -> Floats: ...


class _Zeros(_Sweeper):
    def _worker_grams(self, profiles: Floats) -> Floats:
        return profiles.T @ profiles

    def _moments(self, workers: Floats) -> Floats:
        return workers.T @ workers

    def _grams(self, moments: Floats, factors: Factors, mode: int) -> Floats:
        other = factors.slots if mode == 1 else factors.categories
        weighted = multi_mode_dot(factors.core, [moments, other.T @ other], modes=[0, 3 - mode])
        gram: Floats = tl.unfold(weighted, mode) @ tl.unfold(factors.core, mode).T
        return gram

    def _core(self, moments: Floats, factors: Factors, projected: Floats) -> Floats:
        """The normal matrix is the Kronecker product of three Grams, so their eigenvectors diagonalise it."""
        grams = (moments, factors.categories.T @ factors.categories, factors.slots.T @ factors.slots)
        values, bases = zip(*map(np.linalg.eigh, grams), strict=True)
        scale = np.einsum("a,b,c->abc", *values).clip(0) + self.objective.lambda_ridge
        core: Floats = multi_mode_dot(multi_mode_dot(projected, bases, transpose=True) / scale, bases)
        return core


class _Observed(_Sweeper):
    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        self._mask = objective.with_values(np.ones(objective.tensor.nnz))

    def _worker_grams(self, profiles: Floats) -> Floats:
        rank = profiles.shape[1]
        return np.reshape(self._mask @ _outers(profiles), (-1, rank, rank))

    def _moments(self, workers: Floats) -> Floats:
        """(M, K, R²)"""
        return self.objective.folded(self._mask.T @ _outers(workers))

    def _grams(self, moments: Floats, factors: Factors, mode: int) -> Floats:
        other = factors.slots if mode == 1 else factors.categories
        bases = np.tensordot(other, factors.core, (1, 3 - mode))
        rank = other.shape[1]
        # Summed one worker factor at a time, which keeps the largest array at (slots or categories, R, C, C).
        moments = moments if mode == 1 else moments.transpose(1, 0, 2)
        moments = moments.reshape(*moments.shape[:2], len(factors.core), -1)
        grams = np.zeros((len(moments), rank, rank))
        for row in range(len(factors.core)):
            grams += np.tensordot(moments[:, :, row], bases[:, row, None, :, None] * bases[:, :, None, :], 2)
        return grams

    def _core(self, moments: Floats, factors: Factors, projected: Floats) -> Floats:
        shape, size = factors.core.shape, factors.core.size
        if size <= _LARGEST_SOLVED_CORE:
            by_slot = np.tensordot(_outers(factors.categories), moments, (0, 0))
            paired = np.tensordot(by_slot, _outers(factors.slots), (1, 0)).transpose(1, 0, 2)
            gram = paired.reshape(np.repeat(shape, 2)).transpose(0, 2, 4, 1, 3, 5).reshape(1, size, size)
            return self._solved(gram, projected.reshape(1, size)).reshape(shape)
        objective = self.objective

        def times_normal_matrix(core: Floats) -> Floats:
            profiles = factors._replace(core=core.reshape(shape)).profiles()
            entries = objective.with_values(objective.reconstructed_entries(factors.workers, profiles))
            return (
                objective.projected(entries.T @ factors.workers, factors).ravel()
                + objective.lambda_ridge * core
            )

        normal_matrix = LinearOperator((size, size), times_normal_matrix, dtype=np.float64)
        core, _ = cg(normal_matrix, projected.ravel(), factors.core.ravel(), maxiter=_CORE_STEPS)
        return core.reshape(shape)


def _outers(rows: Floats) -> Floats:
    """Each row's outer product with itself, flattened."""
    outers: Floats = np.einsum("na,nb->nab", rows, rows).reshape(len(rows), -1)
    return outers


def _balanced(factors: Factors) -> Factors:
    """The same tensor with the least ‖W‖² + ‖O‖², which the ridge updates alone would only creep towards."""
    values, basis = np.linalg.eigh(factors.workers.T @ factors.workers)
    if values[0] <= 1e-12 * values[-1]:
        return factors
    core = tl.unfold(mode_dot(factors.core, (basis * np.sqrt(values)).T, 0), 0)
    squares, turn = np.linalg.eigh(core @ core.T)
    if squares[0] <= 1e-12 * squares[-1]:
        return factors
    workers = factors.workers @ (basis / np.sqrt(values) @ turn * squares**0.25)
    return factors._replace(
        workers=workers, core=((turn / squares**0.25).T @ core).reshape(factors.core.shape)
    )
