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
from pta_pipeline.workflows.dispatch.travel_choice import LiveTravel


@dataclass(frozen=True)
class DispatchModel:
    model: PreferenceModel
    # The day that it was fitted for; None if there is no model, and everyone counts as new.
    day: date | None
    # With the reserve filled in.
    settings: Settings
    travel: LiveTravel
    warning: str | None = None


def dispatch_model(pipeline: Pipeline, day: date, *, fit: bool = True) -> DispatchModel:
    """The day's model, else the latest good one. Without `fit`, only what is not stored at all is made."""
    settings, cause, travel = pipeline.settings, "has not been fitted", LiveTravel(pipeline, day)
    stages = ["preference_model", *["reserve"] * chooses_reserve(settings)]
    if fit or any(_is_lacking(pipeline, stage, day) for stage in stages):
        try:
            fitted = pipeline.load("preference_model", day)
            if "reserve" in stages:
                reserve = pipeline.ensure("reserve", day).facts["reserve"]
                settings = with_reserve(settings, reserve, fitted.facts["history_rows"])
            return DispatchModel(model_from(fitted, settings.model), day, settings, travel)
        except Exception as error:
            cause = f"could not be fitted ({str(error).rstrip('.') or type(error).__name__})"
    model_day, model, history_rows = latest_model(pipeline, day)
    instead = f"uses the model of {model_day}" if model_day else "treats every worker as new"
    warnings = (
        [] if model_day == day and not fit else [f"The model for {day} {cause}, so dispatch {instead}."]
    )
    if "reserve" in stages:
        reserves = ((each, product.facts["reserve"]) for each, product in _stored(pipeline, "reserve", day))
        reserve_day, reserve = next(reserves, (None, 0.0))
        settings = with_reserve(settings, reserve, history_rows)
        if reserve_day != day:
            instead = f"that of {reserve_day}" if reserve_day else "0"
            warnings.append(f"The reserve for {day} {cause}, so dispatch uses {instead}.")
    return DispatchModel(model, model_day, settings, travel, " ".join(warnings) or None)


def _is_lacking(pipeline: Pipeline, stage: str, day: date) -> bool:
    """Nothing is stored, or `pta forget` has emptied the newest, which may leave only a very old one."""
    days = [earlier for earlier in pipeline.stored_days(stage) if earlier <= day]
    with suppress(DamagedFileError):
        if days and (newest := pipeline.derived.record(pipeline.key(stage, days[-1]))) and not newest.facts:
            return True
    return not next(_stored(pipeline, stage, day), None)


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
