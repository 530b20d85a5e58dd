"""Figures as people read them. What is unknown is a dash, never a zero."""

from collections.abc import Sequence
from datetime import date

from pta_pipeline.evaluation.bootstrap import Estimate

UNKNOWN = "–"
# Ids and categories are cut to this many characters, so that no input can swell a page.
TEXT_LIMIT = 60


def number(value: float | None, form: str = ",.0f") -> str:
    """`form` is a format specification."""
    sign, digits = ("+", form[1:]) if form.startswith("+") else ("", form)
    return UNKNOWN if value is None else format(value, f"{sign}z{digits}").replace("-", "−")


def interval(estimate: Estimate, form: str) -> str:
    """Empty where there is none."""
    if estimate.low is None:
        return ""
    return f"{number(estimate.low, form)} to {number(estimate.high, form)}"


def with_interval(estimate: Estimate, form: str) -> str:
    ends = interval(estimate, form)
    return number(estimate.value, form) + (f" ({ends})" if ends else "")


def period(days: Sequence[date]) -> str:
    first, last = (f"{day.day} {day:%b %Y}" for day in (days[0], days[-1]))
    return first if first == last else f"{first} to {last}"


def shortened(text: str) -> str:
    return text if len(text) <= TEXT_LIMIT else text[: TEXT_LIMIT - 1] + "…"
