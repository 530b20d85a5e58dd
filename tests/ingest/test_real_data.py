import pytest

from pta_pipeline.store.inputs.snapshot import SCHEMAS


@pytest.mark.parametrize(
    ("files", "zone", "kept", "duplicates", "rejects", "warning"),
    [
        ("nyc_2012.txt.gz", "America/New_York", [98_886], 354, 0, ""),
        ("tokyo_2012_truncated.csv", "Asia/Tokyo", [8_235], 26, 1, ""),
        ("bandung_?.parquet", "Asia/Jakarta", [36_823], 0, 11_403, "not at night"),
        ("gowalla_nyc.csv.gz", "America/New_York", [138_951], 6, 0, "no category"),
        ("delivery_*.csv", "America/Chicago", [404, 3_213], 0, 0, ""),
    ],
)
def test_published_files(desk, real_data, files, zone, kept, duplicates, rejects, warning):
    reports = desk.ingest_paths(*real_data.glob(files), timezone=zone)
    assert [len(desk.rows(kind)) for kind in SCHEMAS if kind != "rejects" and desk.inputs.days(kind)] == kept
    assert (sum(report.duplicates for report in reports), len(desk.rejects())) == (duplicates, rejects)
    for report in reports:
        assert [warning in each for each in report.warnings] == [True] * bool(warning)


def test_new_york_rolls_up_to_the_roots_of_the_tree(desk, real_data):
    tree = real_data / "foursquare_categories.json"
    desk.ingest_paths(real_data / "nyc_2012.txt.gz", category_tree=tree)
    categories = [category for (category,) in desk.rows("checkins", "category")]
    assert len(set(categories)) < 20
    assert "Café" not in categories
    assert categories.count("Food") > 15_000
