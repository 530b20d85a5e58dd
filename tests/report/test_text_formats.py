import csv
import io
import json

import polars as pl

from pta_pipeline.report.text_formats import json_rows, safe_csv
from tests.town import at


def test_no_text_becomes_a_formula_and_numbers_stay_numbers():
    texts = ["=1+1", "+1", "-a", "@x", "\t=1", " =1", "a=b"]
    rows = list(csv.reader(io.StringIO(safe_csv(pl.DataFrame({"=name": texts, "number": -1.5})))))
    assert rows == [["'=name", "number"], *([f"'{text}", "-1.5"] for text in texts[:-1]), ["a=b", "-1.5"]]


def test_times_lists_and_odd_numbers():
    frame = pl.DataFrame({"at": [at("09:00")], "kinds": [["é", "b"]], "x": [float("nan")]})
    assert json.loads(json_rows(frame)) == [
        {"at": "2024-04-10T09:00:00-05:00", "kinds": ["é", "b"], "x": None}
    ]
    assert safe_csv(frame.drop("x")).splitlines()[1] == '2024-04-10T09:00:00-05:00,"[""é"", ""b""]"'
    assert json.loads(json_rows(frame.clear())) == []
