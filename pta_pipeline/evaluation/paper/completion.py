"""The paper's Table 2: how well each method restores entries hidden from the recent tensor."""

from collections.abc import Sequence
from datetime import date
from itertools import product

import numpy as np
import polars as pl

from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.preferences.settings import Loss, PreferenceSettings

METHODS = ("avf", "td", "td-h", "hctd")
_HELD_OUT_SHARE = 0.2
_ENTRY = ["worker_id", "slot", "category"]
_SCHEMA = pl.Schema(
    {
        "day": pl.Date,
        "seed": pl.Int64,
        "method": pl.String,
        "loss": pl.String,
        "entries": pl.Int64,
        "mae": pl.Float64,
        "rmse": pl.Float64,
    }
)


def completion_errors(
    checkins: pl.DataFrame,
    day: date,
    timezone: str,
    settings: PreferenceSettings,
    seeds: Sequence[int],
    losses: Sequence[Loss],
    methods: Sequence[str] = METHODS,
) -> pl.DataFrame:
    """day, seed, method, loss, entries, mae, rmse. Empty if Xr has too few entries to hide one.

    A seed picks the hidden entries, the same for every method and loss, and starts the fits.
    """
    whole = Evidence(checkins, day, timezone, settings)
    entries, rows = whole.recent_tensor, []
    count = round(_HELD_OUT_SHARE * entries.height)
    for seed, loss in product(seeds, losses) if count else ():
        hidden = entries[np.random.default_rng(seed).permutation(entries.height)[:count]]
        evidence = without_entries(whole, hidden, settings.model_copy(update={"seed": seed, "loss": loss}))
        for method in methods:
            model = MODELS[method].fit(evidence)
            restored = model.predict(hidden["worker_id"], hidden["category"], hidden["slot"])
            errors = np.abs(restored - hidden["share"].to_numpy())
            rows.append((day, seed, method, loss, count, errors.mean(), np.sqrt(np.mean(errors**2))))
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def without_entries(whole: Evidence, hidden: pl.DataFrame, settings: PreferenceSettings) -> Evidence:
    """Evidence without those entries of Xr or the check-ins behind them, so that Y and Z lack them too."""
    kept = whole.window.join(
        hidden.select(*_ENTRY, age_days=1).cast(whole.window.select(*_ENTRY, "age_days").schema),
        on=[*_ENTRY, "age_days"],
        how="anti",
    )
    evidence = Evidence(kept, whole.day, whole.timezone, settings)
    # The other entries keep their values; shares of what is left would be another tensor.
    evidence.recent_tensor = whole.recent_tensor.join(hidden, on=_ENTRY, how="anti", maintain_order="left")
    evidence.historical_tensor = whole.historical_tensor
    return evidence
