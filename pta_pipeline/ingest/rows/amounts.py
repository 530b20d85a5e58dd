"""Amounts in any unit and spelling, as plain numbers in the field's own unit."""

import re
from collections.abc import Callable

import polars as pl

from pta_pipeline.ingest.layouts.priorities import rank_of
from pta_pipeline.ingest.layouts.words import UNITS, says, unit_of

AMOUNTS = frozenset({*UNITS, "priority", "load", "capacity"})
_CURRENCY = r"[$€£¥₹₩₫₱₺₽]|\b(?:[A-Z]{3}|Rp|kr|zł|Kč)\b|Rp|円|元"
# Cells that show a mark to be for decimals. Dinars and rials have three.
_DECIMALS = r"\d{mark}(\d\d?|\d{{4,}})(\D|$)|(^|\D)0{mark}\d|\d{{4}}{mark}|KWD|BHD|OMR|JOD|TND|LYD|IQD"
_PART = r"(\d+(?:[.,]\d+)?) ?([a-z]+)[ ,]*"
Count = Callable[[str], int]  # Of the column's cells in the whole file, those that match.


def in_own_unit(field: str, cells: pl.Series, header: str, count: Count) -> pl.Series:
    """Still text. A cell that needs nothing done, or makes no sense, stays as it is."""
    worth = unit_of(field, header) or 1
    is_reversed = field == "priority" and says(header, "rank|1 (?:is )?(?:high|highest|top|first|most)")
    written = cells.drop_nulls().unique()
    if worth == 1 and not is_reversed:
        written = written.filter(~written.str.contains(r"^-?\d+(\.(\d\d?|\d{4,}))?$"))

    def number(text: str) -> float | None:
        text = re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", text)
        if found := re.fullmatch(r"\D{0,5}?([1-9]\d{0,2}(?:,\d\d)*([.,])\d{3})\D{0,5}", text):
            if "-" not in text and _is_for_thousands(found[2], field, worth, count):
                bare = re.sub(_CURRENCY, "", text).strip(" R")
                return float(re.sub("[.,]", "", found[1])) if bare == found[1] else None
            if found[2] == "," or (worth < 1 and not count(_DECIMALS.format(mark=r"\."))):
                return None
        return float(text.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d+)?", text) else None

    def value(text: str) -> float | None:
        if field == "priority" and (rank := rank_of(text)) is not None:
            return rank
        if field.endswith("minutes") and (minutes := _minutes(text, worth)) is not None:
            return minutes
        if (amount := number(text)) is not None:
            if worth == 1 and not is_reversed and re.fullmatch(r"\d+\.\d{3}", text) and amount < 1000:
                return None  # Whether that mark is for decimals shows in the row's position.
            return -amount if is_reversed else amount * worth
        parts = re.fullmatch(r"([\d.,]+) ?([^\d.,]+)", text)
        if parts and (own := unit_of(field, parts[2])) and (amount := number(parts[1])) is not None:
            return amount * own
        return None

    def spelled(text: str) -> str:
        if (found := value(text[:60])) is not None:
            return f"{found:.12e}"
        # What is not understood must not pass for a number in the field's own unit.
        return text if worth == 1 or text.isalpha() else f"{text} ?"

    return cells.replace({text: spelled(text) for text in written}) if len(written) else cells


def _is_for_thousands(mark: str, field: str, worth: float, count: Count) -> bool:
    """Whether a mark before exactly three digits is, by the column's other cells."""
    mark = re.escape(mark)
    if count(_DECIMALS.format(mark=mark)):
        return False
    if field == "pay" and count(_CURRENCY):
        return True
    # Three fixed decimals would be on every number, and free ones would not end in 0.
    is_mixed = count(r"^\d{1,3}$") and (mark == "," or count(rf"{mark}\d\d0$"))
    return bool(is_mixed and (worth < 1 or field in ("pay", "load", "capacity")))


def _minutes(text: str, worth: float) -> float | None:
    """Of `01:30:00`, `1:30`, `1h 30m` or `PT1H30M`."""
    if clock := re.fullmatch(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        if clock[4] is None and (hours > 12 or worth < 1):
            return None  # 45:00 is hardly hours.
        return days * 1440 + hours * 60 + minutes + seconds / 60
    text = re.sub(r"^(\d+ ?h) ?(\d\d)$", r"\1\2m", text.casefold().removeprefix("pt"))
    if not re.fullmatch(f"(?:{_PART})+", text) or re.search(r"[.,]\d{3}\D", text):
        return None
    parts = [
        (float(amount.replace(",", ".")), 1 if unit == "m" else unit_of("service_minutes", unit))
        for amount, unit in re.findall(_PART, text)
    ]
    return sum(amount * (unit or 0) for amount, unit in parts) if all(unit for _, unit in parts) else None
