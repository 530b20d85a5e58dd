"""The everyday report: one HTML file that holds its data and its charting library."""

from functools import cache

import polars as pl
import vl_convert

from pta_pipeline.evaluation.answers import answer_summary
from pta_pipeline.evaluation.prediction import HISTORY_BANDS
from pta_pipeline.report.everyday import charts
from pta_pipeline.report.everyday.content import Content, Foretold
from pta_pipeline.report.everyday.map_charts import OUTCOME_COLOURS, TASK_COLOUR, heat_chart, map_chart
from pta_pipeline.report.everyday.verdict import JOB_MEASURES, measures_of, verdict
from pta_pipeline.report.page import asset, render
from pta_pipeline.report.vega import THEME, Spec

# A bin with fewer forecasts than this shows noise, not calibration.
_FEWEST_FORECASTS = 20
_EVERYONE = "all"
_FEWEST_BARS = 5
_FILES_SHOWN = 12
_TRAVEL_LINES = {"real": "real_minutes", "promised": "promised_minutes", "safe": "safe_minutes"}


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
        measures=measures_of(content.comparison),
        job_measures=JOB_MEASURES,
        charts=specs,
        policy_colours=charts.standing_colours(content.comparison),
        model_colours=charts.colours(list(content.of_checkins)),
        reasons={name: key for name, key in charts.REASON_KEY.items() if name in reasons},
        outcome_colours=OUTCOME_COLOURS,
        task_colour=TASK_COLOUR,
        bands=list(HISTORY_BANDS),
        fewest_forecasts=_FEWEST_FORECASTS,
        scores={model: _scores(each.quality) for model, each in content.of_checkins.items()},
        answer_scores={name: _answer_scores(each) for name, each in _answer_models(content).items()},
        answer_colours=charts.colours(list(_answer_models(content))),
        travel=None if content.travel is None else content.travel.sum().row(0, named=True),
        travel_colours=charts.colours(list(_TRAVEL_LINES)),
        files=files.tail(_FILES_SHOWN).to_dicts(),
        data={
            "theme": THEME,
            "charts": specs,
            "streets": content.streets.lines if content.streets else [],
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
        bins = {
            model: _bins(each.calibration.filter(history=band)) for model, each in content.of_checkins.items()
        }
        if any(len(rows) for rows in bins.values()):
            specs[f"calibration-{place}"] = charts.reliability(bins, charts.colours(list(bins)))
    names = {"answers": "forecasts", "chance_sum": "preference_sum", "yeses": "hits"}
    bins = {name: _bins(each.calibration.rename(names)) for name, each in _answer_models(content).items()}
    if any(len(rows) for rows in bins.values()):
        specs["answers"] = charts.reliability(bins, charts.colours(list(bins)))
    if content.travel is not None:
        driven = content.travel.filter(pl.col("trips") > 0)
        specs["travel"] = charts.minutes_by_hour(
            {
                name: driven.select("hour", minutes=pl.col(column) / pl.col("trips"))
                for name, column in _TRAVEL_LINES.items()
            }
        )
    return specs


def _answer_models(content: Content) -> dict[str, Foretold]:
    return {**content.of_answers, **({"the simulator": content.retraced} if content.retraced else {})}


def _answer_scores(foretold: Foretold) -> dict[str, float]:
    return answer_summary(foretold.quality) | {"answers": float(foretold.quality["answers"].sum())}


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
