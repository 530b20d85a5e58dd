"""A synthetic city at one-minute instances under the real daemon, on its first day and after a year.

The year is not run. One day is decided for real, and one tick, and `aging` copies what they left.
`python -m benchmarks.year DAYS MINUTES` takes another age, and measures another number of ticks.
"""

import os
import shutil
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from statistics import median
from zoneinfo import ZoneInfo

import polars as pl

from benchmarks import aging
from benchmarks.aging import DAY, MINUTE
from benchmarks.harness import Measured, Row, measure
from benchmarks.live import _ingest, _placed, _tasks, _times
from benchmarks.operations import _cpu_s, _mb, _recorded_delays_s
from pta_pipeline.base.clock import instances_between, to_us
from pta_pipeline.orchestration.assets.inputs import report_inputs
from pta_pipeline.orchestration.definitions import DefinedFrom
from pta_pipeline.orchestration.instance import open_instance
from pta_pipeline.stages.engine import open_pipeline
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger, writing_ledger
from pta_pipeline.store.views import query
from pta_pipeline.workflows.dispatch.decide import decide_and_commit
from tests.operations.servers import Ui, serving, wait_for

_WORKERS, _TASKS_A_MINUTE = 200, 4
_KINDS = ("workers", "tasks", "outcomes", "positions")
_CREW = pl.select(worker_id="w" + pl.int_range(_WORKERS).cast(pl.String))


def run(quick: bool) -> list[Row]:
    return list(year(5, 1) if quick else year())


def year(days: int = 365, minutes: int = 10) -> Iterator[Row]:
    # A zone in which it is evening. The sign in such a name is the reverse of its offset.
    zone = ZoneInfo(f"Etc/GMT{(datetime.now(UTC).hour - 21 + 12) % 24 - 12:+}")
    now = datetime.now(zone).replace(second=0, microsecond=0)
    with tempfile.TemporaryDirectory() as place:
        new, old = roots = [Path(place, name) for name in ("new", "old")]
        measure(_prepare, new, old, now, days)
        _tick(roots, 0)
        for root, age in zip(roots, (0, days), strict=True):
            measure(_repeat_tick, root, now, age)
        for kind in ("tasks", "workers"):
            first, later = (measure(_intake, root, kind, now) for root in roots)
            yield Row(f"Ingesting a file of {kind} after {days} days (CPU)", later, "the first day", first)
        for work, (first, later) in _tick(roots, minutes).items():
            is_met = later.seconds <= 1.2 * first.seconds
            note = f"{later.result} against {first.result}"
            yield Row(f"{work}, after {days} days", later, "the first day", first, "within 20%", is_met, note)
        yield _size_row(old, days)


def _prepare(new: Path, old: Path, now: datetime, days: int) -> float:
    model, midnight = new.with_name("model"), now.replace(hour=0, minute=0)
    for root in (model, new, old):
        root.mkdir()
        settings = f'timezone = "{now.tzinfo}"\ninstance_minutes = 1\nalgorithm = "soonest"\n'
        Folder(root).settings_file.write_text(settings)
    feeds = _live_through(model, midnight - DAY, midnight)
    # A later decision learns how its last jobs ended.
    _decide(model, midnight + 120 * MINUTE, midnight + 121 * MINUTE)
    with writing_ledger(Folder(model)) as ledger:
        ledger.rows("DELETE FROM instances WHERE start_us >= ?", to_us(midnight))
    eve = (midnight - DAY).date()
    for kind, rows in feeds.items():
        if kind == "positions":
            rows = rows.filter(pl.col("at").dt.minute() == 0, worker_id="w0")
        copies = (
            rows.with_columns(
                pl.selectors.datetime() - back * DAY,
                pl.col("^(task|shift)_id$").str.replace(f"{eve:%Y%m%d}", f"{eve - back * DAY:%Y%m%d}"),
            )
            for back in reversed(range(days))
        )
        _ingest(old, **{kind: pl.concat(copies)})
    aging.repeat_ledger(model, eve, old, days)
    shutil.rmtree(model)
    _ingest(old, **_live_through(new, midnight, now))
    aging.repeat_ledger(new, now.date(), old, 1)
    for root in (new, old):
        _decide(root, now, now + MINUTE)
        with Folder(root).settings_file.open("a") as file:
            for kind in _KINDS:
                file.write(f'[sources.{kind}]\nkind = "{kind}"\nquery = "SELECT * FROM {kind}"\n')
                file.write(f'changed_column = "revision"\nurl_env = "PTA_YEAR_{root.name.upper()}"\n')
        with open_instance(Folder(root)) as instance:
            report_inputs(Folder(root), instance)
    aging.repeat_models(old, days)
    aging.fill_logs(old)
    return 0


