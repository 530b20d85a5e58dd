"""The everyday report's charts, as Vega-Lite. Users' text reaches them as data only."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import cycle
from typing import Any

import polars as pl

from pta_pipeline.evaluation.comparison import Comparison
from pta_pipeline.report import vega
from pta_pipeline.report.everyday.content import InputQuality
from pta_pipeline.report.wording import number, with_interval

_ROW_PX = 26
# The page's key sets this to the name that was clicked.
_FOCUS = {"params": [{"name": "focus", "value": ""}]}
_IN_FOCUS = "!focus || datum.name === focus"
_FADED = {"opacity": {"condition": {"test": _IN_FOCUS, "value": 1}, "value": 0.12}}
_HOURS = {"values": list(range(0, 24, 3)), "labelExpr": "datum.value + ':00'", "grid": False}
# The colour and the meaning of each of `market.reasons.REASONS` but `assigned`.
REASON_KEY = {
    "nobody free": ("#31456b", "no worker was online and free"),
    "nobody in range": ("#5f86bd", "every free worker was too far away"),
    "not ready": ("#6b4fa3", "it was not to be ready for a long while"),
    "no route": ("#1f2933", "no road led there from those in range"),
    "too late to arrive": ("#a9c6ea", "those in range could not get there in time"),
    "too late to finish": ("#b9a5de", "those who could get there would have finished late"),
    "past the shift": ("#2f8f5b", "it would have run past their shifts"),
    "too heavy": ("#7d8f2f", "those in reach had no capacity left for its load"),
    "not allowed": ("#c23b80", "those in reach may not take its category"),
    "already performed": ("#8d9aa8", "the only workers in reach had already been there"),
    "ignored": ("#c9b08a", "those in reach had ignored it"),
    "abandoned": ("#5c3d1e", "those in reach had abandoned it"),
    "declined": ("#8c6239", "those in reach had declined it"),
    "cancelled": ("#c8372d", "it was cancelled first"),
    "full": ("#14a5b8", "it had no place left"),
    "below the reserve": ("#e8850c", "nobody in reach was likely enough to want it"),
    "no room in a route": ("#d98fb5", "it fitted into the route of nobody in reach"),
    "not planned for now": ("#6fb7a8", "the plan of the day had it for later, or no room for it"),
    "outbid": ("#f3c98b", "those in reach got other tasks"),
    "held back": ("#9fd3b4", "it was left for a later decision"),
}


def colours(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(names, cycle(vega.PALETTE)))


def standing_colours(comparison: Comparison) -> dict[str, str]:
    ceilings = {each.name: vega.MUTED for each in comparison.standings if each.is_ceiling}
    return colours([each.name for each in comparison.policies]) | ceilings


def _chart(
    rows: Sequence[Mapping[str, Any]], height: int, encoding: vega.Spec, *layers: vega.Spec
) -> vega.Spec:
    return {"data": {"values": rows}, "height": height, "encoding": encoding, "layer": list(layers)}


def _by_row(rows: Sequence[Mapping[str, Any]], *layers: vega.Spec) -> vega.Spec:
    names = list(dict.fromkeys(row["name"] for row in rows))
    y = {"field": "name", "title": None, "scale": {"domain": names}, "axis": {"labelColor": vega.INK}}
    return _chart(rows, _ROW_PX * len(names), {"y": y}, *layers)


def ranking(comparison: Comparison) -> vega.Spec:
    rows = [
        {"name": each.label, "value": each.values[comparison.ranked_by], "ceiling": each.is_ceiling}
        | {"best": rank == 0, "label": number(each.values[comparison.ranked_by])}
        for rank, each in enumerate(comparison.standings)
    ]
    # The room on the right is for the longest bar's label.
    most = max(each.values[comparison.ranked_by] or 1 for each in comparison.standings)
    x = {
        "x": vega.amount(
            "value", None, axis={"grid": False}, scale={"domain": [0, 1.2 * most], "nice": False}
        )
    }
    fills = [{"test": "datum.ceiling", "value": "white"}, {"test": "datum.best", "value": vega.ACCENT}]
    look = {
        "fill": {"condition": fills, "value": vega.QUIET},
        "stroke": {"condition": {"test": "datum.ceiling", "value": vega.MUTED}, "value": None},
    }
    return _by_row(
        rows,
        vega.layer("bar", x | look, size=17, strokeDash=[3, 2]),
        vega.layer("text", x | {"text": {"field": "label"}}, align="left", dx=5, color=vega.INK, fontSize=12),
    )


def differences(comparison: Comparison) -> vega.Spec:
    rows = []
    for each in comparison.standings:
        row: dict[str, Any] = {"name": each.label, "value": 0, "side": "unclear", "difference": "baseline"}
        if found := each.differences.get(comparison.ranked_by):
            side = "better" if found.is_above(0) else "worse" if found.is_below(0) else "unclear"
            row |= vars(found) | {"difference": with_interval(found, "+,.0f")}
            row["side"] = "unclear" if each.is_ceiling else side
        if row.get("low") is None:
            row["low"] = row["high"] = row["value"]
        rows.append(row)
    colour = {
        "color": vega.coloured(
            "side", ("better", "worse", "unclear"), (vega.GOOD, vega.BAD, vega.MUTED), legend=None
        ),
        "tooltip": vega.tips(name="", difference=""),
    }
    sign = {"labelExpr": "(datum.value > 0 ? '+' : '') + datum.label"}
    x = vega.amount("value", None, axis=sign, scale={"padding": 10, "nice": False})
    zero = vega.layer("rule", {"x": {"datum": 0, "type": "quantitative"}, "y": None}, color=vega.MUTED)
    return _by_row(
        rows,
        zero | {"data": {"values": [{}]}},
        vega.layer(
            "rule",
            colour | {"x": x | {"field": "low"}, "x2": {"field": "high"}},
            "isValid(datum.low)",
            size=3,
        ),
        vega.layer("circle", colour | {"x": x}, size=80, opacity=1),
    )


def _lines(
    frames: Mapping[str, pl.DataFrame],
    hues: Mapping[str, str],
    encoding: vega.Spec,
    height: int,
    dashed: Sequence[str],
) -> vega.Spec:
    """A line for each frame, with a dot on the rows that are `marked`."""
    rows = [
        row | {"name": name, "dashed": name in dashed}
        for name, frame in reversed(list(frames.items()))
        for row in frame.with_columns(pl.selectors.float().round(4)).iter_rows(named=True)
    ]
    colour = {"color": vega.coloured("name", list(hues), list(hues.values()), legend=None)}
    dash = {"strokeDash": {"condition": {"test": "datum.dashed", "value": [5, 4]}, "value": [1, 0]}}
    fields = {encoding[axis]["field"]: ",.4~r" for axis in "xy"}
    # The other dots are unseen, but still carry a tooltip.
    seen = {"condition": {"test": f"datum.marked && ({_IN_FOCUS})", "value": 1}, "value": 0}
    dots = {"tooltip": vega.tips(name="", **fields), "opacity": seen}
    return _FOCUS | _chart(
        rows,
        height,
        encoding | colour,
        vega.layer("line", dash | _FADED, strokeWidth=2),
        vega.layer("circle", dots, size=70),
    )


def _policy_lines(
    comparison: Comparison, frames: Mapping[str, pl.DataFrame], encoding: vega.Spec, height: int
) -> vega.Spec:
    ceilings = [each.name for each in comparison.standings if each.is_ceiling]
    return _lines(frames, standing_colours(comparison), encoding, height, ceilings)


def successes_by_offers(comparison: Comparison, best_first: Mapping[str, pl.DataFrame]) -> vega.Spec:
    is_last = pl.col("offers") == pl.max("offers")
    frames = {
        name: pl.concat([steps.clear(1).fill_null(0), steps]).with_columns(marked=is_last)
        for name, steps in best_first.items()
    }
    encoding = {"x": vega.amount("offers", "Offers made"), "y": vega.amount("successes", "Successes")}
    return _policy_lines(comparison, frames, encoding, 320)


def _by_hour(measure: str) -> vega.Spec:
    return {
        "x": vega.amount("hour", None, axis=_HOURS, scale={"domain": [0, 23], "nice": False}),
        "y": vega.amount(measure, None),
    }


def hourly(comparison: Comparison, hours: Mapping[str, pl.DataFrame], measure: str) -> vega.Spec:
    frames = {name: frame.select(measure, hour="slot", marked=pl.len() == 1) for name, frame in hours.items()}
    return _policy_lines(comparison, frames, _by_hour(measure), 180)


def minutes_by_hour(lines: Mapping[str, pl.DataFrame]) -> vega.Spec:
    frames = {name: frame.with_columns(marked=True) for name, frame in lines.items()}
    return _lines(frames, colours(list(lines)), _by_hour("minutes"), 220, ["safe"])


def unserved(fates: Mapping[str, Mapping[str, int]]) -> vega.Spec:
    rows = [
        {"name": name, "reason": reason, "order": order}
        | {
            "tasks": counts.get(reason, 0),
            "share_of_all_tasks": counts.get(reason, 0) / max(1, sum(counts.values())),
        }
        for name, counts in fates.items()
        for order, reason in enumerate(REASON_KEY)
    ]
    encoding = {
        "x": vega.amount("tasks", "Tasks that got no offer", axis={"tickMinStep": 1}),
        "color": vega.coloured(
            "reason", list(REASON_KEY), [colour for colour, _ in REASON_KEY.values()], legend=None
        ),
        "order": {"field": "order"},
        "tooltip": vega.tips(reason="", tasks=",", share_of_all_tasks=".1%"),
    }
    return _by_row(rows, vega.layer("bar", encoding, size=17))


def reliability(bins: Mapping[str, pl.DataFrame], hues: Mapping[str, str]) -> vega.Spec:
    """`bins` have `predicted` and `observed`."""
    unit = {"domain": [0, 1]}
    encoding = {
        "x": vega.amount("predicted", "Predicted", ".0%", scale=unit, axis={"values": [0, 0.5, 1]}),
        "y": vega.amount("observed", "Came true", ".0%", scale=unit, axis={"values": [0, 0.5, 1]}),
    }
    chart = _lines(
        {name: rows.with_columns(marked=True) for name, rows in bins.items()}, hues, encoding, 190, ()
    )
    chart["layer"][1]["mark"]["size"] = 28
    diagonal = {"data": {"values": [{"predicted": end, "observed": end} for end in (0, 1)]}}
    chart["layer"].insert(
        0, vega.layer("line", {"color": {"value": vega.QUIET}}, strokeDash=[4, 4], size=1) | diagonal
    )
    return chart


def rows_by_day(inputs: InputQuality, reported: Sequence[date]) -> vega.Spec:
    rows = [
        {"day": str(day), "rows": count, "reported": day in reported}
        for day, count in inputs.rows.iter_rows()
    ]
    labelled = [row["day"] for row in rows[:: max(1, len(rows) // 6)]]
    encoding = {
        "x": {
            "field": "day",
            "title": None,
            "axis": {"values": labelled, "labelAngle": 0, "labelOverlap": True},
        },
        "y": vega.amount("rows", None),
        "color": {"condition": {"test": "datum.reported", "value": vega.ACCENT}, "value": vega.QUIET},
        "tooltip": vega.tips(day="", rows=","),
    }
    return _chart(rows, 130, encoding, vega.layer("bar"))
