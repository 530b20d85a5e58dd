"""HCTD's objective and gradient, from the tensor's non-zero entries alone.

    ½‖X − O ×₁ W ×₂ S ×₃ T‖² + λ1/2 ‖Y − T Sᵀ‖² + λ2/2 ‖Z − S V‖² + λ3/2 (‖O‖² + ‖W‖² + ‖S‖² + ‖T‖² + ‖V‖²)

There are N workers, M categories, K slots and Q features; R is the worker rank and C the category rank.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import tensorly as tl
from scipy.sparse import csr_array
from tensorly.tenalg import multi_mode_dot
from tensorly.tucker_tensor import TuckerTensor

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.preferences.settings import Loss
from pta_pipeline.preferences.tucker.tensors import paired_products


class Factors(NamedTuple):
    core: Floats  # O (R, C, C)
    workers: Floats  # W (N, R)
    categories: Floats  # S (M, C)
    slots: Floats  # T (K, C)
    features: Floats  # V (C, Q)

    def tucker(self) -> TuckerTensor:
        return TuckerTensor((self.core, [self.workers, self.categories, self.slots]))

    def profiles(self) -> Floats:
        """(M·K, R): O ×₂ S ×₃ T, the category-by-slot table of each latent worker."""
        by_slot = np.tensordot(self.slots, self.core, (1, 2)).transpose(2, 0, 1)
        return np.reshape(self.categories @ tl.unfold(by_slot, 0), (-1, len(self.core)))


@dataclass(frozen=True)
class Objective:
    tensor: csr_array  # X unfolded along the workers (N, M·K)
    time_context: Floats  # Y (K, M)
    category_context: Floats  # Z (M, Q)
    loss: Loss
    lambda_time: float
    lambda_category: float
    lambda_ridge: float

    @cached_property
    def entry_workers(self) -> Ints:
        return np.repeat(np.arange(self.tensor.shape[0]), np.diff(self.tensor.indptr))

    def with_values(self, values: Floats) -> csr_array:
        """Other values at the places of X's entries."""
        return csr_array((values, self.tensor.indices, self.tensor.indptr), self.tensor.shape)

    def reconstructed_entries(self, workers: Floats, profiles: Floats) -> Floats:
        return paired_products(workers, self.entry_workers, profiles, self.tensor.indices)

    def folded(self, by_column: Floats) -> Floats:
        """(M·K, width) as (M, K, width)."""
        return by_column.reshape(*self.time_context.T.shape, -1)

    def value(self, factors: Factors, projected: Floats | None = None) -> float:
        """`projected` is X ×₁ Wᵀ ×₂ Sᵀ ×₃ Tᵀ, for a caller that has it already."""
        entries = self.tensor.data
        if self.loss == "observed":
            misfit = _squares(entries - self.reconstructed_entries(factors.workers, factors.profiles()))
        else:
            if projected is None:
                projected = self.projected(self.tensor.T @ factors.workers, factors)
            core, sides = factors.tucker()
            weighted = multi_mode_dot(core, [side.T @ side for side in sides])
            misfit = _squares(entries) + float(np.vdot(core, weighted - 2 * projected))
        return (misfit + self._penalties(factors)) / 2

    def projected(self, by_column: Floats, factors: Factors) -> Floats:
        """(M·K, R) taken to the core's shape through S and T."""
        by_slot = np.tensordot(factors.categories, self.folded(by_column), (0, 0))
        return np.tensordot(by_slot, factors.slots, (1, 0)).transpose(1, 0, 2)

    def gradient(self, factors: Factors) -> Factors:
        _, workers, categories, slots, features = factors
        profiles = factors.profiles()
        if self.loss == "zeros":
            for_workers = workers @ (profiles.T @ profiles) - self.tensor @ profiles
            for_profiles = profiles @ (workers.T @ workers) - self.tensor.T @ workers
        else:
            misfit = self.with_values(self.reconstructed_entries(workers, profiles) - self.tensor.data)
            for_workers, for_profiles = misfit @ profiles, misfit.T @ workers
        time_misfit = self.lambda_time * (slots @ categories.T - self.time_context)
        feature_misfit = self.lambda_category * (categories @ features - self.category_context)
        folded = self.folded(for_profiles)
        slopes = Factors(
            self.projected(for_profiles, factors),
            for_workers,
            onto_categories(folded, factors) + time_misfit.T @ slots + feature_misfit @ features.T,
            onto_slots(folded, factors) + time_misfit @ categories,
            categories.T @ feature_misfit,
        )
        return Factors(
            *(slope + self.lambda_ridge * part for slope, part in zip(slopes, factors, strict=True))
        )

    def _penalties(self, factors: Factors) -> float:
        return (
            self.lambda_time * _squares(self.time_context - factors.slots @ factors.categories.T)
            + self.lambda_category * _squares(self.category_context - factors.categories @ factors.features)
            + self.lambda_ridge * sum(map(_squares, factors))
        )


def onto_categories(folded: Floats, factors: Factors) -> Floats:
    """(M, K, R) contracted with T and O, leaving (M, C)."""
    by_slot = np.tensordot(factors.slots, factors.core, (1, 2))
    return np.tensordot(folded, by_slot, 2)


def onto_slots(folded: Floats, factors: Factors) -> Floats:
    """(M, K, R) contracted with S and O, leaving (K, C)."""
    return np.tensordot(np.tensordot(factors.categories, folded, (0, 0)), factors.core, ((0, 2), (1, 0)))


def _squares(array: Floats) -> float:
    return float(np.vdot(array, array))
