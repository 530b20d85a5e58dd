"""The reproduction's figures, as Vega-Lite."""

from collections.abc import Mapping, Sequence

import polars as pl

from pta_pipeline.evaluation.paper.claims import PAPER_ERRORS, label
from pta_pipeline.report.vega import ACCENT, INK, PALETTE, QUIET, THEME, Spec, amount, coloured, layer

# Each measure's title and D3 format.
MEASURES = {
    "mae": ("MAE", ".3f"),
    "rmse": ("RMSE", ".3f"),
    "tasks": ("Tasks a day", ",.0f"),
    "cpu_ms": ("CPU time per instance (ms)", ".2f"),
    "asr": ("Assignment success rate", ".1%"),
    "travel_km": ("Travel per assignment (km)", ".2f"),
    "assignments": ("Assignments a day", ",.1f"),
}
_PANEL = {"width": 460, "height": 200}
_SHAPES = ("circle", "square", "triangle-up", "diamond")
_LEGEND = {"orient": "top", "symbolOpacity": 1}


def paper_figures(tables: Mapping[str, pl.DataFrame]) -> dict[str, Spec]:
    """By the name of each one's file."""
    weeks = "history_weeks", "Weeks of history"
    # HCTD and AVF come first, to have the colours that they have in the panel beside.
    errors = tables["history_error"].sort(pl.col("method") != "hctd", maintain_order=True)
    history = [
        _curves(errors, *weeks, "rmse", "RMSE, observed loss"),
        _curves(tables["history_success"], *weeks, "asr"),
    ]
    own_venue = [_own_venue(tables["own_venue"], measure) for measure in ("asr", "travel_km")]
    completion = [_completion(tables["completion"], loss) for loss in ("observed", "zeros")]
    apart = {"scale": {"color": "independent", "shape": "independent"}}
    return {
        "table2": _figure("Table 2. Error on hidden entries", completion),
        "figure4": _figure("Figure 4. Effect of history", history) | {"resolve": apart},
        "figure5": _sweep(
            "Figure 5. Effect of valid time", tables["valid_time"], "valid_hours", "Valid time (h)"
        ),
        "figure6": _sweep("Figure 6. Effect of radius", tables["radius"], "radius_km", "Radius (km)"),
        "figure7": _sweep(
            "Figure 7. Effect of the number of tasks", tables["task_count"], "tasks", "Tasks a day"
        ),
        "own_venue": _figure("Effect of the own-venue rule", own_venue),
    }


def _figure(title: str, panels: Sequence[Spec]) -> Spec:
    heading = {"text": title, "fontSize": 16, "offset": 14}
    return {"title": heading, "concat": panels, "columns": 2, "spacing": 32, "padding": 12, "config": THEME}


def _sweep(title: str, table: pl.DataFrame, x: str, x_title: str) -> Spec:
    measures = ("cpu_ms", "asr", "travel_km", "assignments")
    return _figure(title, [_curves(table, x, x_title, measure) for measure in measures])


def _named(table: pl.DataFrame) -> tuple[Spec, list[str]]:
    """The rows as chart data, with the first column as the paper writes it; and those names in order."""
    names = pl.Series("name", [label(series) for series in table.to_series()])
    return {"values": table.with_columns(names).to_dicts()}, names.unique(maintain_order=True).to_list()


def _headroom(values: pl.Series) -> Spec:
    """From zero to a little above the top, so that no mark pushes its panel's title out of line."""
    return {"domain": [0, 1.12 * max(values.drop_nulls(), default=0) or 1], "nice": False}


def _curves(table: pl.DataFrame, x: str, x_title: str, measure: str, title: str = "") -> Spec:
    data, names = _named(table)
    form = ".0%" if measure == "asr" else ",~r"
    ticks = {"values": table[x].unique().sort().to_list(), "grid": False, "labelFlush": False}
    x_form = ",.0f" if x == "tasks" else "~r"
    encoding = {
        "x": amount(x, x_title, x_form, axis=ticks, scale={"zero": False, "nice": False, "padding": 14}),
        "y": amount(measure, None, form, axis={"minExtent": 34}, scale=_headroom(table[measure])),
        "color": coloured("name", names, PALETTE, legend=_LEGEND),
    }
    # Hollow marks of different shapes keep curves that coincide apart, also in print.
    shape = {"shape": coloured("name", names, _SHAPES, legend=_LEGEND)}
    layers = [layer("line", strokeWidth=1.8, aria=False), layer("point", shape, size=60, opacity=1)]
    return {
        "title": title or MEASURES[measure][0],
        "data": data,
        "encoding": encoding,
        "layer": layers,
    } | _PANEL


def _bars(table: pl.DataFrame, title: str, measure: str, groups: Sequence[str]) -> Spec:
    """A bar for each name and `group`."""
    data, names = _named(table)
    form = MEASURES[measure][1]
    encoding = {
        "x": {"field": "name", "sort": names, "title": None, "axis": {"labelAngle": 0}},
        "xOffset": {"field": "group", "sort": list(groups)},
        "y": amount(measure, None, ".0%" if measure == "asr" else "~r", scale=_headroom(table[measure])),
    }
    layers = [
        layer("bar", {"color": coloured("group", groups, (ACCENT, QUIET), legend=_LEGEND)}),
        layer("text", {"text": {"field": measure, "format": form}}, dy=-7, fontSize=11, color=INK),
    ]
    return {"title": title, "data": data, "encoding": encoding, "layer": layers} | _PANEL


def _completion(table: pl.DataFrame, loss: str) -> Spec:
    groups = "This data", "The paper, on its own data"
    ours = table.filter(loss=loss).select("method", "rmse", group=pl.lit(groups[0]))
    theirs = [{"method": name, "rmse": rmse, "group": groups[1]} for name, (_, rmse) in PAPER_ERRORS.items()]
    panel = _bars(pl.concat([ours, pl.DataFrame(theirs)]), f"RMSE, {loss} loss", "rmse", groups)
    panel["encoding"]["y"]["scale"] = {"domain": [0, 1.1], "nice": False}
    return panel


def _own_venue(table: pl.DataFrame, measure: str) -> Spec:
    groups = "With the rule", "Without it"
    group = pl.when("exclude_visited").then(pl.lit(groups[0])).otherwise(pl.lit(groups[1]))
    return _bars(table.with_columns(group=group), MEASURES[measure][0], measure, groups)
