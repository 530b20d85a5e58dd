"""The everyday report: one HTML file that holds its data and its charting library."""

from functools import cache

import polars as pl
import vl_convert

from pta_pipeline.evaluation.prediction import HISTORY_BANDS
from pta_pipeline.report.everyday import charts
from pta_pipeline.report.everyday.content import Content
from pta_pipeline.report.everyday.map_charts import OUTCOME_COLOURS, TASK_COLOUR, heat_chart, map_chart
from pta_pipeline.report.everyday.verdict import JOB_MEASURES, MEASURES, verdict
from pta_pipeline.report.page import asset, render
from pta_pipeline.report.vega import THEME, Spec

# A bin with fewer forecasts than this shows noise, not calibration.
_FEWEST_FORECASTS = 20
_EVERYONE = "all"
_FEWEST_BARS = 5
_FILES_SHOWN = 12


def everyday_report(content: Content) -> str:
    details, files = content.details, content.inputs.files
    reasons = {reason for counts in details.fates.values() for reason in counts}
    specs = _charts(content)
    return render(
        "everyday.html",
        [_vega(), asset("everyday.js")],
        content=content,
        comparison=content.comparison,
        verdict=verdict(content.comparison, content.jobs),
        measures=MEASURES,
        job_measures=JOB_MEASURES,
        charts=specs,
        policy_colours=charts.standing_colours(content.comparison),
        model_colours=charts.colours(list(content.quality)),
        reasons={name: key for name, key in charts.REASON_KEY.items() if name in reasons},
        outcome_colours=OUTCOME_COLOURS,
        task_colour=TASK_COLOUR,
        bands=list(HISTORY_BANDS),
        fewest_forecasts=_FEWEST_FORECASTS,
        scores={model: _scores(quality) for model, quality in content.quality.items()},
        files=files.tail(_FILES_SHOWN).to_dicts(),
        data={
            "theme": THEME,
            "charts": specs,
            # As pairs, since a script reorders the keys of an object that look like numbers.
            "maps": [(policy, list(days.items())) for policy, days in details.maps.items()],
            "heatMaps": [(model, list(workers.items())) for model, workers in details.heat_maps.items()],
        },
    )


@cache
def _vega() -> str:
    return vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;")


def _charts(content: Content) -> dict[str, Spec]:
    comparison, details = content.comparison, content.details
    tallies = {each.name: content.tallies[each.name] for each in comparison.standings}
    hours = {name: tally.hourly() for name, tally in tallies.items()}
    specs = {
        f"hourly-{name}": charts.hourly(comparison, hours, name) for name in ("offers", "workers", "tasks")
    }
    if len(content.inputs.rows) >= _FEWEST_BARS:
        specs["inputs"] = charts.rows_by_day(content.inputs, content.days)
    if len(comparison.standings) > 1:
        specs["ranking"] = charts.ranking(comparison)
    if comparison.baseline:
        specs["differences"] = charts.differences(comparison)
    if comparison.ranked_by == "successes":
        specs["hourly-successes"] = charts.hourly(comparison, hours, "successes")
        best_first = {name: tally.best_first() for name, tally in tallies.items()}
        specs["offers"] = charts.successes_by_offers(comparison, best_first)
    if any(set(counts) - {"assigned"} for counts in details.fates.values()):
        specs["unserved"] = charts.unserved(details.fates)
    if details.maps:
        specs["map"] = map_chart()
    if details.heat_maps:
        specs["heat"] = heat_chart()
    for place, band in enumerate(HISTORY_BANDS):
        bins = {model: _bins(rows.filter(history=band)) for model, rows in content.calibration.items()}
        if any(len(rows) for rows in bins.values()):
            specs[f"calibration-{place}"] = charts.reliability(bins, charts.colours(list(bins)))
    return specs


def _bins(calibration: pl.DataFrame) -> pl.DataFrame:
    bins = calibration.group_by("bin_low").agg(pl.sum("forecasts", "preference_sum", "hits")).sort("bin_low")
    return bins.filter(pl.col("forecasts") >= _FEWEST_FORECASTS).select(
        predicted=pl.col("preference_sum") / pl.col("forecasts"),
        observed=pl.col("hits") / pl.col("forecasts"),
    )


def _scores(quality: pl.DataFrame) -> dict[str, dict[str, float]]:
    """By band of history, for the bands that have check-ins."""
    rows = pl.concat([quality.with_columns(history=pl.lit(_EVERYONE)), quality])
    means = pl.sum("hits_at_1", "hits_at_5", "log_loss_sum") / pl.sum("checkins")
    bands = rows.group_by("history", maintain_order=True).agg(means, pl.sum("checkins"))
    return {row["history"]: row for row in bands.filter(pl.col("checkins") > 0).iter_rows(named=True)}
