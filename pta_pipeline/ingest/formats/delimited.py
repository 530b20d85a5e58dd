"""CSV and its relatives. One bad line never takes its neighbours with it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import polars as pl

from pta_pipeline.ingest import limits
from pta_pipeline.ingest.formats.dialect import ROW_LIKE, SEPARATORS, Dialect, sniff, split_cells
from pta_pipeline.ingest.formats.text import Block, TextFile, count_byte
from pta_pipeline.ingest.table import LINE_BREAK, NOT_A_ROW, Batch, Layout, Table

_CELL_LINES = 100  # A quoted cell that runs on for longer is taken for a stray quote.


def delimited_table(
    text: TextFile, is_header: Callable[[str], bool], format_name: str | None = None
) -> Table:
    if text.has_long_line:
        next(text.blocks(limits.LINE_BYTES))  # Refuses it if it is past the limit.
    dialect = sniff(text.head, is_header)

    def batches(layout: Layout) -> Iterator[Callable[[], Batch]]:
        reader = _BlockReader(replace(dialect, width=max(dialect.width, layout.width)), layout)
        return (partial(reader.read, block) for block in text.blocks(limits.LINE_BYTES))

    format_name = format_name or f"{SEPARATORS[dialect.separator]}, {text.encoding_name}"
    headers = [header.replace(LINE_BREAK, " ") for header in dialect.headers]
    return Table(format_name, headers, dialect.sample, batches)


class _BlockReader:
    def __init__(self, dialect: Dialect, layout: Layout) -> None:
        self.dialect, self.layout, self.wanted = dialect, layout, layout.wanted
        self._has_content = f'[^\\s"{dialect.separator}]'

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
        split = self._read_plain(data, numbers)
        if split is None:
            split = self._read_mixed(lines(), numbers, is_cut_off=not data.endswith(b"\n"))
        cells = self._without_non_rows(split, lambda: lines().gather(split["line"] - first_line))
        return Batch(
            cells, lambda places: lines().gather(cells["line"].gather(places) - first_line), block.share_read
        )

    def _read_plain(self, data: bytes, numbers: pl.Series) -> pl.DataFrame | None:
        """The quick way, for a block without quotes in which every line has the right number of cells."""
        separators = (self.dialect.width - 1) * len(numbers)
        if not separators or b'"' in data or count_byte(data, self.dialect.separator) != separators:
            return None
        try:
            return self._read_regular(data, numbers)
        except pl.exceptions.PolarsError:  # A long line made up for a short one.
            return None

    def _read_regular(self, data: bytes, numbers: pl.Series) -> pl.DataFrame:
        schema = {str(column): pl.String for column in range(self.dialect.width)}
        # An empty line above keeps the first cell from being taken for the mark of a compressed file.
        guard = b"" if data[:1].isdigit() else b"\n"
        cells = pl.read_csv(
            guard + data,
            has_header=False,
            skip_lines=len(guard),
            separator=self.dialect.separator,
            schema=schema,
        )
        return cells.select(
            numbers.alias("line"), pl.lit(None, pl.String).alias("fault"), *map(str, self.wanted)
        )

    def _read_mixed(self, lines: pl.Series, numbers: pl.Series, *, is_cut_off: bool) -> pl.DataFrame:
        separator = pl.escape_regex(self.dialect.separator)
        cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        is_regular = (
            lines.str.contains(f"^{cell}(?:{separator}{cell}){{{self.dialect.width - 1}}}$").to_numpy().copy()
        )
        is_odd = ~is_regular & lines.str.contains(self._has_content).to_numpy()
        odd_rows, taken = [], 0
        for place in is_odd.nonzero()[0].tolist():
            if place < taken:
                continue
            cells, length = self._record(lines, place)
            taken = place + length
            is_regular[place:taken] = False
            fault = self._fault(cells, is_cut_off and taken == len(lines))
            cells = lines[place].split(self.dialect.separator) if cells is None else cells
            odd_rows.append(
                [numbers[place], fault, *(cells[i] if i < len(cells) else None for i in self.wanted)]
            )
        odd = pl.DataFrame(odd_rows, schema=self.layout.cells_schema, orient="row")
        if not is_regular.any():
            return odd
        data = lines.filter(is_regular).str.join("\n").cast(pl.Binary).item() + b"\n"
        return pl.concat([self._read_regular(data, numbers.filter(is_regular)), odd]).sort("line")

    def _record(self, lines: pl.Series, place: int) -> tuple[list[str] | None, int]:
        """The cells of the record that starts at a line, and how many lines it takes."""
        separator, width = self.dialect.separator, self.dialect.width
        record = lines[place]
        cells, literal = split_cells(record, separator), record.split(separator)
        if cells is None and self.dialect.headers:
            for length, line in enumerate(lines[place + 1 : place + _CELL_LINES], 2):
                is_row = line.count(separator) >= width - 1 and ROW_LIKE.search(line)
                if is_row and ('"' not in line or len(literal) >= width):
                    break  # The quote is a stray one, and would swallow rows.
                record += "\n" + line
                if '"' in line and len(joined := split_cells(record, separator) or []) == width:
                    return joined, length
        # Files with tabs are mostly written without quoting, so a quote in them is just text.
        if separator == "\t" and (cells is None or len(cells) != width == len(literal)):
            return literal, 1
        return cells, 1

    def _fault(self, cells: list[str] | None, is_cut_off: bool) -> str | None:
        width = self.dialect.width
        if cells is None:
            return "a quote is not closed"
        if is_cut_off and len(cells) < (width if self.dialect.headers else self.layout.least_cells):
            return f"the file ends in the middle of the row, after {len(cells)} of {width} cells"
        if len(cells) < self.layout.least_cells or "".join(cells[width:]).strip():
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
            return cells.filter(lines().str.contains(self._has_content))
        return cells
