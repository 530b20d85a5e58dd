"""The stages from history to a day's preference model, and its quality on that day."""

from datetime import date, timedelta
from functools import partial
from pathlib import Path

import polars as pl

from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.evaluation.prediction import calibration, prediction_quality
from pta_pipeline.ingest.feature_table import read_feature_table
from pta_pipeline.ingest.formats.unpack import named_errors
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.model import PreferenceModel, diagnostics, from_arrays, to_arrays
from pta_pipeline.preferences.registry import STAGE_SETTINGS, model_spec
from pta_pipeline.settings import Settings
from pta_pipeline.stages.sources import ONE_DAY
from pta_pipeline.stages.stage import Given, Stage
from pta_pipeline.store.derived import Product
from pta_pipeline.store.files import checksum

TENSOR_STAGES = ("recent_tensor", "historical_tensor", "time_context", "category_context")


def model_from(product: Product, name: str) -> PreferenceModel:
    return from_arrays(model_spec(name).model_class, product.arrays)


def days_back(stage: str, settings: Settings) -> tuple[int, int]:
    """The furthest and the nearest day of history that a stage reads, counted back from its own."""
    if stage == "preference_model":
        spec = model_spec(settings.model)
        return spec.history_days(settings), 0 if spec.sees_the_day else 1
    furthest = 7 * settings.history_weeks + 1
    nearest = {"historical_tensor": 2, "prediction_quality": 0}.get(stage, 1)
    return 1 if stage == "recent_tensor" else furthest, nearest


def _window(stage: str, given: Given) -> tuple[date, date]:
    furthest, nearest = days_back(stage, given.settings)
    return given.day - timedelta(furthest), given.day - timedelta(nearest)


def _reads(stage: str, given: Given) -> list[str]:
    digests = given.sources.history_digest(*_window(stage, given))
    if stage == "category_context":
        digests.append(checksum(path) if (path := _features_file(given)) else "")
    return digests


def _features_file(given: Given) -> Path | None:
    if given.settings.category_features is None:
        return None
    path = given.sources.root / Path(given.settings.category_features).expanduser()
    if not path.is_file():
        raise UsageError(
            f"category_features: there is no file {path}. A relative path starts at the workspace."
        )
    return path


def _evidence(given: Given, history: pl.DataFrame, features: pl.DataFrame | None = None) -> Evidence:
    evidence = Evidence(history, given.day, given.sources.timezone, given.settings, features)
    for stage, load in given.parents.items():
        stored = load().frames["entries"] if stage in TENSOR_STAGES else model_from(load(), "hctd")
        setattr(evidence, stage, stored)
    return evidence


def _build_tensor(stage: str, given: Given) -> Product:
    features = None
    if stage == "category_context" and (path := _features_file(given)):
        with named_errors(str(path)):
            features = read_feature_table(path)
    entries = getattr(_evidence(given, given.sources.history(*_window(stage, given)), features), stage)
    return Product({"entries": entries}, facts={"rows": len(entries)})


def _model_product(model: PreferenceModel, day: date, **facts: int) -> Product:
    if not (found := diagnostics(model))["finite"]:
        raise PtaError(f"The fit for {day} is not finite. Use the block solver, or a larger lambda_ridge.")
    return Product(arrays=to_arrays(model), facts={**found, **facts})


def _build_hctd(given: Given) -> Product:
    no_rows = given.sources.history(given.day - ONE_DAY, given.day - ONE_DAY).clear()
    return _model_product(_evidence(given, no_rows).hctd_model, given.day)


def _build_model(given: Given) -> Product:
    history = given.sources.history(*_window("preference_model", given))
    model = model_spec(given.settings.model).fit(_evidence(given, history))
    left_out = history["category"].null_count()
    return _model_product(model, given.day, history_rows=len(history) - left_out, left_out=left_out)


def given_model(given: Given) -> PreferenceModel:
    return model_from(given.parents["preference_model"](), given.settings.model)


def _build_quality(given: Given) -> Product:
    model, timezone, day = given_model(given), given.sources.timezone, given.day
    today = given.sources.history(day, day)
    before = given.sources.history(_window("prediction_quality", given)[0], day - ONE_DAY)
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
