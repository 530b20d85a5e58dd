"""CSV and its relatives. One bad line never takes its neighbours with it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice

import polars as pl

from pta_pipeline.ingest import limits
from pta_pipeline.ingest.limits import NotDataError, UnreadableError
from pta_pipeline.ingest.table import NOT_A_ROW, SAMPLE_ROWS, Batch, Table, cells_schema
from pta_pipeline.ingest.text import Block, TextFile

_SEPARATORS = {"\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars"}
_TITLE_LINES = 50
_CELL_LINES = 100  # A quoted cell that runs on for longer is taken for a stray quote.


def delimited_table(
    text: TextFile, is_header: Callable[[str], bool], format_name: str | None = None
) -> Table:
    """`is_header` says whether a cell is the name of some field."""
    numbered = (
        (number, line) for number, line in enumerate(text.head.split("\n"), 1) if line.strip(" \t,;|")
    )
    lines = dict(islice(numbered, SAMPLE_ROWS))
    if not lines:
        raise NotDataError("it is empty.")
    if max(map(len, lines.values())) > limits.LINE_BYTES // 8:
        next(text.blocks(limits.LINE_BYTES))
    is_header = cache(is_header)
    guesses = [_guess(lines, separator, is_header) for separator in _SEPARATORS]
    _, dialect, sample = max(guesses, key=lambda guess: guess[0])
    if dialect.width > limits.COLUMNS:
        raise UnreadableError(
            f"it has more than the limit of {limits.COLUMNS:,} columns. Drop those not needed."
        )

    def batches(wanted: Sequence[int], least_cells: int) -> Iterator[Callable[[], Batch]]:
        for block in text.blocks(limits.LINE_BYTES):
            yield partial(_BlockReader(dialect, wanted, least_cells).read, block)

    format_name = format_name or f"{_SEPARATORS[dialect.separator]}, {text.encoding_name}"
    return Table(format_name, dialect.headers, sample, batches)


@dataclass(frozen=True)
class _Dialect:
    separator: str
    width: int
    headers: list[str]
    first_row: int


def _guess(
    lines: dict[int, str], separator: str, is_header: Callable[[str], bool]
) -> tuple[tuple[int, float], _Dialect, list[list[str]]]:
    """How the file reads with this separator, after a score for how well."""
    rows = {number: _split(line, separator) or line.split(separator) for number, line in lines.items()}
    top = {number: cells for number, cells in islice(rows.items(), _TITLE_LINES) if len(cells) > 1}
    names = {number: sum(map(is_header, {*cells[: limits.COLUMNS]})) for number, cells in top.items()}
    header = max(names, key=names.__getitem__, default=0)
    if names.get(header, 0) < 2:
        # No known names. The table starts at its first full line, which is a header if it has no numbers.
        filled = {number: sum(map(bool, cells)) for number, cells in top.items()}
        first = next((number for number in top if filled[number] > 2), min(rows))
        header = 0 if any(re.match(r"\s*[-+]?\d", cell) for cell in rows[first]) else first
        first = min([first, *(number for number in rows if lines[number][0].isdigit())])
    first_row = header + 1 if header else first
    sample = [cells for number, cells in rows.items() if number >= first_row]
    width, count = Counter(map(len, sample or [rows[header]])).most_common(1)[0]
    headers = [cell.strip() for cell in rows[header]] if header else []
    if (
        headers
        and len(sample) > 1
        and [row[0] for row in sample if len(row) == len(headers) + 1 and row[-1]]
        == [str(number) for number in range(1, len(sample) + 1)]
    ):
        headers.insert(0, "")  # R numbers the rows and leaves that column out of the header.
    score = (names.get(header, 0), (width - 1) * count / max(len(sample), 1))
    if not headers:
        width = max(length for length, times in Counter(map(len, sample)).items() if times >= count / 10)
    return score, _Dialect(separator, len(headers) or width, headers, first_row), sample


def _split(record: str, separator: str) -> list[str] | None:
    """None where its quotes do not pair up."""
    if '"' not in record:
        return record.split(separator)
    tidied = re.sub(f'" +(?={re.escape(separator)}|$)', '"', record)
    try:
        return next(csv.reader([tidied], delimiter=separator, strict=True, skipinitialspace=True))
    except csv.Error:
        return None


@dataclass(frozen=True)
class _BlockReader:
    dialect: _Dialect
    wanted: Sequence[int]
    least_cells: int

    def read(self, block: Block) -> Batch:
        data = TextFile.as_utf8(block.data)
        skipped = min(max(self.dialect.first_row - block.first_line, 0), block.lines)
        if skipped:
            data = b"".join(data.split(b"\n", skipped)[skipped:])
        first_line, count = block.first_line + skipped, block.lines - skipped

        @cache
        def lines() -> pl.Series:
            return pl.Series([data]).cast(pl.String).str.split("\n").explode().head(count)

        numbers = pl.int_range(first_line, first_line + count, eager=True)
        cells = self._read_plain(data, numbers)
        if cells is None:
            cells = self._read_mixed(lines(), numbers, is_cut_off=not data.endswith(b"\n"))
        cells = self._without_non_rows(cells, lambda: lines().gather(cells["line"] - first_line))
        return Batch(
            cells, lambda places: lines().gather(cells["line"].gather(places) - first_line), block.share_read
        )

    def _read_plain(self, data: bytes, numbers: pl.Series) -> pl.DataFrame | None:
        """The quick way, for a block without quotes in which every line has the right number of cells."""
        separators = (self.dialect.width - 1) * len(numbers)
        if not separators or b'"' in data or data.count(self.dialect.separator.encode()) != separators:
            return None
        try:
            return self._read_regular(data, numbers)
        except pl.exceptions.PolarsError:  # A long line made up for a short one.
            return None

    def _read_regular(self, data: bytes, numbers: pl.Series) -> pl.DataFrame:
        schema = {str(column): pl.String for column in range(self.dialect.width)}
        # The empty header keeps the first cell from being taken for the mark of a compressed file.
        cells = pl.read_csv(
            b"\n" + data, has_header=False, skip_lines=1, separator=self.dialect.separator, schema=schema
        )
        return cells.select(
            numbers.alias("line"), pl.lit(None, pl.String).alias("fault"), *map(str, self.wanted)
        )

    def _read_mixed(self, lines: pl.Series, numbers: pl.Series, *, is_cut_off: bool) -> pl.DataFrame:
        separator = re.escape(self.dialect.separator).replace("\\\t", "\\t")
        cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        is_regular = (
            lines.str.contains(f"^{cell}(?:{separator}{cell}){{{self.dialect.width - 1}}}$").to_numpy().copy()
        )
        odd_rows, taken = [], 0
        for place in (~is_regular).nonzero()[0].tolist():
            if place < taken or not lines[place].strip(' \t"' + self.dialect.separator):
                continue
            cells, length = self._record(lines, place)
            taken = place + length
            is_regular[place:taken] = False
            fault = self._fault(cells, is_cut_off and taken == len(lines))
            cells = [] if cells is None else cells
            odd_rows.append(
                [numbers[place], fault, *(cells[i] if i < len(cells) else None for i in self.wanted)]
            )
        odd = pl.DataFrame(odd_rows, schema=cells_schema(self.wanted), orient="row")
        if not is_regular.any():
            return odd
        data = lines.filter(is_regular).str.join("\n").cast(pl.Binary).item() + b"\n"
        return pl.concat([self._read_regular(data, numbers.filter(is_regular)), odd]).sort("line")

    def _record(self, lines: pl.Series, place: int) -> tuple[list[str] | None, int]:
        """The cells of the record that starts at a line, and how many lines it takes."""
        separator, width = self.dialect.separator, self.dialect.width
        record = lines[place]
        cells, literal = _split(record, separator), record.split(separator)
        if cells is None and self.dialect.headers:
            for length, line in enumerate(lines[place + 1 : place + _CELL_LINES], 2):
                if line.count(separator) >= width - 1 and len(literal) >= width:
                    break  # Both are whole rows.
                record += "\n" + line
                if '"' in line and len(joined := _split(record, separator) or []) == width:
                    return joined, length
        # Files with tabs are mostly written without quoting, so a quote in them is just text.
        if separator == "\t" and (cells is None or len(cells) != width == len(literal)):
            return literal, 1
        return cells, 1

    def _fault(self, cells: list[str] | None, is_cut_off: bool) -> str | None:
        width = self.dialect.width
        if cells is None:
            return "a quote is not closed"
        if len(cells) < width and is_cut_off and len(cells) < self.least_cells:
            return f"the file ends in the middle of the row, after {len(cells)} of {width} cells"
        if len(cells) < self.least_cells or "".join(cells[width:]).strip():
            return f"the row has {len(cells)} cells, not {width}"
        return None

    def _without_non_rows(self, cells: pl.DataFrame, lines: Callable[[], pl.Series]) -> pl.DataFrame:
        if headers := self.dialect.headers:
            is_header = pl.all_horizontal(
                pl.col(str(column)).fill_null("").str.strip_chars() == headers[column]
                for column in self.wanted
            )
            cells = cells.with_columns(fault=pl.when(is_header).then(pl.lit(NOT_A_ROW)).otherwise("fault"))
        if (cells[str(self.wanted[0])].str.strip_chars().fill_null("") == "").any():
            return cells.filter(lines().str.contains(f'[^\\s"{self.dialect.separator}]'))
        return cells
