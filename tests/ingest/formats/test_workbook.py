import io
import re
import zipfile
from datetime import datetime, time

import openpyxl
import pytest

from pta_pipeline.errors import PtaError
from tests.ingest.samples import utc

HEADER = ["worker_id", "lat", "lon", "date", "start", "end", "radius\nkm", "categories", "notes"]


def roster(*rows, merged=()):
    book = openpyxl.Workbook()
    for row in (["Roster"], HEADER, *rows):
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_sheet_reads_as_it_shows(desk):
    first = ["a", 40.7, -74, datetime(2012, 4, 3), time(9), 0.75, 3, "• Bar\n• Gym", None]
    desk.ingest(roster(first, ["b", 40.7, -74, None, time(9), time(18)], merged=["A1:I1", "D3:D4", "G3:G9"]))
    end = utc("2012-04-03 22:00")
    assert desk.rows("workers", "online_until", "radius_km", "categories") == [
        (end, 3, ["Bar", "Gym"]),
        (end, 3, None),
    ]


def test_a_header_merged_over_two_rows_is_no_row(desk):
    row = ["a", 40.7, -74, "2012-04-03", "9:00", "18:00"]
    report = desk.ingest(roster([], row, merged=[f"{column}2:{column}3" for column in "ABCDEF"]))
    assert (report.rows, report.kept) == (1, 1)


def test_merges_make_another_reading_only_in_columns_that_are_used(desk):
    rows = [[who, 40.7, -74, "2012-04-03", "9:00", "18:00"] for who in "ab"]
    rows[0] += [None, "Bar", "Keys"]
    desk.ingest(roster(*rows))
    assert desk.ingest(roster(*rows, merged=["I3:I4"])).note.startswith("already ingested")
    assert desk.ingest(roster(*rows, merged=["H3:H4"])).note.startswith("replaces")
    assert desk.rows("workers", "categories") == [(["Bar"],)] * 2


def saved_as(workbook, written, saved):
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as source,
        zipfile.ZipFile(copy := io.BytesIO(), "w") as target,
    ):
        for name in source.namelist():
            target.writestr(name, re.sub(written, saved, source.read(name)))
    return copy.getvalue()


def test_a_formula_counts_by_its_saved_value_and_stops_the_file_without_one(desk):
    rows = [[who, 40.7, -74, "2012-04-03", "9:00", "18:00", "=1+2", None, "=TODAY()"] for who in "ab"]
    with pytest.raises(PtaError, match="line 3 has a formula in 'radius km' whose value was not saved"):
        desk.ingest(roster(*rows))
    book = saved_as(roster(*rows), rb'<c r="G3">.*?</c>', b'<c r="G3"><f>1+2</f><v>3</v></c>')
    desk.ingest(saved_as(book, rb'<c r="G4">.*?</c>', b'<c r="G4" t="str"><f>""</f><v></v></c>'))
    assert desk.rows("workers", "radius_km") == [(3,), (None,)]
