"""How far the report's models, simulator and travel times came true."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import polars as pl

from pta_pipeline.evaluation.answers import answer_calibration, answer_quality
from pta_pipeline.preferences.acceptance.simulator import retraced
from pta_pipeline.report.everyday.content import Foretold
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.models import days_back
from pta_pipeline.stages.travel import model_in, trips_of
from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.learned.quality import promised_against_real
from pta_pipeline.travel.roads.network import extract_path
from pta_pipeline.travel.roads.streets import Box, Streets, streets_within
from pta_pipeline.workflows.report.subjects import Replayed, Subject

_MARGIN_DEGREES = np.array([-0.05, 0.05])
_STREETS_BYTES = 400_000


def foresight(
    models: Mapping[str, Subject], days: Sequence[date]
) -> tuple[dict[str, Foretold], dict[str, Foretold]]:
    """By model: how it foretold the days' check-ins, and their answers.

    Those with nothing to foretell are left out.
    """
    of_checkins, of_answers = {}, {}
    for name, each in models.items():
        # The ledger's model is told of only where it learns from answers, as it must then be scored here.
        if not isinstance(each, Replayed) and each.settings.model != "acceptance":
            continue
        daily = [each.pipeline.load("prediction_quality", day).frames for day in days]
        # A chance of a yes is no share of check-ins, and would look ill calibrated as one.
        is_chance = any(each.pipeline.ensure("preference_model", day).facts.get("calibrated") for day in days)
        if not is_chance and any(frames["quality"]["checkins"].sum() for frames in daily):
            of_checkins[name] = Foretold(
                *(pl.concat(f[part] for f in daily) for part in ("quality", "calibration"))
            )
        if answered := [
            frames
            for frames in daily
            if "answer_quality" in frames and frames["answer_quality"]["answers"].sum()
        ]:
            parts = "answer_quality", "answer_calibration"
            of_answers[name] = Foretold(*(pl.concat(frames[part] for frames in answered) for part in parts))
    return of_checkins, of_answers


def retracing(pipeline: Pipeline, last: date) -> Foretold | None:
    """The simulator of the last day, fitted again without some real answers and set against them."""
    settings = pipeline.settings
    answers = pipeline.sources.answers.between(last - timedelta(days_back("simulator", settings)[0]), last)
    held_out = retraced(answers, pipeline.timezone, settings.seed, settings.hours)
    chances, is_yes = held_out["chance"].to_numpy(), held_out["is_yes"].to_numpy()
    return (
        Foretold(answer_quality(chances, is_yes), answer_calibration(chances, is_yes))
        if len(held_out)
        else None
    )


def travel_promises(pipeline: Pipeline, days: Sequence[date]) -> pl.DataFrame | None:
    """By hour, the days' real trips against what was promised. None without any, or if the roads fail."""
    inputs, hours = pipeline.sources.inputs, []
    for day in (day for day in days if inputs.row_count("trips", day)):
        with suppress(RoutingError):
            model = model_in(pipeline.load("travel_model", day))
            hours.append(promised_against_real(model, trips_of(inputs, [day]), pipeline.market.roads))
    totals = pl.concat(hours).group_by("hour").sum().sort("hour") if hours else None
    return totals if totals is not None and totals["trips"].sum() else None


def streets_under(pipeline: Pipeline, day: date, notes: list[str]) -> Streets | None:
    """Those of `roads_file` around the day's tasks."""
    tasks = pipeline.market.tables(day).tasks if pipeline.settings.roads_file else None
    if tasks is None or tasks.is_empty():
        return None
    (west, east), (south, north) = (
        np.quantile(tasks[name], [0.01, 0.99]) + _MARGIN_DEGREES for name in ("lon", "lat")
    )
    try:
        extract = extract_path(pipeline.settings, pipeline.folder.root)
        streets = streets_within(extract, Box(west, south, east, north), _STREETS_BYTES)
    except RoutingError as error:
        notes.append(f"The map has no streets. {error}")
        return None
    return streets if streets.lines else None
