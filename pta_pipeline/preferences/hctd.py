"""HCTD for a caller who has a frame and no workspace."""

from datetime import date

import polars as pl

from pta_pipeline.base.clock import as_day, zone
from pta_pipeline.base.wall_time import moments_of
from pta_pipeline.errors import UsageError
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.model import note_hours
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.tucker.tucker_model import TuckerModel

_TYPES = {
    "worker_id": pl.String,
    "venue_id": pl.String,
    "category": pl.String,
    "lat": pl.Float64,
    "lon": pl.Float64,
}


def fit_hctd(
    checkins: pl.DataFrame,
    *,
    day: date | str,
    timezone: str,
    category_features: pl.DataFrame | None = None,
    **settings: object,
) -> TuckerModel:
    """Fit the paper's model for `day` from the check-ins before it.

    `checkins` has the columns of the `checkins` view; times without a zone are taken in `timezone`.
    `category_features` has a `category` column and numeric ones. Other keywords are settings of `pta.toml`,
    such as history_weeks, worker_rank or loss. Rows from `day` on are ignored.

    The method is HCTD, of Zhao et al., "Preference-Aware Task Assignment in Spatial Crowdsourcing"
    (AAAI 2019). The model has `predict`, `predict_offers`, and in `loss_curve` each iteration's loss.
    """
    zone(timezone)
    if category_features is not None and not isinstance(category_features, pl.DataFrame):
        raise UsageError(
            "category_features must be a Polars DataFrame here. Read the file with polars first."
        )
    checked = PreferenceSettings.checked(settings)
    frame = _checked_frame(checkins, timezone)
    model = Evidence(frame, as_day(day), timezone, checked, category_features).hctd_model
    note_hours(model, checked)
    return model


def _checked_frame(checkins: pl.DataFrame, timezone: str) -> pl.DataFrame:
    if not isinstance(checkins, pl.DataFrame):
        raise UsageError(
            f"checkins must be a Polars DataFrame, not {type(checkins)}. "
            "Convert it with polars.DataFrame(...) or .collect()."
        )
    missing = [name for name in (*_TYPES, "checked_in_at") if name not in checkins.columns]
    if missing:
        raise UsageError(f"checkins lacks {', '.join(missing)}. It needs the columns of the checkins view.")
    times = checkins["checked_in_at"]
    if not isinstance(times.dtype, pl.Datetime):
        raise UsageError(
            f"checked_in_at must hold timestamps, not {times.dtype}. Parse it with .str.to_datetime()."
        )
    for name in ("worker_id", "checked_in_at"):
        if checkins[name].has_nulls():
            raise UsageError(
                f"{name} is null in row {checkins[name].is_null().arg_max()}. Drop or fill such rows."
            )
    if times.dtype.time_zone is None:
        times = moments_of(times, timezone)
    return pl.DataFrame([*(_cast(checkins[name]) for name in _TYPES), times])


def _cast(column: pl.Series) -> pl.Series:
    try:
        return column.cast(_TYPES[column.name])
    except pl.exceptions.PolarsError:
        raise UsageError(
            f"{column.name} cannot be read as {_TYPES[column.name]}. Convert it first."
        ) from None
