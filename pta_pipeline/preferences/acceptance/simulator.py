"""Answers to offers that were never made, for comparing policies.

A simulator that was the policy's own model would agree with its every mistake. This one is fitted apart, on
answers that the policy never sees too, and each worker is one draw from what those leave open.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Flags, Floats, Ints
from pta_pipeline.base.draws import id_keys, pair_draws
from pta_pipeline.base.wall_time import wall_date
from pta_pipeline.errors import UsageError
from pta_pipeline.preferences.acceptance.acceptance_model import AcceptanceModel
from pta_pipeline.preferences.acceptance.fit import fit_acceptance
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.model import PreferenceModel, from_arrays, is_calibrated, note_hours, to_arrays
from pta_pipeline.preferences.settings import PreferenceSettings

ANSWERS = ("accepted", "declined", "ignored")
_LEVELS = np.linspace(0, 1, 41)
# Where the log has no delays, of each of `ANSWERS`.
_USUAL_MINUTES = (1.0, 1.0, 5.0)
# How many of a worker's own noes the crowd's way of saying no is worth.
_CROWD_NOES = 10
_LONGEST_WEEKS = 52


@dataclass(frozen=True)
class Simulator:
    """Get chances from `model`, as from any other, and turn them into answers with `answer`."""

    model: PreferenceModel
    # By the model's worker, and last for a stranger: the share of noes that are silence.
    ignored_share: Floats
    # (ANSWERS, levels): quantiles of the delay.
    minutes: Floats
    seed: int

    @classmethod
    def believing(cls, model: PreferenceModel) -> "Simulator":
        """Answers as a policy's own model expects, for the policy to try its settings on. No judge of it."""
        minutes = np.repeat(np.array(_USUAL_MINUTES)[:, None], len(_LEVELS), axis=1)
        # Not the judge's seed, whose luck the policy must not know.
        return cls(model, np.zeros(len(model._workers) + 1), minutes, seed=2**63 - 1)

    def answer(self, worker_ids: pl.Series, task_ids: pl.Series, chances: Floats) -> tuple[Ints, Floats]:
        """For each offer, a position in `ANSWERS` and the minutes until it comes.

        A pair's luck depends on the seed and its ids alone: a yes at one chance is a yes at any higher.
        """
        keys = id_keys(worker_ids, "worker", self.seed), id_keys(task_ids, "task", self.seed)
        will, manner, haste = (pair_draws(*keys, stream) for stream in range(3))
        is_silent = manner < self.ignored_share[self.model._worker_codes(worker_ids)]
        answers = np.where(will < chances, 0, 1 + is_silent)
        return answers, np.choose(answers, [np.interp(haste, _LEVELS, each) for each in self.minutes])

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        own = {"ignored_share": self.ignored_share, "minutes": self.minutes, "seed": np.array(str(self.seed))}
        return to_arrays(self.model) | own

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Simulator":
        rest = dict(arrays)
        ignored_share, minutes, seed = (rest.pop(name) for name in ("ignored_share", "minutes", "seed"))
        return cls(from_arrays(AcceptanceModel, rest), ignored_share, minutes, int(seed))


def fit_simulator(answers: pl.DataFrame, timezone: str, seed: int = 0, hours: str = "workspace") -> Simulator:
    """From answers as in `ANSWER_SCHEMA`, which should include those of the days to be replayed.

    Optional columns: answer_minutes, from the offer to its answer, and is_ignored, for a no that was silence.
    """
    model = _fitted(answers, timezone, np.random.default_rng(seed), hours)
    if model is None:
        raise UsageError(
            "Simulating answers needs at least 30 yeses and 30 noes, from days on which refusals were "
            'recorded. Ingest more outcomes, or use answers = "recorded".'
        )
    is_yes = answers["is_yes"].to_numpy()
    is_ignored = _optional(answers, "is_ignored").fill_null(0).to_numpy() * ~is_yes
    delays = _optional(answers, "answer_minutes").to_numpy()
    kind = np.where(is_yes, 0, 1 + is_ignored)
    minutes = [
        np.quantile(known if (known := delays[(kind == code) & (delays >= 0)]).size else [usual], _LEVELS)
        for code, usual in enumerate(_USUAL_MINUTES)
    ]
    worker = model._worker_codes(answers["worker_id"]) % (len(model._workers) + 1)
    ignored, noes = (np.bincount(worker, each, len(model._workers) + 1) for each in (is_ignored, ~is_yes))
    share = (ignored + _CROWD_NOES * ignored.sum() / noes.sum()) / (noes + _CROWD_NOES)
    return Simulator(model, share, np.array(minutes), seed)


def retraced(answers: pl.DataFrame, timezone: str, seed: int = 0, hours: str = "workspace") -> pl.DataFrame:
    """A fifth of the answers, each with the `chance` that a simulator fitted to the others gives it.

    Whole days of a worker are held out, so that no job makes its own place familiar.
    The frame is empty if too few answers are left to fit.
    """
    days = wall_date(answers["at"], timezone).cast(pl.String)
    keys = id_keys(answers["worker_id"], "held out", seed), id_keys(days, "day", seed)
    is_held_out: Flags = pair_draws(*keys) < 0.2
    model = _fitted(answers.filter(~is_held_out), timezone, np.random.default_rng(seed), hours)
    if model is None:
        return answers.clear().with_columns(chance=pl.lit(0.0))
    held_out = answers.filter(is_held_out)
    return held_out.with_columns(chance=model.predict_offers(held_out))


def _fitted(
    answers: pl.DataFrame, timezone: str, draw: np.random.Generator, hours: str
) -> AcceptanceModel | None:
    if answers.is_empty():
        return None
    day_after = wall_date(answers["at"], timezone).sort()[-1] + timedelta(1)
    no_checkins = answers.clear().rename({"at": "checked_in_at"})
    settings = PreferenceSettings.checked({"blend_history_weeks": _LONGEST_WEEKS, "hours": hours})
    model = fit_acceptance(Evidence(no_checkins, day_after, timezone, settings, answers=answers), draw)
    note_hours(model, settings)
    return model if is_calibrated(model) else None


def _optional(answers: pl.DataFrame, name: str) -> pl.Series:
    return answers.get_column(name, default=pl.repeat(None, len(answers), eager=True)).cast(pl.Float64)
