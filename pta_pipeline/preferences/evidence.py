"""All that a model may know about one day."""

from datetime import date, timedelta
from functools import cached_property

import polars as pl

from pta_pipeline.base.clock import midnight_us
from pta_pipeline.base.wall_time import wall_date
from pta_pipeline.base.zones import wall_times
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.tucker import tensors
from pta_pipeline.preferences.tucker.category_context import category_context
from pta_pipeline.preferences.tucker.tucker_model import TuckerModel, fit_tucker

# A row per pair's last answer. The position is the task's, and `at` is when it was offered, in any zone.
ANSWER_SCHEMA = pl.Schema(
    {
        "worker_id": pl.String(),
        "task_id": pl.String(),
        "category": pl.String(),
        "lat": pl.Float64(),
        "lon": pl.Float64(),
        "at": pl.Datetime("us", "UTC"),
        "distance_km": pl.Float64(),
        "pay": pl.Float64(),
        "is_yes": pl.Boolean(),
    }
)


def window_days(settings: PreferenceSettings) -> int:
    """The most recent day and the weeks before it."""
    return 1 + 7 * settings.history_weeks


class Evidence:
    """The check-ins and answers before `day`, and the stages of HCTD built from them on first use.

    Assign a stored stage to its attribute to have it used instead.
    """

    def __init__(
        self,
        checkins: pl.DataFrame,
        day: date,
        timezone: str,
        settings: PreferenceSettings,
        extra_features: pl.DataFrame | None = None,
        answers: pl.DataFrame | None = None,
    ) -> None:
        self.day = day
        self.timezone = timezone
        self.settings = settings
        self._checkins = checkins
        self._extra_features = extra_features
        self._answers = ANSWER_SCHEMA.to_frame() if answers is None else answers

    def history(self, days: int) -> pl.DataFrame:
        """The check-ins with a category of the last `days` days.

        Workers and categories become sorted enums, and venues numbers. Rows gain a local slot, half_hour,
        weekday (1 for Monday) and age_days (1 for the most recent day).
        """
        return self._prepared(self._aged(days, 1))

    def checkins(self, days: int) -> pl.DataFrame:
        """The check-ins of the last `days` days as they were given, those without a category too."""
        return self._aged(days, 1).collect()

    def answers(self, days: int) -> pl.DataFrame:
        """The answers to the offers of the last `days` days, as in `ANSWER_SCHEMA`."""
        typed = self._answers.select(pl.col(name).cast(dtype) for name, dtype in ANSWER_SCHEMA.items())
        return typed.filter(self._is_aged("at", days, 1))

    def truth(self) -> pl.DataFrame:
        """The day's own check-ins. For the oracle alone."""
        return self._prepared(self._aged(0, 0))

    @cached_property
    def window(self) -> pl.DataFrame:
        return self.history(window_days(self.settings))

    @cached_property
    def recent_tensor(self) -> pl.DataFrame:
        return tensors.share_tensor(self.window.filter(pl.col("age_days") == 1))

    @cached_property
    def historical_tensor(self) -> pl.DataFrame:
        return tensors.share_tensor(self.window.filter(pl.col("age_days") > 1))

    @cached_property
    def time_context(self) -> pl.DataFrame:
        return tensors.time_context(self.window)

    @cached_property
    def category_context(self) -> pl.DataFrame:
        return category_context(self.window, self._extra_features)

    @cached_property
    def hctd_model(self) -> TuckerModel:
        contexts = (self.time_context, self.category_context)
        return fit_tucker(
            [self.recent_tensor, self.historical_tensor], contexts, self.timezone, self.settings
        )

    def _aged(self, oldest_days: int, newest_days: int) -> pl.LazyFrame:
        return self._checkins.lazy().filter(self._is_aged("checked_in_at", oldest_days, newest_days))

    def _is_aged(self, column: str, oldest_days: int, newest_days: int) -> pl.Expr:
        from_us = midnight_us(self.day - timedelta(oldest_days), self.timezone)
        to_us = midnight_us(self.day - timedelta(newest_days - 1), self.timezone)
        return pl.col(column).dt.epoch("us").is_between(from_us, to_us, closed="left")

    def _prepared(self, checkins: pl.LazyFrame) -> pl.DataFrame:
        rows = (
            checkins.drop_nulls("category")
            .select("worker_id", "venue_id", "category", "lat", "lon", "checked_in_at")
            .collect()
        )
        clock, day = pl.col("local").dt, wall_date(pl.col("checked_in_at"), self.timezone)
        local = wall_times(rows, "checked_in_at", self.timezone, local=self.settings.hours == "local")
        return (
            rows.with_columns(local=local)
            .with_columns(
                # Grouping and sorting are several times faster on codes than on text.
                *(pl.col(name).cast(Axis(rows[name]).dtype) for name in ("worker_id", "category")),
                venue_id=pl.when(pl.col("venue_id").is_not_null()).then(
                    pl.col("venue_id").hash().rank("dense")
                ),
                slot=clock.hour(),
                half_hour=clock.hour() * 2 + clock.minute() // 30,
                weekday=clock.weekday(),
                age_days=(pl.lit(self.day) - day).dt.total_days().cast(pl.Int16),
            )
            .drop("local")
        )
