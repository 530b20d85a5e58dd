"""How well chances foretold answers. Every figure is a sum, so that days can be added up."""

import numpy as np
import polars as pl
from scipy.stats import rankdata

from pta_pipeline.base.arrays import Flags, Floats

_BINS = 10
# Calling the truth impossible costs 13.8 nats, not infinity.
_LEAST_CHANCE = 1e-6


def answer_quality(chances: Floats, is_yes: Flags) -> pl.DataFrame:
    """One row: answers, yeses, chance_sum, log_loss_sum, pairs, pairs_in_order.

    A pair is a yes and a no. It is in order if the yes had the higher chance, and half so in a tie.
    The AUC is pairs_in_order / pairs; added up over days, it compares answers of the same day.
    """
    yeses = int(is_yes.sum())
    of_truth = np.where(is_yes, chances, 1 - chances).clip(_LEAST_CHANCE)
    return pl.DataFrame(
        {
            "answers": len(is_yes),
            "yeses": yeses,
            "chance_sum": float(chances.sum()),
            "log_loss_sum": float((-np.log(of_truth)).sum()),
            "pairs": yeses * (len(is_yes) - yeses),
            "pairs_in_order": float(rankdata(chances)[is_yes].sum()) - yeses * (yeses + 1) / 2,
        }
    )


def answer_calibration(chances: Floats, is_yes: Flags) -> pl.DataFrame:
    """bin_low, bin_high, answers, chance_sum, yeses. Calibrated chances add up to the yeses in each bin."""
    edges = np.arange(_BINS + 1) / _BINS
    bins = np.digitize(chances, edges[1:-1])
    return pl.DataFrame(
        {
            "bin_low": edges[:-1],
            "bin_high": edges[1:],
            "answers": np.bincount(bins, None, _BINS),
            "chance_sum": np.bincount(bins, chances, _BINS).astype(float),
            "yeses": np.bincount(bins[is_yes], None, _BINS),
        }
    )


def answer_summary(quality: pl.DataFrame) -> dict[str, float]:
    """From rows of `answer_quality`; a figure that they cannot give is left out.

    flat_log_loss is that of giving every offer the real share of yeses, which a useful model beats.
    """
    sums = {name: float(quality[name].sum()) for name in quality.columns if quality[name].dtype.is_numeric()}
    if not (answers := sums["answers"]):
        return {}
    share = sums["yeses"] / answers
    summary = {
        "yes_share": share,
        "mean_chance": sums["chance_sum"] / answers,
        "log_loss": sums["log_loss_sum"] / answers,
        "flat_log_loss": -sum(float(part * np.log(part)) for part in (share, 1 - share) if part),
    }
    return summary | ({"auc": sums["pairs_in_order"] / sums["pairs"]} if sums["pairs"] else {})
