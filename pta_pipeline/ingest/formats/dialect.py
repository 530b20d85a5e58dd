"""Works out a delimited file's separator, its header and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import islice

from pta_pipeline.ingest import limits
from pta_pipeline.ingest.limits import NotDataError
from pta_pipeline.ingest.table import SAMPLE_ROWS

SEPARATORS = {"\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars"}
ROW_LIKE = re.compile(r"\d:\d\d|\d[.,]\d{2}")  # A time or a coordinate.
_TITLE_LINES = 50


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int
    headers: list[str]
    first_row: int  # Its line number.
    sample: list[list[str]]
    score: tuple[int, float]  # Known names in the header, then separators in the rows that agree.


def sniff(head: str, is_header: Callable[[str], bool]) -> Dialect:
    """`is_header` says whether a cell is the name of some field."""
    numbered = ((number, line) for number, line in enumerate(head.split("\n"), 1) if line.strip(' \t,;|"'))
    lines = dict(islice(numbered, SAMPLE_ROWS))
    if not lines:
        raise NotDataError("it is empty.")
    is_header = cache(is_header)
    dialect = max(
        (_guess(lines, separator, is_header) for separator in SEPARATORS), key=lambda each: each.score
    )
    limits.check_columns(dialect.width)
    return dialect


def split_cells(record: str, separator: str) -> list[str] | None:
    """None where its quotes do not pair up."""
    if '"' not in record:
        return record.split(separator)
    tidied = re.sub(f'" +(?={re.escape(separator)}|$)', '"', record)
    try:
        return next(csv.reader([tidied], delimiter=separator, strict=True, skipinitialspace=True))
    except csv.Error:
        return None


def _guess(lines: dict[int, str], separator: str, is_header: Callable[[str], bool]) -> Dialect:
    rows = {number: split_cells(line, separator) or line.split(separator) for number, line in lines.items()}
    top = {number: cells for number, cells in islice(rows.items(), _TITLE_LINES) if len(cells) > 1}
    names = {
        number: sum(map(is_header, {*cells[: limits.COLUMNS]}))
        for number, cells in top.items()
        if not any(map(ROW_LIKE.search, cells))
    }
    start = max(names, key=names.__getitem__, default=0)
    has_header = names.get(start, 0) >= 2
    if not has_header:
        # The table starts at its first full line, which is a header if it has no numbers.
        start = next((number for number, cells in top.items() if sum(map(bool, cells)) > 2), min(rows))
        has_header = not any(re.match(r"\s*[-+]?\d", cell) for cell in rows[start])
        if not has_header:  # Lines above it are titles, unless they look like broken rows.
            start = next(number for number in rows if number == start or lines[number][0].isdigit())
    sample = [cells for number, cells in rows.items() if number >= start + has_header]
    width, count = Counter(map(len, sample or [rows[start]])).most_common(1)[0]
    headers = [cell.strip() for cell in rows[start]] if has_header else []
    row_numbers = [row[0] for row in sample if len(row) == len(headers) + 1 and row[-1]]
    if headers and len(sample) > 1 and row_numbers == [str(number + 1) for number in range(len(sample))]:
        headers.insert(0, "")  # R numbers the rows and leaves that column out of the header.
    score = (names.get(start, 0) * has_header, (width - 1) * count / max(len(sample), 1))
    return Dialect(separator, len(headers) or width, headers, start + has_header, sample, score)
