"""What the everyday report is drawn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from pta_pipeline.evaluation.comparison import Comparison
from pta_pipeline.evaluation.jobs import JobTotals
from pta_pipeline.evaluation.tally import Tally
from pta_pipeline.travel.roads.streets import Streets


@dataclass(frozen=True)
class Details:
    """What is costly to rebuild, and so is shown for a few days only."""

    days: Sequence[date]
    # Policy → how many tasks met each of `market.reasons.REASONS`.
    fates: Mapping[str, Mapping[str, int]]
    # Policy → day → `map_view`.
    maps: Mapping[str, Mapping[str, Any]]
    # Model → worker → `heat_map`, on the last of the days.
    heat_maps: Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class InputQuality:
    # As `Inputs.sources` gives them.
    files: pl.DataFrame
    # reason, lines: the commonest first.
    rejects: pl.DataFrame
    # What `rows` counts, such as `check-ins`.
    kind: str
    # day, rows: the reported days and the history before them.
    rows: pl.DataFrame
    # The share of the reported days' rows that have no category.
    uncategorised: float


class Foretold(NamedTuple):
    """How a model did, in sums by day."""

    quality: pl.DataFrame
    calibration: pl.DataFrame


@dataclass(frozen=True)
class Content:
    days: Sequence[date]
    timezone: str
    from_checkins: bool
    comparison: Comparison
    tallies: Mapping[str, Tally]
    # Empty on check-ins.
    jobs: Mapping[str, JobTotals]
    # Policy → the settings that tell it from the others.
    settings: Mapping[str, Mapping[str, Any]]
    # What a reader must know before trusting the comparison.
    notes: Sequence[str]
    details: Details
    # By model.
    of_checkins: Mapping[str, Foretold]
    of_answers: Mapping[str, Foretold]
    # Of the simulator, on real answers that it was not fitted to.
    retraced: Foretold | None
    # As `promised_against_real` gives it.
    travel: pl.DataFrame | None
    streets: Streets | None
    inputs: InputQuality
