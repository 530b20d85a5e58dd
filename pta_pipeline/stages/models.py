"""The stages from history to a day's preference model, and its quality on that day."""

from datetime import date, timedelta
from functools import partial
from pathlib import Path

import polars as pl

from pta_pipeline.base.clock import ONE_DAY, midnight_us
from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.evaluation.answers import answer_calibration, answer_quality, answer_summary
from pta_pipeline.evaluation.prediction import calibration, prediction_quality
from pta_pipeline.ingest.feature_table import read_feature_table
from pta_pipeline.ingest.formats.unpack import named_errors
from pta_pipeline.preferences.acceptance.simulator import fit_simulator
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.habits.blend import blend_days
from pta_pipeline.preferences.model import PreferenceModel, diagnostics, from_arrays, note_hours, to_arrays
from pta_pipeline.preferences.registry import STAGE_SETTINGS, model_spec
from pta_pipeline.settings import Settings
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
    if stage == "simulator":
        return blend_days(settings), 0
    furthest = 7 * settings.history_weeks + 1
    nearest = {"historical_tensor": 2, "prediction_quality": 0}.get(stage, 1)
    return 1 if stage == "recent_tensor" else furthest, nearest


def _window(stage: str, given: Given) -> tuple[date, date]:
    furthest, nearest = days_back(stage, given.settings)
    return given.day - timedelta(furthest), given.day - timedelta(nearest)


def _reads(stage: str, given: Given) -> list[str]:
    digests = given.sources.history_digest(*_window(stage, given))
    if stage == "preference_model" and model_spec(given.settings.model).reads_answers:
        digests += given.sources.answers.digest(*_window(stage, given))
    if stage == "prediction_quality" and (answers := given.sources.answers.digest(given.day, given.day)):
        digests += [*answers, *given.sources.answers.digest(given.day - ONE_DAY, given.day - ONE_DAY)]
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


def _evidence(
    given: Given,
    history: pl.DataFrame,
    features: pl.DataFrame | None = None,
    answers: pl.DataFrame | None = None,
) -> Evidence:
    evidence = Evidence(history, given.day, given.sources.timezone, given.settings, features, answers)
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


def _model_product(model: PreferenceModel, given: Given, **facts: int) -> Product:
    note_hours(model, given.settings)
    if not (found := diagnostics(model))["finite"]:
        raise PtaError(
            f"The fit for {given.day} is not finite. Use the block solver, or a larger lambda_ridge."
        )
    return Product(arrays=to_arrays(model), facts={**found, **facts})


def _build_hctd(given: Given) -> Product:
    no_rows = given.sources.history(given.day - ONE_DAY, given.day - ONE_DAY).clear()
    return _model_product(_evidence(given, no_rows).hctd_model, given)


def _build_model(given: Given) -> Product:
    spec, window = model_spec(given.settings.model), _window("preference_model", given)
    history = given.sources.history(*window)
    answers = given.sources.answers.between(*window) if spec.reads_answers else None
    model, left_out = spec.fit(_evidence(given, history, answers=answers)), history["category"].null_count()
    history_rows = max(len(history) - left_out, 0 if answers is None else len(answers))
    return _model_product(model, given, history_rows=history_rows, left_out=left_out)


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
    frames = {"quality": quality, "calibration": calibration(model, today, before, timezone)}
    if given.sources.answers.digest(day, day):
        # With the eve's, so that a job which was accepted then is not taken for one of today's.
        answers = given.sources.answers.between(day - ONE_DAY, day)
        answers = answers.filter(pl.col("at").dt.epoch("us") >= midnight_us(day, timezone))
        chances, is_yes = model.predict_offers(answers), answers["is_yes"].to_numpy()
        frames["answer_quality"] = answer_quality(chances, is_yes)
        frames["answer_calibration"] = answer_calibration(chances, is_yes)
        facts |= {
            f"answers_{name}": value for name, value in answer_summary(frames["answer_quality"]).items()
        }
    return Product(frames, facts=facts)


def _build_simulator(given: Given) -> Product:
    """It judges policies and is none, so it may know the day's own answers."""
    answers = given.sources.answers.between(*_window("simulator", given))
    simulator = fit_simulator(answers, given.sources.timezone, given.settings.seed, given.settings.hours)
    return Product(arrays=simulator.to_arrays(), facts={"answers": len(answers)})


def _hours(_: Settings) -> tuple[str]:
    return ("hours",)


def _tensor_stage(stage: str) -> Stage:
    return Stage(
        partial(_build_tensor, stage),
        settings=lambda _: STAGE_SETTINGS[stage],
        reads=partial(_reads, stage),
        settings_if_changed=_hours,
    )


MODEL_STAGES = {stage: _tensor_stage(stage) for stage in TENSOR_STAGES} | {
    "hctd_model": Stage(_build_hctd, lambda _: TENSOR_STAGES, lambda _: STAGE_SETTINGS["hctd_model"]),
    "preference_model": Stage(
        _build_model,
        lambda settings: model_spec(settings.model).needs,
        lambda settings: ("model", *model_spec(settings.model).settings),
        partial(_reads, "preference_model"),
        settings_if_changed=_hours,
    ),
    "simulator": Stage(
        _build_simulator,
        settings=lambda _: ("seed", "blend_history_weeks", "hours"),
        reads=lambda given: given.sources.answers.digest(*_window("simulator", given)),
    ),
    "prediction_quality": Stage(
        _build_quality,
        lambda _: ("preference_model",),
        lambda _: ("history_weeks",),
        partial(_reads, "prediction_quality"),
    ),
}
