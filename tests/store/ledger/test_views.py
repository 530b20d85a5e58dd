import pytest

from pta_pipeline.store.ledger import Ledger
from tests.town import Town, task, worker


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    tasks = [task(f"t{n}", n % 3, f"09:{n // 3}1", "17:00") for n in range(18)]
    town = Town(tmp_path_factory.mktemp("views")).ingest(workers=[worker(w, 1) for w in "abc"], tasks=tasks)
    town.dispatch("09:00", "10:00")
    return town


@pytest.mark.parametrize(
    ("query", "rows", "fetched"),
    [
        ("FROM dispatches WHERE instance_start = '2024-04-10 09:20'", 3, 6),
        ("FROM dispatches WHERE instance_start = (SELECT max(instance_start) FROM dispatch_instances)", 3, 6),
        (
            "SELECT task_id FROM dispatches WHERE instance_start >= '2024-04-10 09:40' AND worker_id = 'a'",
            2,
            6,
        ),
        ("SELECT count(*), max(instance_start) FROM dispatches", 1, 0),
        ("FROM dispatch_instances WHERE instance_start = '2024-04-10 09:20'", 1, 1),
        ("FROM offer_events WHERE event_id > 16", 2, 4),
    ],
)
def test_a_query_fetches_only_the_rows_that_it_needs(busy, monkeypatch, query, rows, fetched):
    counts, plain = [], Ledger.rows

    def counting(ledger, statement, *values):
        found = plain(ledger, statement, *values)
        counts.append(len(found) * ("json_each" in statement))
        return found

    monkeypatch.setattr(Ledger, "rows", counting)
    assert len(busy.sql(query)) == rows
    assert sum(counts) <= 2 * fetched


def test_a_redo_in_the_middle_of_a_query_neither_waits_nor_shows(town, monkeypatch):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 1)]).dispatch("09:00", "09:10")
    town.ingest(workers=[worker("b", 1)])
    plain = Ledger.rows

    def interrupted(ledger, statement, *values):
        if "wanted" in statement:
            monkeypatch.undo()
            town.dispatch("09:00", "09:10", redo=True)
        return plain(ledger, statement, *values)

    monkeypatch.setattr(Ledger, "rows", interrupted)
    assert town.offers() == [("09:00", "a", "t")]
    assert town.offers() == [("09:00", "b", "t")]
    events = town.sql("SELECT event, reason, worker_id, offer_id FROM offer_events ORDER BY event_id").rows()
    assert events == [
        ("offered", None, "a", "20240410T1400Z-1"),
        ("revoked", "redone", "a", "20240410T1400Z-1"),
        ("offered", None, "b", "20240410T1400Zr1-1"),
    ]
