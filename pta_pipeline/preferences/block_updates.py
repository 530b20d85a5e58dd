"""One sweep of exact ridge updates over W, S, T, O and V. No update can raise the objective."""

import numpy as np
import tensorly as tl
from tensorly.tenalg import multi_mode_dot

from pta_pipeline.arrays import Floats
from pta_pipeline.preferences.objective import Factors, Objective, onto_categories, onto_slots


def block_sweep(objective: Objective, factors: Factors) -> tuple[Factors, float]:
    """The updated factors and their loss."""
    ridge = objective.lambda_ridge
    gram = _gram(factors, 0)
    factors = factors._replace(workers=_ridge(gram, objective.tensor @ factors.profiles(), ridge))
    by_column = objective.tensor.T @ factors.workers
    folded = objective.folded(by_column)

    slots, features = factors.slots, factors.features
    gram = _gram(factors, 1) + objective.lambda_time * slots.T @ slots
    gram += objective.lambda_category * features @ features.T
    target = onto_categories(folded, factors) + objective.lambda_time * objective.time_context.T @ slots
    target += objective.lambda_category * objective.category_context @ features.T
    categories = _ridge(gram, target, ridge)
    factors = factors._replace(categories=categories)

    gram = _gram(factors, 2) + objective.lambda_time * categories.T @ categories
    target = onto_slots(folded, factors) + objective.lambda_time * objective.time_context @ categories
    factors = factors._replace(slots=_ridge(gram, target, ridge))

    projected = objective.projected(by_column, factors)
    weighted = objective.lambda_category * categories
    features = _ridge(weighted.T @ categories, objective.category_context.T @ weighted, ridge).T
    factors = factors._replace(core=_core(factors, projected, ridge), features=features)
    return factors, objective.zeros_value(factors, projected)


def _gram(factors: Factors, mode: int) -> Floats:
    grams = [factor.T @ factor for factor in factors.tucker().factors]
    gram: Floats = (
        tl.unfold(multi_mode_dot(factors.core, grams, skip=mode), mode) @ tl.unfold(factors.core, mode).T
    )
    return gram


def _core(factors: Factors, projected: Floats, ridge: float) -> Floats:
    values, bases = zip(
        *(np.linalg.eigh(factor.T @ factor) for factor in factors.tucker().factors), strict=True
    )
    rotated = multi_mode_dot(projected, bases, transpose=True)
    core: Floats = multi_mode_dot(rotated / (np.einsum("a,b,c->abc", *values) + ridge), bases)
    return core


def _ridge(gram: Floats, target: Floats, ridge: float) -> Floats:
    return target @ np.linalg.inv(gram + ridge * np.eye(len(gram)))
