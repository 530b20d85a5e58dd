"""The stages from history to a day's preference model, and its quality on that day."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import partial
from typing import TYPE_CHECKING

import polars as pl

from pta_pipeline.errors import PtaError
from pta_pipeline.evaluation.prediction import calibration, prediction_quality
from pta_pipeline.pipeline.category_features import features_digest, read_features
from pta_pipeline.pipeline.sources import ONE_DAY
from pta_pipeline.pipeline.stage import Stage
from pta_pipeline.preferences.catalog import STAGE_SETTINGS, model_spec
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.settings import Settings
from pta_pipeline.store.derived import Product

if TYPE_CHECKING:
    from pta_pipeline.pipeline.engine import Pipeline

TENSOR_STAGES = ("recent_tensor", "historical_tensor", "time_context", "category_context")


def model_from(product: Product, name: str) -> PreferenceModel:
    return model_spec(name).model_class._from_arrays(product.arrays)


def days_back(stage: str, settings: Settings) -> tuple[int, int]:
    """The furthest and the nearest day of history that a stage reads, counted back from its own."""
    if stage == "preference_model":
        spec = model_spec(settings.model)
        return spec.history_days(settings), 0 if spec.sees_the_day else 1
    furthest = 7 * settings.history_weeks + 1
    windows = {
        "recent_tensor": (1, 1),
        "historical_tensor": (furthest, 2),
        "prediction_quality": (furthest, 0),
    }
    return windows.get(stage, (furthest, 1))


def _window(stage: str, pipeline: "Pipeline", day: date) -> tuple[date, date]:
    furthest, nearest = days_back(stage, pipeline.settings)
    return day - timedelta(furthest), day - timedelta(nearest)


def _reads(stage: str, pipeline: "Pipeline", day: date) -> list[str]:
    digests = pipeline.sources.history_digest(*_window(stage, pipeline, day))
    if stage == "category_context":
        digests.append(features_digest(pipeline.folder, pipeline.settings))
    return digests


def _evidence(pipeline: "Pipeline", day: date, history: pl.DataFrame, stored: Sequence[str]) -> Evidence:
    evidence = Evidence(history, day, pipeline.timezone, pipeline.settings)
    for stage in stored:
        product = pipeline.load(stage, day)
        setattr(
            evidence,
            stage,
            product.frames["entries"] if stage in TENSOR_STAGES else model_from(product, "hctd"),
        )
    return evidence


def _build_tensor(stage: str, pipeline: "Pipeline", day: date) -> Product:
    history = pipeline.sources.history(*_window(stage, pipeline, day))
    features = read_features(pipeline.folder, pipeline.settings) if stage == "category_context" else None
    entries: pl.DataFrame = getattr(
        Evidence(history, day, pipeline.timezone, pipeline.settings, features), stage
    )
    return Product({"entries": entries}, facts={"rows": len(entries)})


def _model_product(model: PreferenceModel, day: date, **facts: int) -> Product:
    diagnostics = model._diagnostics()
    if not diagnostics["finite"]:
        raise PtaError(f"The fit for {day} is not finite. Use the block solver, or a larger lambda_ridge.")
    return Product(arrays=model._to_arrays(), facts={**diagnostics, **facts})


def _build_hctd(pipeline: "Pipeline", day: date) -> Product:
    no_rows = pipeline.sources.history(day - ONE_DAY, day - ONE_DAY).clear()
    return _model_product(_evidence(pipeline, day, no_rows, TENSOR_STAGES).hctd_model, day)


def _build_model(pipeline: "Pipeline", day: date) -> Product:
    spec = model_spec(pipeline.settings.model)
    history = pipeline.sources.history(*_window("preference_model", pipeline, day))
    model = spec.fit(_evidence(pipeline, day, history, spec.needs))
    left_out = history["category"].null_count()
    return _model_product(model, day, history_rows=len(history) - left_out, left_out=left_out)


def _build_quality(pipeline: "Pipeline", day: date) -> Product:
    model, timezone = pipeline.model(day), pipeline.timezone
    today = pipeline.sources.history(day, day)
    before = pipeline.sources.history(_window("prediction_quality", pipeline, day)[0], day - ONE_DAY)
    quality = prediction_quality(model, today, before, timezone)
    facts: dict[str, float] = {"rows": len(quality)}
    if checkins := float(quality["checkins"].sum()):
        totals = {"hit_at_1": "hits_at_1", "hit_at_5": "hits_at_5", "log_loss": "log_loss_sum"}
        facts |= {name: float(quality[column].sum()) / checkins for name, column in totals.items()}
    return Product(
        {"quality": quality, "calibration": calibration(model, today, before, timezone)}, facts=facts
    )


def _tensor_stage(stage: str) -> Stage:
    return Stage(
        partial(_build_tensor, stage), settings=lambda _: STAGE_SETTINGS[stage], reads=partial(_reads, stage)
    )


MODEL_STAGES = {stage: _tensor_stage(stage) for stage in TENSOR_STAGES} | {
    "hctd_model": Stage(_build_hctd, lambda _: TENSOR_STAGES, lambda _: STAGE_SETTINGS["hctd_model"]),
    "preference_model": Stage(
        _build_model,
        lambda settings: model_spec(settings.model).needs,
        lambda settings: ("model", *model_spec(settings.model).settings),
        partial(_reads, "preference_model"),
    ),
    "prediction_quality": Stage(
        _build_quality,
        lambda _: ("preference_model",),
        lambda _: ("history_weeks",),
        partial(_reads, "prediction_quality"),
    ),
}
