"""A model or a table of preferences, as the function of rows that `solve` takes."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Protocol

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pta_pipeline.assignment.problem import ByPair, Preference, Problem, Tasks
from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.arrays import Floats, Ints, Texts
from pta_pipeline.base.clock import zone
from pta_pipeline.base.columns import Columns
from pta_pipeline.base.zones import local_wall_clock
from pta_pipeline.errors import UsageError
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.model import (
    PreferenceModel,
    explorer,
    has_local_hours,
    is_calibrated,
    pair_scorer,
    reads_category_and_slot_only,
    scorer,
)

# A table of preferences at least this full is looked up directly, and a sparser one is searched.
_CELLS_PER_ROW = 10


class Predictor(Protocol):
    def predict(
        self, worker_ids: Iterable[str], categories: Iterable[str | None], slots: Iterable[int], /
    ) -> ArrayLike: ...


class BoundModel:
    """A model that has looked up these workers and tasks once, for many decisions among some of them."""

    def __init__(
        self,
        model: PreferenceModel,
        worker_ids: Texts,
        tasks: Tasks,
        categories: Sequence[str | None],
        settings: AssignmentSettings | None = None,
    ) -> None:
        self._model, self._tasks, self._explore = model, tasks, None
        if reads_category_and_slot_only(model):
            self._by_category = scorer(model, worker_ids, categories)
            return
        names = pl.Series(categories, dtype=pl.String).gather(tasks.category)
        self._by_pair = pair_scorer(
            model, worker_ids, names, tasks.lat, tasks.lon, tasks.work.pay if tasks.work else None
        )
        if settings and settings.exploration:
            self._explore = explorer(
                model, worker_ids, tasks.ids, names, settings.exploration, settings.tie_seed
            )

    def among(self, workers: Ints, tasks: Ints, at_us: int, slot: int) -> Preference:
        """For a decision whose rows are these. `slot` is the hour of `at_us` in the workspace's zone."""
        if reads_category_and_slot_only(self._model):
            return lambda worker, category: self._by_category(workers[worker], category, slot)
        slots, explore = np.full(len(tasks), slot), self._explore
        if has_local_hours(self._model):
            lat, lon = self._tasks.lat[tasks], self._tasks.lon[tasks]
            slots = local_wall_clock(lat, lon, np.full(len(tasks), at_us), self._model.timezone).hour
        return ByPair(
            lambda worker, task, km: self._by_pair(workers[worker], tasks[task], km, slots[task]),
            is_calibrated(self._model),
            None if explore is None else lambda worker, task: explore(workers[worker], tasks[task]),
        )


def preference_from(
    source: Predictor | pl.DataFrame,
    problem: Problem,
    categories: Sequence[str | None],
    at: datetime,
    settings: AssignmentSettings,
) -> Preference:
    worker_ids = problem.workers.ids
    if isinstance(source, pl.DataFrame):
        return _from_table(source, worker_ids, categories)
    if not callable(getattr(source, "predict", None)):
        raise UsageError(
            f"preferences is a {type(source).__name__}, but must be a model with a predict method "
            "or a polars.DataFrame of worker_id, category, preference."
        )
    timezone = getattr(source, "timezone", None)
    slot = (at.astimezone(zone(str(timezone))) if timezone else at).hour
    if isinstance(source, PreferenceModel):
        bound = BoundModel(source, worker_ids, problem.tasks, categories, settings)
        return bound.among(
            np.arange(len(worker_ids)), np.arange(len(problem.tasks.ids)), problem.decision_us, slot
        )
    return _from_predictor(source, worker_ids, np.array(categories, object), slot)


def _from_predictor(model: Predictor, worker_ids: Texts, categories: Texts, slot: int) -> Preference:
    def preference(worker: Ints, category: Ints) -> Floats:
        asked = worker_ids[worker].tolist(), categories[category].tolist(), [slot] * len(worker)
        answer = np.asarray(model.predict(*asked), np.float64)
        if answer.shape != worker.shape or not ((answer >= 0) & (answer <= 1)).all():
            raise UsageError("preferences.predict must return one number between 0 and 1 for each worker id.")
        return answer

    return preference


def _normalized(texts: pl.Series) -> pl.Series:
    """ASCII is so already, and checking that is many times quicker."""
    return texts if texts.str.len_bytes().equals(texts.str.len_chars()) else texts.str.normalize("NFC")


def _coded(known: pl.Series, given: pl.Series) -> tuple[Ints, Ints]:
    """Small codes for both, equal where the names are. A null has one too, and an unknown name has −1."""
    axis = Axis(known := _normalized(known))
    of_known, of_given = axis.codes(known), axis.codes(_normalized(given))
    if known.has_nulls():
        of_known = np.where(of_known < 0, len(axis), of_known)
        of_given = np.where(given.is_null().to_numpy(), len(axis), of_given)
    return of_known, of_given


def _from_table(frame: pl.DataFrame, worker_ids: Texts, categories: Sequence[str | None]) -> Preference:
    columns = Columns.of("preferences", frame, ["worker_id", "category", "preference"])
    ids, names = columns.text("worker_id"), columns.text("category", optional=True)
    values = columns.number("preference", 0, 1).to_numpy()
    of_worker, whose = _coded(pl.Series(worker_ids.tolist(), dtype=pl.String), ids)
    of_category, what = _coded(pl.Series(categories, dtype=pl.String), names)
    first_cell, cells = of_worker * len(categories), len(worker_ids) * len(categories)
    rows = np.flatnonzero((whose >= 0) & (what >= 0))
    keys = (whose * len(categories) + what)[rows]
    ordered = np.sort(keys)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        twice = pl.Series(np.isin(np.arange(len(ids)), rows[np.isin(keys, repeated)]))
        columns.refuse(ids, twice, "another row has the same worker and category. Keep one")
    if cells <= _CELLS_PER_ROW * len(keys):
        table = np.zeros(cells)
        table[keys] = values[rows]
        return lambda worker, category: table[first_cell[worker] + of_category[category]]
    # A last key that no pair reaches keeps every search inside the arrays.
    ordered, values = np.append(ordered, cells), np.append(values[rows[keys.argsort()]], 0.0)

    def preference(worker: Ints, category: Ints) -> Floats:
        wanted = first_cell[worker] + of_category[category]
        found = np.searchsorted(ordered, wanted)
        return np.where(ordered[found] == wanted, values[found], 0.0)

    return preference
