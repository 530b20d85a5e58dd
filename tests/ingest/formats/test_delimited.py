import csv
import io
import re
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats import text
from pta_pipeline.ingest.formats.delimited import delimited_table
from pta_pipeline.ingest.table import Layout
from tests.ingest.samples import CHECKINS, ROWS, table

CLEAN = table()
HEADER, *LINES = CLEAN.splitlines(keepends=True)
GOOD = "1,v,Bar,40.7,-74.1,2012-04-03T10:00:00Z"

RESAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "utf-8 and latin-1 mixed": (HEADER + LINES[0]).encode() + "".join(LINES[1:]).encode("latin-1"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf and an end mark": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": table(separator="\t"),
    "bars, all quoted": table(separator="|", quoting=csv.QUOTE_ALL),
    "decimal commas": "sep=;\n" + re.sub(r"(\d)\.(\d)", r"\1,\2", table(separator=";")),
    "titles and empty rows": f"Check-ins, April\n\n,,,,,\n{HEADER},,,,,\n{LINES[0]}\n{LINES[1]} \n{LINES[2]}",
    "header case": table(header="Worker ID, VENUE-ID ,Category,Latitude,LNG,Checked In At"),
    "padded cells": table(separator=";").replace(";", "\u00a0; "),
    "spaces before quotes": CLEAN.replace(',"', ', "'),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "index column": "," + HEADER + "".join(f"{n},{line}" for n, line in enumerate(LINES)),
    "row numbers of R": HEADER + "".join(f"{n},{line}" for n, line in enumerate(LINES, 1)),
    "joined files": "\ufeff" + HEADER + LINES[0] + "\ufeff" + HEADER + LINES[1] + LINES[2],
    "full-width digits": CLEAN.replace("40.75", "４０．７５"),
    "compass letters": CLEAN.replace("40.75,-73.9912", "40.75° N,73.9912W"),
    "id as a formula": CLEAN.replace("007", '"=""007"""'),
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_file_gives_the_same_rows(desk, form):
    assert desk.ingest(RESAVED[form]).rejects == 0
    assert desk.rows() == ROWS


def test_ids_lose_their_decimal_point_only_where_all_have_one(desk):
    desk.ingest(CHECKINS, GOOD.replace("1,v", "1.0,2.0"), GOOD.replace("1,v", "3.0,4"))
    assert desk.rows("checkins", "worker_id", "venue_id") == [("1", "2.0"), ("3", "4")]


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Кофейня"), ("gbk", "Café"), ("mac_roman", "Café")]
)
def test_other_code_pages_are_never_guessed(desk, encoding, name):
    content = table([(*row[:2], name, *row[3:]) for row in ROWS[:2]]).encode(encoding)
    with pytest.raises(PtaError, match=r"line 2 .* --encoding"):
        desk.ingest(content)
    desk.ingest(content, encoding=encoding)
    assert desk.rows("checkins", "category") == [(name,), (name,)]


def test_one_foreign_line_is_a_reject(desk):
    desk.ingest(f"{CHECKINS}\n{GOOD}\n{GOOD.replace('Bar', 'Кофейня')}\n".encode("cp1251"))
    assert desk.rejects() == [(3, "category has bytes that are not text; see --encoding")]


def test_broken_lines_keep_their_numbers_and_spare_their_neighbours(desk):
    good = [GOOD.replace("1,v", f"{n},v") for n in range(6)]
    stray, two_lines = GOOD.replace("Bar", '"Bar'), GOOD.replace("1,v,Bar", '9,v,"Bar,\nGrill"')
    lines = [CHECKINS, good[0], stray, good[1], "", two_lines, "1,v,Bar", good[2], GOOD + ",x", *good[3:]]
    report = desk.ingest("\n".join([*lines, "1,v,B"]))
    assert desk.rejects("line, reason, text") == [
        (3, "a quote is not closed", stray),
        (8, "the row has 3 cells, not 6", "1,v,Bar"),
        (10, "the row has 7 cells, not 6", GOOD + ",x"),
        (14, "the file ends in the middle of the row, after 3 of 6 cells", "1,v,B"),
    ]
    assert (report.rows, report.kept) == (11, 7)
    assert desk.rows("checkins", "category")[-1] == ("Bar,\nGrill",)


def test_a_long_line_cannot_make_up_for_a_short_one(desk):
    desk.ingest(CHECKINS, GOOD, GOOD + ",", "2,Bar,40.7,-74.1,2012-04-03T10:00:00Z", GOOD, GOOD)
    assert desk.rejects() == [(4, "the row has 5 cells, not 6")]


def test_columns_up_to_the_limit(desk):
    extra = 2000 - 6
    assert desk.ingest(CHECKINS + ",x" * extra, GOOD + ',"é"' * extra).kept == 1
    with pytest.raises(PtaError, match="limit of 2,000 columns"):
        desk.ingest(CHECKINS + ",x" * (extra + 1), GOOD)


def test_a_line_past_the_limit_is_refused(desk):
    with pytest.raises(PtaError, match="line 3 is longer than the limit of 1 MB"):
        desk.ingest(CHECKINS, GOOD, "x" * 2**21, GOOD)


@settings(max_examples=40)
@given(
    rows=st.lists(
        st.lists(st.text("aé,;\"\t\n'|", max_size=5).map("x{}".format), min_size=3, max_size=3), max_size=12
    ),
    separator=st.sampled_from(",;|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    block_bytes=st.sampled_from([150, 211, 10_000]),
)
def test_cells_match_the_csv_module_wherever_the_blocks_end(
    tmp_path_factory, rows, separator, quoting, encoding, line_end, block_bytes
):
    written = table(rows, "one,two,three", separator, quoting=quoting)
    reader, expected, line = csv.reader(io.StringIO(written), delimiter=separator), [], 1
    for cells in reader:
        expected.append((line, None, *cells))
        line = reader.line_num + 1
    path = tmp_path_factory.mktemp("cells") / "file"
    path.write_bytes(written.replace("\n", line_end).encode(encoding))
    layout = Layout("", "venues", {"venue_id": (0,), "lat": (1,), "lon": (2,)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", block_bytes)
        found = delimited_table(text.TextFile(path, None), {"one", "two", "three"}.__contains__)
        assert [row for read in found.batches(layout) for row in read().cells.rows()] == expected[1:]