def _shifts(midnight: datetime) -> pl.DataFrame:
    shift_id = pl.lit(f"{midnight:%Y%m%d}")
    return _placed(_CREW).with_columns(online_from=midnight, online_until=midnight + DAY, shift_id=shift_id)


def _tasks_of(since: datetime, until: datetime, prefix: str) -> pl.DataFrame:
    return _tasks(_times(since, until, MINUTE / _TASKS_A_MINUTE), prefix)


def _live_through(root: Path, midnight: datetime, until: datetime) -> dict[str, pl.DataFrame]:
    """Every offer is accepted and completed. Returns the feeds."""
    feeds = {
        "workers": _shifts(midnight),
        "tasks": _tasks_of(midnight, until, f"{midnight:%Y%m%d}-"),
        "positions": _placed(_times(midnight, until, MINUTE).join(_CREW, how="cross")),
    }
    _ingest(root, **feeds)
    _decide(root, midnight, until)
    offers = query(Folder(root), f"FROM dispatches WHERE instance_start >= '{midnight}'")
    moments = {"accepted": pl.col("instance_start") + 1.5 * MINUTE, "completed": pl.col("ends_at")}
    outcomes = pl.concat(
        offers.select("worker_id", "task_id", at=at, status=pl.lit(status)) for status, at in moments.items()
    )
    _ingest(root, outcomes=outcomes)
    return feeds | {"outcomes": outcomes}


def _decide(root: Path, since: datetime, until: datetime) -> None:
    with open_pipeline(folder := Folder(root), resolve_scenario(folder)) as pipeline:
        decide_and_commit(pipeline, instances_between(to_us(since), to_us(until), pipeline.timezone, 1))


def _repeat_tick(root: Path, now: datetime, days: int) -> float:
    since, calendar = now.replace(hour=0, minute=0) - days * DAY, DefinedFrom.of(Folder(root)).calendar
    aging.repeat_polls(root, since, now)
    aging.repeat_history(root, calendar.timezone, since, calendar.first_dispatched)
    return 0


def _intake(root: Path, kind: str, now: datetime) -> float:
    """The median, so without the first, which indexes all that was written in bulk."""
    seconds = []
    for attempt in range(9):
        shifts = _shifts(now.replace(hour=0, minute=0)).slice(attempt, 1).with_columns(radius_km=50)
        rows = _tasks_of(now - MINUTE, now, f"file{attempt}-") if kind == "tasks" else shifts
        began_s = time.process_time()
        _ingest(root, **{kind: rows})
        seconds.append(time.process_time() - began_s)
    return median(seconds)


