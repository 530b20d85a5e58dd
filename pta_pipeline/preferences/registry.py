"""The table of preference models."""

from collections.abc import Callable
from dataclasses import dataclass

from pta_pipeline.errors import unknown_name
from pta_pipeline.preferences.acceptance.acceptance_model import AcceptanceModel
from pta_pipeline.preferences.acceptance.fit import fit_acceptance
from pta_pipeline.preferences.evidence import Evidence, window_days
from pta_pipeline.preferences.habits.blend import blend_days, fit_blend
from pta_pipeline.preferences.habits.frequency import fit_frequency
from pta_pipeline.preferences.habits.habit_model import HabitModel
from pta_pipeline.preferences.lookup import LookupModel, fit_avf, fit_oracle
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.tucker.tucker_model import TuckerModel, fit_tucker

_WINDOW = ("history_weeks",)
_DECOMPOSITION = (
    "seed",
    "loss",
    "solver",
    "worker_rank",
    "category_rank",
    "lambda_ridge",
    "max_iterations",
    "tolerance",
)
_COUPLING = ("lambda_time", "lambda_category", "raw_time_context", "category_features")
_TENSORS = ("recent_tensor", "historical_tensor")

# The settings that change each stage of `Evidence`.
STAGE_SETTINGS: dict[str, tuple[str, ...]] = {
    "recent_tensor": (),
    "historical_tensor": _WINDOW,
    "time_context": _WINDOW,
    "category_context": (*_WINDOW, "category_features"),
    "hctd_model": (*_WINDOW, *_DECOMPOSITION, *_COUPLING),
}


@dataclass(frozen=True)
class ModelSpec:
    fit: Callable[[Evidence], PreferenceModel]
    model_class: type[PreferenceModel]
    # The stages of `Evidence` that the fit reads.
    needs: tuple[str, ...]
    # The settings that change the result.
    settings: tuple[str, ...]
    # How many days before the predicted one it reads.
    history_days: Callable[[PreferenceSettings], int] = window_days
    sees_the_day: bool = False
    # Whether it reads the answers of those days too.
    reads_answers: bool = False


def _fit_td(evidence: Evidence) -> TuckerModel:
    return fit_tucker([evidence.recent_tensor], None, evidence.timezone, evidence.settings)


def _fit_td_h(evidence: Evidence) -> TuckerModel:
    periods = [evidence.recent_tensor, evidence.historical_tensor]
    return fit_tucker(periods, None, evidence.timezone, evidence.settings)


MODELS: dict[str, ModelSpec] = {
    "hctd": ModelSpec(
        lambda known: known.hctd_model, TuckerModel, ("hctd_model",), STAGE_SETTINGS["hctd_model"]
    ),
    "td": ModelSpec(_fit_td, TuckerModel, ("recent_tensor",), _DECOMPOSITION, lambda _: 1),
    "td-h": ModelSpec(_fit_td_h, TuckerModel, _TENSORS, (*_WINDOW, *_DECOMPOSITION)),
    "avf": ModelSpec(fit_avf, LookupModel, _TENSORS, _WINDOW),
    "frequency": ModelSpec(fit_frequency, HabitModel, (), _WINDOW),
    "blend": ModelSpec(fit_blend, HabitModel, (), ("blend_history_weeks",), blend_days),
    "acceptance": ModelSpec(
        fit_acceptance, AcceptanceModel, (), ("blend_history_weeks",), blend_days, reads_answers=True
    ),
    "oracle": ModelSpec(fit_oracle, LookupModel, (), (), lambda _: 0, sees_the_day=True),
}


def model_spec(name: str) -> ModelSpec:
    if name not in MODELS:
        raise unknown_name("model", name, MODELS)
    return MODELS[name]
