"""How well a model foresaw one day. Every figure is a sum, so that days can be added up."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.zones import wall_times
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.model import PreferenceModel, has_local_hours, known_categories, scorer

# Each band's label and the fewest earlier check-ins that put a worker in it.
HISTORY_BANDS = {"0": 0, "1–9": 1, "10–49": 10, "50+": 50}
_BIN_EDGES = np.array([0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1])
# Calling the truth impossible costs 13.8 nats, not infinity.
_LEAST_CHANCE = 1e-6
_CELLS_AT_ONCE = 2**17


def prediction_quality(
    model: PreferenceModel, day_checkins: pl.DataFrame, history_checkins: pl.DataFrame, timezone: str
) -> pl.DataFrame:
    """history, checkins, hits_at_1, hits_at_5, log_loss_sum: a row per band of earlier check-ins.

    Tied categories share a hit. A category that the model does not know, or gives 0, is a miss. For the log
    loss, a worker's preferences in a slot are scaled to sum to 1. Check-ins without a category are left out.
    """
    checkins = day_checkins.drop_nulls("category")
    ahead, level, chance = np.zeros((3, checkins.height))
    for rows, table, truth in _forecasts(model, checkins, timezone):
        ahead[rows], level[rows] = (table > truth[:, None]).sum(axis=1), (table == truth[:, None]).sum(axis=1)
        chance[rows] = truth / np.where(truth > 0, table.sum(axis=1), 1)
    band = _bands(checkins, history_checkins)
    figures = {f"hits_at_{k}": ((k - ahead) / level.clip(1)).clip(0, 1) * (chance > 0) for k in (1, 5)}
    figures["log_loss_sum"] = -np.log(chance.clip(_LEAST_CHANCE))
    sums = {
        name: np.bincount(band, values, len(HISTORY_BANDS)).astype(float) for name, values in figures.items()
    }
    return pl.DataFrame(
        {"history": list(HISTORY_BANDS), "checkins": np.bincount(band, None, len(HISTORY_BANDS)), **sums}
    )


def calibration(
    model: PreferenceModel, day_checkins: pl.DataFrame, history_checkins: pl.DataFrame, timezone: str
) -> pl.DataFrame:
    """history, bin_low, bin_high, forecasts, preference_sum, hits: a row per band and bin of preference.

    Each check-in meets one forecast per category that the model knows, and a hit is one that came true.
    A calibrated model has as many hits as its preferences add up to.
    """
    checkins = day_checkins.drop_nulls("category")
    bins = pl.DataFrame({"bin_low": _BIN_EDGES[:-1], "bin_high": _BIN_EDGES[1:]})
    cells = pl.DataFrame({"history": list(HISTORY_BANDS)}).join(
        bins, how="cross", maintain_order="left_right"
    )
    first_cell = _bands(checkins, history_checkins) * bins.height
    is_known = checkins["category"].cast(pl.String).is_in(known_categories(model).implode()).to_numpy()
    forecasts, hits = np.zeros((2, cells.height), np.int64)
    preference_sum = np.zeros(cells.height)
    for rows, table, truth in _forecasts(model, checkins, timezone):
        cell = (first_cell[rows, None] + np.digitize(table, _BIN_EDGES[1:-1])).ravel()
        forecasts += np.bincount(cell, None, cells.height)
        preference_sum += np.bincount(cell, table.ravel(), cells.height)
        true_cell = first_cell[rows] + np.digitize(truth, _BIN_EDGES[1:-1])
        hits += np.bincount(true_cell[is_known[rows]], None, cells.height)
    return cells.with_columns(forecasts=forecasts, preference_sum=preference_sum, hits=hits)


def _bands(checkins: pl.DataFrame, history_checkins: pl.DataFrame) -> Ints:
    worker = pl.col("worker_id").cast(pl.String)
    known = history_checkins.drop_nulls("category").group_by(worker).len()
    earlier = checkins.select(worker).join(known, on="worker_id", how="left", maintain_order="left")
    bands: Ints = np.digitize(earlier["len"].fill_null(0).to_numpy(), list(HISTORY_BANDS.values())) - 1
    return bands


def _forecasts(
    model: PreferenceModel, checkins: pl.DataFrame, timezone: str
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """In batches: rows of `checkins`, their preferences for every category, and for the true one."""
    known = known_categories(model)
    if not (count := len(known)):
        return
    score = scorer(model, checkins["worker_id"], known)
    categories = Axis(known).codes(checkins["category"].cast(pl.String))
    slots = wall_times(checkins, "checked_in_at", timezone, local=has_local_hours(model)).dt.hour().to_numpy()
    for slot in np.unique(slots):
        in_slot = np.flatnonzero(slots == slot)
        for rows in np.array_split(in_slot, 1 + len(in_slot) * count // _CELLS_AT_ONCE):
            pairs = np.repeat(rows, count), np.tile(np.arange(count), len(rows))
            table = score(*pairs, int(slot)).reshape(len(rows), count)
            truth = table[np.arange(len(rows)), categories[rows]]
            yield rows, table, np.where(categories[rows] < 0, 0, truth)
