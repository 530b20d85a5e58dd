"""The model that a day's dispatch uses. Workers are waiting, so a failed fit must not stop it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.preferences.registry import model_spec
from pta_pipeline.settings import Settings
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.models import model_from
from pta_pipeline.stages.replay import chooses_reserve, with_reserve
from pta_pipeline.store.derived import Product
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.inputs.snapshot import SCHEMAS


@dataclass(frozen=True)
class DispatchModel:
    model: PreferenceModel
    # The day that it was fitted for; None if there is no model, and everyone counts as new.
    day: date | None
    # With the reserve filled in.
    settings: Settings
    warning: str | None = None


def dispatch_model(pipeline: Pipeline, day: date, *, fit: bool = True) -> DispatchModel:
    """The day's model, else the latest good one. Without `fit`, one is fitted only if none is stored."""
    cause = "has not been fitted"
    if fit or not next(_stored(pipeline, "preference_model", day), None):
        try:
            fitted, settings = pipeline.load("preference_model", day), pipeline.settings
            if chooses_reserve(settings):
                reserve = pipeline.ensure("reserve", day).facts["reserve"]
                settings = with_reserve(settings, reserve, fitted.facts["history_rows"])
            return DispatchModel(model_from(fitted, settings.model), day, settings)
        except Exception as error:
            cause = f"could not be fitted ({str(error).rstrip('.') or type(error).__name__})"
    model_day, model, history_rows = latest_model(pipeline, day)
    settings = pipeline.settings
    if chooses_reserve(settings):
        reserve = next((product.facts["reserve"] for _, product in _stored(pipeline, "reserve", day)), 0.0)
        settings = with_reserve(settings, reserve, history_rows)
    instead = f"uses the model of {model_day}" if model_day else "treats every worker as new"
    warning = None if model_day == day and not fit else f"The model for {day} {cause}, so dispatch {instead}."
    return DispatchModel(model, model_day, settings, warning)


def latest_model(pipeline: Pipeline, day: date | None) -> tuple[date | None, PreferenceModel, int]:
    """The newest stored model that has not seen `day`, with its own day and its rows of history."""
    for model_day, product in _stored(pipeline, "preference_model", day or date.min):
        return model_day, model_from(product, pipeline.settings.model), product.facts["history_rows"]
    nothing = Evidence(SCHEMAS["checkins"].to_frame(), date.today(), pipeline.timezone, pipeline.settings)
    return None, model_spec("avf").fit(nothing), 0


def _stored(pipeline: Pipeline, stage: str, day: date) -> Iterator[tuple[date, Product]]:
    """Intact products up to that day, newest first, current or not."""
    for earlier in reversed(pipeline.stored_days(stage)):
        key = pipeline.key(stage, earlier)
        with suppress(DamagedFileError):
            if earlier <= day and (record := pipeline.derived.record(key)) and record.facts:
                yield earlier, pipeline.derived.read(key, record)
