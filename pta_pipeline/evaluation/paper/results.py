"""One experiment's daily sums, as measures with intervals."""

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Floats
from pta_pipeline.evaluation.bootstrap import Bootstrap, ratio
from pta_pipeline.evaluation.paper.sweeps import Experiment, Level

# Each measure is a ratio of two sums.
_RATIOS = {
    "mae": ("absolute_error", "entries"),
    "rmse": ("squared_error", "entries"),
    "tasks": ("tasks", "days"),
    "cpu_ms": ("cpu_ms", "instances"),
    "asr": ("successes", "judged"),
    "travel_km": ("distance_km", "assignments"),
    "assignments": ("assignments", "days"),
}


class Results:
    def __init__(self, experiment: Experiment, sums: pl.DataFrame) -> None:
        """`sums` has level, series and day, and the sums of each; every point has the same days."""
        self.experiment, self._sums = experiment, sums
        self.levels: list[Level] = sums["level"].unique(maintain_order=True).to_list()
        self.series: list[str] = sums["series"].unique(maintain_order=True).to_list()
        self.bootstrap = Bootstrap(sums["day"].n_unique())

    def draws(self, measure: str, level: Level | None = None, series: str | None = None) -> Floats:
        """Pooled over the levels, or over the series, where none is named."""
        named = {name: value for name, value in (("level", level), ("series", series)) if value is not None}
        above, below = _RATIOS[measure]
        daily = self._sums.filter(True, **named).group_by("day").agg(pl.sum(above, below)).sort("day")
        mean = ratio(self.bootstrap.total(daily[above]), self.bootstrap.total(daily[below]))
        return np.sqrt(mean) if measure == "rmse" else mean

    def table(self) -> pl.DataFrame:
        """A row for each point: its measures, then the ends of their intervals."""
        measures = [name for name, (above, _) in _RATIOS.items() if above in self._sums]
        rows = []
        for level, series in self._sums.select("level", "series").unique(maintain_order=True).iter_rows():
            estimates = {name: self.bootstrap.estimate(self.draws(name, level, series)) for name in measures}
            row = {self.experiment.series_name: series, self.experiment.level_name: level}
            row |= {name: estimate.value for name, estimate in estimates.items()}
            for name, estimate in estimates.items():
                row |= {f"{name}_low": estimate.low and max(estimate.low, 0.0), f"{name}_high": estimate.high}
            rows.append(row)
        table = pl.DataFrame(rows, infer_schema_length=None)
        return table.cast({pl.Null: pl.Float64}).drop("tasks_low", "tasks_high", strict=False)