def _feed(root: Path) -> None:
    """A minute's news in each table of the platform's database."""
    now, folder = datetime.now(ZoneInfo(Folder(root).settings().timezone)), Folder(root)
    latest = "SELECT worker_id, task_id FROM dispatches WHERE instance_start > ? ORDER BY instance_start DESC"
    offers = query(folder, latest.replace("?", f"'{now - 60 * MINUTE}'") + f" LIMIT {_TASKS_A_MINUTE}")
    news = {
        "workers": _shifts(now.replace(hour=0, minute=0, second=0, microsecond=0)).slice(now.minute, 1),
        "tasks": _tasks_of(now - MINUTE, now, f"{now:%H%M%S}-"),
        "outcomes": offers.with_columns(at=now, status=pl.lit("accepted")),
        "positions": _placed(_CREW).with_columns(at=now),
    }
    with closing(sqlite3.connect(root.with_suffix(".db"))) as database, database:
        for kind, rows in news.items():
            rows = rows.with_columns(pl.selectors.datetime().dt.to_string("iso:strict"), revision=to_us(now))
            database.execute(f"CREATE TABLE IF NOT EXISTS {kind} ({', '.join(rows.columns)})")
            database.executemany(f"INSERT INTO {kind} VALUES ({', '.join('?' * rows.width)})", rows.rows())


def _tick(roots: list[Path], minutes: int) -> dict[str, list[Measured]]:
    """The cities run side by side, so that the machine is the same for both. Their first tick is left out."""
    with ExitStack() as stack:
        for root in roots:
            os.environ[f"PTA_YEAR_{root.name.upper()}"] = f"sqlite:///{root.with_suffix('.db')}"
            _feed(root)
        began_s, uis = time.time(), [stack.enter_context(serving(root)) for root in roots]
        for ui in uis:
            wait_for(lambda ui=ui: _last_success_s(ui) > began_s, "a first tick")
        time.sleep(20 if minutes == 0 else (50 - time.time()) % 60)
        minutes_s, delays_s = ([[] for _ in roots] for _ in range(2))
        for _ in range(minutes):
            due_s, before_s = (time.time() // 60 + 1) * 60, [_cpu_s(ui.process) for ui in uis]
            for root in roots:
                _feed(root)
            time.sleep(due_s + 50 - time.time())
            for place, (root, ui) in enumerate(zip(roots, uis, strict=True)):
                minutes_s[place].append(_cpu_s(ui.process) - before_s[place])
                (delay_s,) = _recorded_delays_s([root], due_s)
                delays_s[place].append(delay_s)
        assert not any(ui.runs(statuses=["FAILURE"]) for ui in uis)
        measured = {
            "From an instance's end to its offers, with the poll": delays_s,
            "A whole tick: all of `pta ui` for a minute (CPU)": minutes_s,
        }
        return {
            work: [
                Measured(median(each), _mb(ui.process), f"{min(each):.2f} to {max(each):.2f}")
                for each, ui in zip(seconds, uis, strict=True)
            ]
            for work, seconds in measured.items()
            if minutes
        }


def _last_success_s(ui: Ui) -> float:
    found = ui.graphql("""{ runsOrError(filter: {pipelineName: "dispatch", statuses: [SUCCESS]}, limit: 1) {
        ... on Runs { results { endTime } } } }""")
    time.sleep(1)
    return max((run["endTime"] for run in found["results"]), default=0)


def _size_row(root: Path, days: int) -> Row:
    def mb(*names: str) -> float:
        files = (
            file for name in names for file in (root / name, *(root / name).rglob("*")) if file.is_file()
        )
        return sum(file.stat().st_size for file in files) / 1e6

    total_mb = mb(".") - mb(*(f"inputs/{kind}" for kind in _KINDS))
    with reading_ledger(Folder(root)) as ledger:
        instances, offers = ledger.size()
    shares = ("ledger.sqlite", "dagster_home", "inputs/sources", "derived", "index")
    note = f"{total_mb:,.0f} MB: {', '.join(f'{name} {mb(name):,.0f}' for name in shares)}"
    note += f"; {instances:,} instances and {offers:,} offers"
    work = f"On disk after {days} days, besides the feeds"
    return Row(work, Measured(0, 0), target="under 3 GB", met=total_mb < 3000, note=note)


if __name__ == "__main__":
    for row in year(*map(int, sys.argv[1:])):
        against = f"{row.ours.seconds:.3f} s against {row.peer.seconds:.3f} s. " if row.peer else ""
        print(f"{row.work}: {against}{row.note}", flush=True)
