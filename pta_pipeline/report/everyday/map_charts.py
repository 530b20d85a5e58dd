"""The map and the heat map, as Vega-Lite. The page's script fills in their data."""

from pta_pipeline.report.vega import ACCENT, FAINT, GOOD, INK, MUTED, Spec, amount, coloured, layer, tips

_SHADES = ["#f7f9fb", "#a9c9ec", ACCENT, "#0b2850"]
TASK_COLOUR = "#e8850c"
OUTCOME_COLOURS = {"succeeded": GOOD, "did not succeed": "#8f9aa6", "outcome unknown": "#7a57c7"}


def _fed(name: str, part: Spec) -> Spec:
    return part | {"data": {"name": name}}


def map_chart() -> Spec:
    """Kilometres east and north of the middle of the data. There are no tiles, which would need a server."""
    axis = {"tickCount": 8, "gridColor": "#f0f3f5"}
    position = {
        "x": amount("x", "km east", axis=axis, scale={"nice": False}),
        "y": amount("y", "km north", axis=axis | {"minExtent": 36}, scale={"nice": False}),
    }
    offer = tips(worker="", task="", category="", preference=".3f", outcome="")
    outcome = coloured("outcome", list(OUTCOME_COLOURS), list(OUTCOME_COLOURS.values()), legend=None)
    journey = {"x2": {"field": "to_x"}, "y2": {"field": "to_y"}, "color": outcome, "tooltip": offer}
    goal = {axis: position[axis] | {"field": f"to_{axis}"} for axis in "xy"} | {"tooltip": offer}
    leg = {"x2": {"field": "to_x"}, "y2": {"field": "to_y"}, "tooltip": tips(worker="")}
    # A plain turn of the wheel must still scroll the page.
    zoom = {"type": "interval", "zoom": "wheel![event.ctrlKey || event.metaKey]"}
    backdrop = layer("circle", size=16, color="#d5dce3", opacity=0.7, aria=False)
    task: Spec = {"color": TASK_COLOUR, "opacity": 0.9}
    street = {"detail": {"field": "street"}, "order": {"field": "point"}}
    layers = [
        _fed("streets", layer("line", street, color="#dde3e9", strokeWidth=1, aria=False)),
        _fed("backdrop", backdrop) | {"params": [{"name": "frame", "select": zoom, "bind": "scales"}]},
        _fed("tasks", layer("square", {"tooltip": tips(task="", category="")}, size=42, **task)),
        _fed("legs", layer("rule", leg, size=1.2, color=ACCENT, opacity=0.55, strokeDash=[4, 3])),
        _fed("legs", layer("circle", goal | {"tooltip": tips(worker="")}, size=18, color=ACCENT)),
        _fed("offers", layer("rule", journey, size=1.8)),
        # Larger, to show around a worker who stands at the same venue.
        _fed("offers", layer("square", goal, size=130, **task)),
        _fed(
            "workers",
            layer("point", {"tooltip": tips(worker="")}, size=44, color=ACCENT, fill="white", opacity=1),
        ),
        _fed("offers", layer("circle", {"tooltip": offer}, size=54, color=ACCENT, opacity=1)),
    ]
    return {"height": 520, "encoding": position, "layer": layers, "view": {"stroke": FAINT}}


def heat_chart() -> Spec:
    by_rank = {"field": "rank", "op": "min"}
    encoding = {
        "x": {
            "field": "hour",
            "type": "ordinal",
            "title": "Hour",
            "axis": {"labelAngle": 0, "labelOverlap": True},
        },
        "y": {"field": "category", "title": None, "sort": by_rank, "axis": {"labelColor": INK}},
        "tooltip": tips(category="", hour="d", preference=".3f"),
    }
    shade = {
        "field": "preference",
        "type": "quantitative",
        "title": "Preference",
        "scale": {"domain": [0, 1], "range": _SHADES, "type": "sqrt", "interpolate": "rgb"},
        "legend": {"titleColor": MUTED, "values": [0, 0.1, 0.3, 0.6, 1], "format": "~r"},
    }
    layers = [
        layer("rect", {"color": shade}, stroke="white"),
        layer("circle", None, "datum.did", size=70, color=TASK_COLOUR, stroke="white", opacity=1),
    ]
    return {"data": {"name": "cells"}, "height": 360, "encoding": encoding, "layer": layers}
