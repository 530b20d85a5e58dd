import polars as pl

from tests.town import DAY, checkin, small_city

PERSON = "a-person-who-left"


def test_a_forgotten_person_is_nowhere_on_disk_and_their_results_are_stale(town, pta):
    town.ingest(checkins=small_city().with_columns(pl.col("worker_id").replace("w00001", PERSON)))
    town.ingest(checkins=[checkin(PERSON, "x", 0, "09:01"), checkin("b", "y", 1, "09:02")])
    town.replay(DAY, model="hctd")
    town.dispatch("00:00", "24:00")
    offers = town.offers()
    assert PERSON in {worker_id for _, worker_id, _ in offers}

    pta("forget", PERSON)

    for file in (path for path in town.path.rglob("*") if path.is_file()):
        content = (
            pl.read_parquet(file).write_json().encode() if file.suffix == ".parquet" else file.read_bytes()
        )
        assert PERSON.encode() not in content, file
    assert len(town.offers()) == len(offers)
    assert [line.split()[1:4] for line in pta("status").out.splitlines() if "hctd-pta" in line] == [
        [str(DAY), "0", "1"]
    ]
    town.replay(DAY, model="hctd")
    assert not town.sql("FROM assignments").is_empty()
