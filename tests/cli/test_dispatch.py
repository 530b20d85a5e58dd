import json

from tests.town import task, worker

HOUR = ("--from", "2024-04-10 09:00", "--to", "2024-04-10T10:00-05:00")


def test_dispatch_repeat_and_redo(town, pta):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 2)])
    assert "1 offer of 1 task to 1 worker in 6 instances" in pta("dispatch", *HOUR).out
    town.ingest(workers=[worker("b", 2)])
    assert "Kept 6 instances already dispatched" in pta("dispatch", *HOUR, "--algorithm", "nearest").err
    assert town.offers() == [("09:00", "a", "t")]

    first = ("--from", "2024-04-10 09:00", "--to", "2024-04-10 09:10")
    told = pta("dispatch", *first, "--algorithm", "nearest", "--redo").out
    assert "Replaced 1 offer in 6 instances, 2024-04-10 09:00 to 2024-04-10 09:50; 1 came out" in told
    rows = json.loads(pta("sql", "SELECT worker_id, arrives_at FROM dispatches", "--format", "json").out)
    assert rows == [{"worker_id": "b", "arrives_at": "2024-04-10T09:10:00-05:00"}]


def test_a_damaged_ledger_is_named_and_not_replaced(town, pta):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 2)]).dispatch("09:00", "09:10")
    for content in (b"not a database" * 100, b""):
        town.folder.ledger_file.write_bytes(content)
        for command in (("dispatch", *HOUR), ("status",), ("sql", "FROM dispatches")):
            assert f"{town.folder.ledger_file} is damaged" in pta(*command, exit_status=1).err
        assert town.folder.ledger_file.read_bytes() == content
