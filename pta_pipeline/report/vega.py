"""The look that all charts share, and shorthands for Vega-Lite."""

from collections.abc import Sequence
from typing import Any

Spec = dict[str, Any]

INK, MUTED, FAINT = "#1c2530", "#5c6773", "#e4e8ec"
ACCENT, QUIET, GOOD, BAD = "#1b6ac9", "#a9b7c6", "#17865a", "#c8452f"
PALETTE = (
    *(ACCENT, "#e8850c", GOOD, "#c23b80", "#7a57c7", "#14a5b8"),
    *("#8c6239", "#a3a81c", BAD, "#31456b", "#e59bc0", "#7fbf7b"),
)
THEME: Spec = {
    "font": "Helvetica, Arial, 'Liberation Sans', sans-serif",
    "view": {"stroke": None},
    "title": {"anchor": "start", "fontSize": 13, "color": INK, "subtitleColor": MUTED, "offset": 10},
    "axis": {
        "labelColor": MUTED,
        "titleColor": MUTED,
        "titleFontWeight": "normal",
        "labelFontSize": 12,
        "titleFontSize": 12,
        "titlePadding": 8,
        "gridColor": FAINT,
        "domain": False,
        "ticks": False,
        "labelPadding": 6,
    },
    "axisQuantitative": {"tickCount": 5},
    "legend": {"labelFontSize": 12, "labelColor": INK, "titleColor": MUTED, "titleFontWeight": "normal"},
}


def amount(field: str, title: str | None, form: str = ",~r", **more: Any) -> Spec:
    """A quantitative channel. `form` is a D3 format."""
    axis = {"format": form} | more.pop("axis", {})
    return {"field": field, "type": "quantitative", "title": title, "axis": axis, **more}


def coloured(field: str, names: Sequence[str], colours: Sequence[str] = PALETTE, **more: Any) -> Spec:
    scale = {"domain": list(names), "range": list(colours)}
    return {"field": field, "type": "nominal", "title": None, "scale": scale, **more}


def layer(mark: str, encoding: Spec | None = None, where: str | None = None, **style: Any) -> Spec:
    """`where` is a Vega expression, so it must never hold users' text."""
    rows = {"transform": [{"filter": where}]} if where else {}
    return {"mark": {"type": mark, **style}, "encoding": encoding or {}, **rows}


def tips(**forms: str) -> list[Spec]:
    """A tooltip of these fields, each with its D3 format; an empty one stands for text."""
    return [
        {"field": field, "title": field.replace("_", " ")}
        | ({"type": "quantitative", "format": form} if form else {"type": "nominal"})
        for field, form in forms.items()
    ]
