"""Headers that no list has."""

import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats.unpack import input_files
from pta_pipeline.ingest.layouts.recognise import recognise
from pta_pipeline.ingest.options import IngestOptions
from tests.ingest.samples import TASKS, WORKERS, table

T, LATER = "2012-04-03 10:00", "2012-04-03 11:00"
TASK = f"t,Bar,40.701,-74.001,{T},{LATER}"


def proposed(desk, *lines):
    (file,) = input_files(desk.file("file", *lines), desk.root)
    found, layout = recognise(file, IngestOptions(), None, desk.root)
    return layout, {found.header(columns[0]): field for field, columns in reversed(layout.columns.items())}


@pytest.mark.parametrize(
    ("header", "cell", "field"),
    [
        ("Date Cancelled", T, "cancelled_at"),
        ("free_cancellation_until", T, None),
        ("Cancelled?", "Y", "is_cancelled"),
        ("earliestPickup", T, "ready_at"),
        ("promised_delivery_time", T, "due_at"),
        ("Est. duration (hrs)", "1.5", "service_minutes"),
        ("travel_duration_min", "12", None),
        ("driver_fee", "4.5", "pay"),
        ("delivery_fee", "4.5", None),
    ],
)
def test_words_and_values_decide(desk, header, cell, field):
    assert proposed(desk, f"{TASKS},{header}", f"{TASK},{cell}")[1].get(header) == field


@pytest.mark.parametrize(
    ("header", "row", "kind"),
    [
        ("order_id,courier_id,lat,lng,created_at,delivered_at", f"o,c,40.7,-74,{T},{LATER}", "orders"),
        ("Job No,Site Lat,Site Lon,Date Opened", f"o,40.7,-74,{T}", "tasks"),
        ("driver_id,timestamp,lat,lng,on_duty", f"d,{T},40.7,-74,N", "positions"),
        ("id,user_id,lat,lng,created_at,left_at", f"1,u,40.7,-74,{T},{LATER}", "checkins"),
        ("id,driver_id,lat,lng,created_at,updated_at,status", f"1,d,40.7,-74,{T},{T},online", "positions"),
        ("user_id,timestamp,lat,lng,status", f"d,{T},40.7,-74,verified", "checkins"),
        ("Technician,clock_in,clock_out,Home Lat,Home Lon", f"d,{T},{LATER},40.7,-74", "workers"),
    ],
)
def test_the_kind_that_fits_best(desk, header, row, kind):
    assert proposed(desk, header, row)[0].kind == kind


@pytest.mark.parametrize(
    ("header", "cell", "mend"),
    [("duration", "30", "service_minutes=duration"), ("Termin", T, "ready_at=Termin")],
)
def test_a_column_that_looks_like_an_empty_field_is_named_with_its_mend(desk, header, cell, mend):
    (note,) = proposed(desk, f"{TASKS},{header}", f"{TASK},{cell}")[0].notes
    assert note.endswith(f"--column {mend}")


def test_amounts_come_in_their_fields_units(desk):
    cells = [("1h 30m", "$2.500", "Low"), ("00:45:00", "$900", "2 - High"), ("90 sec", "$12.000", "Normal")]
    rows = [(n, "Bar", 40.7, -74, T, LATER, *each) for n, each in enumerate(cells)]
    desk.ingest(table(rows, f"{TASKS},duration,pay,priority"))
    assert desk.rows("tasks", "service_minutes", "pay", "priority") == [
        (90, 2500, -1),
        (45, 900, 1),
        (1.5, 12000, 0),
    ]
    desk.ingest(f"{WORKERS},range_m,speed,skills", f"w,40.7,-74,{T},{LATER},1\u00a0500,10 mph,Any")
    assert desk.rows("workers", "radius_km", "speed_kmh", "categories") == [(1.5, 16.09344, None)]


def test_an_id_that_stands_for_several_stops_is_refused(desk):
    lines = ["order_id,what,lat,lon,created_at", f"a,fetch,40.7,-74,{T}", f"a,bring,40.8,-74,{T}"]
    with pytest.raises(PtaError, match=r"share 1 task id.*task_id=HEADER\+HEADER"):
        desk.ingest(*lines)
    assert desk.ingest(*lines, columns={"task_id": "order_id+what"}).kept == 2
