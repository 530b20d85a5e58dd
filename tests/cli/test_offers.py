import json
import os
import sys
import tomllib
from pathlib import Path

from pta_pipeline.cli.commands import offers
from tests.town import task, worker


def events(output):
    return [json.loads(line) for line in output.out.splitlines()]


def test_the_lines_are_the_rows_of_the_view(town, pta):
    assert pta("offers").out == ""
    town.ingest(workers=[worker("a", 0), worker("é", 3)], tasks=[task("t", 2), task("u", 1)])
    town.dispatch("09:00", "09:10")
    town.dispatch("09:00", "09:10", redo=True)
    view = json.loads(pta("sql", "FROM offer_events ORDER BY event_id", "--format", "json").out)
    assert [row["event"] for row in view] == ["offered"] * 2 + ["revoked"] * 2 + ["offered"] * 2
    assert events(pta("offers")) == view
    assert events(pta("offers", "--after", 4)) == view[4:]
    assert events(pta("offers", "--after", 6)) == []


def test_following_prints_what_comes_later_and_ends_quietly(town, pta, monkeypatch):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 2)])

    def meanwhile():
        if town.offers():
            raise KeyboardInterrupt
        town.dispatch("09:00", "09:10")

    monkeypatch.setattr(offers, "_reader_leaves_meanwhile", meanwhile)
    output = pta("offers", "--follow")
    assert ([event["task_id"] for event in events(output)], output.err) == (["t"], "")


def test_a_closed_pipe_ends_it_quietly_with_or_without_news(town, pta, monkeypatch):
    town.ingest(workers=[worker("a", 0)], tasks=[task("t", 2)]).dispatch("09:00", "09:10")
    for after in (0, 1):
        reader, writer = os.pipe()
        os.close(reader)
        with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", pipe)
            assert pta("offers", "--follow", "--after", after).err == ""


def test_the_version(pta):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert pta("--version").out == f"pta {project['version']}\n"
