"""The data behind the map and the heat map, cut to a size that a page can hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from jinja2.utils import htmlsafe_json_dumps

from pta_pipeline.base.clock import SLOTS_PER_DAY, local_time
from pta_pipeline.base.zones import wall_times
from pta_pipeline.market.reasons import PastDecision
from pta_pipeline.preferences.model import PreferenceModel, has_local_hours, known_categories, scorer
from pta_pipeline.report.wording import TEXT_LIMIT, shortened

_ROWS_MEASURED = 2000
_FAVOURITES = 12
_MOST_CATEGORIES = 16


def map_view(pasts: Sequence[PastDecision], assignments: pl.DataFrame, budget_bytes: int) -> dict[str, Any]:
    """One policy's day. Each mark shows from its `first` instance to its `last`; `share` of them are kept."""
    market = pasts[0].policy.market
    step_of = {past.snapshot.instance.start_us: step for step, past in enumerate(pasts)}
    step = pl.col("start_us").replace_strict(step_of, return_dtype=pl.Int64)
    offers = assignments.select(
        "category",
        "preference",
        "success",
        first=step,
        last=step,
        worker="worker_id",
        task="task_id",
        lat="worker_lat",
        lon="worker_lon",
        to_lat="task_lat",
        to_lon="task_lon",
    )
    workers = _stacked([past.snapshot.problem.workers for past in pasts], "worker")
    tasks = _stacked([past.snapshot.problem.tasks for past in pasts], "task", "category", "places")
    tasks = tasks.filter(pl.col("places") > 0).drop("places")
    idle = workers.join(offers, left_on=["worker", "step"], right_on=["worker", "first"], how="anti")
    names = pl.Series(market.categories, dtype=pl.String)
    marks = {
        "workers": _spells(idle),
        "tasks": _spells(tasks.with_columns(category=names.gather(tasks["category"]))),
        "offers": offers,
        "legs": _legs(assignments, pasts),
    }
    shuffled = {kind: rows.sample(fraction=1, shuffle=True, seed=0) for kind, rows in marks.items()}
    size_bytes = sum(
        len(htmlsafe_json_dumps(_columns(rows.head(_ROWS_MEASURED)))) * max(1, len(rows) / _ROWS_MEASURED)
        for rows in shuffled.values()
    )
    share = min(1.0, budget_bytes / size_bytes)
    instances = [
        {
            "time": f"{local_time(past.snapshot.instance.start_us, market.timezone):%H:%M}",
            "workers": len(past.snapshot.problem.workers.ids),
            "tasks": int((past.snapshot.problem.tasks.places > 0).sum()),
            "offers": len(past.offers),
        }
        for past in pasts
    ]
    kept = {kind: _columns(rows.head(round(share * len(rows)))) for kind, rows in shuffled.items()}
    return {"instances": instances, "share": share, **kept}


def _legs(assignments: pl.DataFrame, pasts: Sequence[PastDecision]) -> pl.DataFrame:
    """Of routes: from stop to stop, each from when its worker holds both until it has been travelled."""
    if not any(past.snapshot.routes for past in pasts):
        return pl.DataFrame(schema=dict.fromkeys(["first", "last"], pl.Int64))
    held = assignments.filter(pl.col("status").is_in(["offered", "accepted", "completed"]))
    ends = {"task": ("arrives_us", "leaves_us"), "dropoff": ("dropoff_arrives_us", "ends_us")}
    stops = pl.concat(
        held.select(
            "worker_id", "decision_us", lat=f"{end}_lat", lon=f"{end}_lon", arrives=arrives, left=left
        )
        for end, (arrives, left) in ends.items()
    )
    following = pl.col("decision_us", "lat", "lon", "arrives").shift(-1).over("worker_id").name.prefix("to_")
    legs = stops.drop_nulls().sort("worker_id", "left", "arrives").with_columns(following)
    legs = legs.filter(pl.col("to_decision_us") <= pl.col("left"))
    decisions_us = pl.Series([past.snapshot.instance.decision_us for past in pasts])
    return legs.select(
        "lat",
        "lon",
        "to_lat",
        "to_lon",
        worker="worker_id",
        first=decisions_us.search_sorted(legs.select(pl.max_horizontal("^.*decision_us$")).to_series()),
        last=decisions_us.search_sorted(legs["to_arrives"], "right").cast(pl.Int64) - 1,
    )


def _stacked(sides: Sequence[Any], id_name: str, *more: str) -> pl.DataFrame:
    """The workers, or the tasks, of every instance."""
    ids = pl.Series(id_name, [each for side in sides for each in side.ids], pl.String)
    numbers = {
        name: np.concatenate([getattr(side, name) for side in sides]) for name in ("lat", "lon", *more)
    }
    steps = np.repeat(np.arange(len(sides)), [len(side.ids) for side in sides])
    return pl.DataFrame({id_name: ids, **numbers, "step": steps})


def _spells(rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each run of instances through which nothing else changes."""
    same = rows.drop("step").columns
    numbered = rows.sort(*same, "step").with_columns(spell=pl.col("step") - pl.int_range(pl.len()))
    spells = numbered.group_by(*same, "spell", maintain_order=True)
    return spells.agg(first=pl.min("step"), last=pl.max("step")).drop("spell")


def _columns(rows: pl.DataFrame) -> dict[str, list[Any]]:
    # Four decimals of a degree are about ten metres.
    small = rows.with_columns(pl.selectors.float().round(4), pl.selectors.string().str.head(TEXT_LIMIT))
    return small.to_dict(as_series=False)


def heat_map(model: PreferenceModel, worker_id: str, day_checkins: pl.DataFrame) -> dict[str, Any]:
    """The worker's favourite categories and those that they `did`, with a preference for each hour."""
    known, hours = known_categories(model), range(SLOTS_PER_DAY)
    score, every = scorer(model, [worker_id], known), np.arange(len(known))
    liking = sum((score(np.zeros_like(every), every, slot) for slot in hours), np.zeros(len(known)))
    theirs = day_checkins.filter(worker_id=worker_id).drop_nulls("category")
    times = wall_times(theirs, "checked_in_at", model.timezone, local=has_local_hours(model))
    did = list(zip(theirs["category"], times.dt.hour(), strict=True))
    favourites = known.gather(np.argsort(-liking, kind="stable")[:_FAVOURITES])
    categories = list(dict.fromkeys([*favourites, *sorted(name for name, _ in did)]))[:_MOST_CATEGORIES]
    return {
        "categories": [shortened(name) for name in categories],
        "preferences": [
            model.predict([worker_id] * len(hours), [name] * len(hours), hours).round(3).tolist()
            for name in categories
        ],
        "did": [sorted({at for what, at in did if what == name}) for name in categories],
    }
