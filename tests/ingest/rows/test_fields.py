import pytest

from pta_pipeline.errors import UsageError
from pta_pipeline.ingest.options import IngestOptions
from tests.ingest.samples import CHECKINS, OUTCOMES

T = "2012-04-03T10:00:00Z"


def test_words_for_an_empty_cell_are_no_ids(desk):
    workers = ["null", "None", "NA", "<NA>", "undefined", "Na", "Nan"]
    desk.ingest(CHECKINS, *(f"{who},NULL,None,40.7,-74,{T}" for who in workers), max_reject_share=1)
    assert [row[:3] for row in desk.rows()] == [(who, "at:40.7000,-74.0000", None) for who in workers[-2:]]


@pytest.mark.parametrize(
    ("ids", "first"),
    [(["7.0"], "7"), (["7.0", "nan", "8.0"], "7"), (["7.0", "7.1"], "7.0"), (["7.0"] * 300 + ["7.1"], "7.0")],
)
def test_whole_numbers_lose_their_point_whatever_the_files_length(desk, ids, first):
    assert desk.read(OUTCOMES, *(f"{who},t,{T},completed" for who in ids), fields="worker_id")[0] == (first,)


def test_status_words_are_known_or_mapped(desk):
    words = ["DELIVERED", "Refused", "timed_out", "Could not deliver", "created", "cancelled"]
    lines = [OUTCOMES, *(f"w,t{n},{T},{word}" for n, word in enumerate(words))]
    assert desk.ingest(*lines, max_reject_share=1).rejects == 3
    report = desk.ingest(*lines, statuses={"could_not_deliver": "abandoned", "Created": ""})
    assert desk.rows("outcomes", "status") == [("completed",), ("declined",), ("ignored",), ("abandoned",)]
    assert (report.filtered, report.rejects) == (1, 1)


def test_a_named_worker_is_spelled_as_a_cell_would_be(desk):
    lines = "id,lat,lon,time,status", f"1,40.7,-74,{T},Off duty"
    rows = desk.read(*lines, fields="worker_id status", kind="positions", worker=" Zoe\u0308\u200b ")
    assert rows == [("Zoë", "offline")]


@pytest.mark.parametrize(
    "options", [{"worker": " "}, {"year": 24}, {"position_order": "xy"}, {"statuses": {"a": "b"}}]
)
def test_options_are_checked_when_they_are_made(options):
    with pytest.raises(UsageError):
        IngestOptions(**options)
