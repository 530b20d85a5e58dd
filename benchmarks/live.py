"""One decision late in a busy synthetic day, in a new workspace and in one that is three years old."""

import shutil
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.harness import Row, measure
from pta_pipeline.base.clock import MINUTE_US, instances_between, to_us
from pta_pipeline.market.offers.record import Record
from pta_pipeline.stages.engine import open_pipeline
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import writing_ledger
from pta_pipeline.store.ledger.commits import commit_decision
from pta_pipeline.store.ledger.jobs import offers_made
from pta_pipeline.store.views import query
from pta_pipeline.workflows.dispatch.decide import decide_and_commit
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

OPENS, LATE, CLOSES = (datetime(2024, 6, 3, hour, tzinfo=UTC) for hour in (8, 21, 22))
STEP = timedelta(minutes=10)


def run(quick: bool) -> list[Row]:
    workers, days = (100, 20) if quick else (2000, 3 * 365)
    with tempfile.TemporaryDirectory() as place:
        new, old = Path(place, "new"), Path(place, "old")
        measure(busy_day, new, workers)
        shutil.copytree(new, old)
        measure(age, old, days, workers)
        first, later = measure(late_decisions, new), measure(late_decisions, old)
        intakes = [measure(intake, root, workers) for root in (new, old)]
        views = [measure(one_instance_by_sql, root) for root in (new, old)]
    return [
        Row(
            f"A decision at 21:00, {workers:,} workers", first, note=f"the slowest took {first.result:.2f} s"
        ),
        Row(f"The same after {days:,} days", later, "the first day", first),
        Row(f"Ingesting an instance's tasks after {days:,} days", intakes[1], "the first day", intakes[0]),
        Row(f"Reading one instance of `dispatches` after {days:,} days", views[1], "the first day", views[0]),
    ]


def _ingest(root: Path, **frames: pl.DataFrame) -> None:
    for kind, frame in frames.items():
        frame.write_parquet(file := root.with_name(f"{kind}.parquet"))
        ingest_files(
            Folder(root), [file], IngestOptions(kind=kind, timezone=Folder(root).settings().timezone or "UTC")
        )


def _placed(rows: pl.DataFrame) -> pl.DataFrame:
    lat, lon = np.random.default_rng(len(rows)).normal([[41.88], [-87.65]], 0.04, (2, len(rows)))
    return rows.with_columns(lat=lat, lon=lon)


def _times(first: datetime, last: datetime, every: timedelta) -> pl.DataFrame:
    return pl.datetime_range(first, last, every, closed="left", eager=True).to_frame("at")


def _tasks(times: pl.DataFrame, prefix: str) -> pl.DataFrame:
    return _placed(times).select(
        "lat",
        "lon",
        task_id=prefix + pl.int_range(pl.len()).cast(pl.String),
        category="kind " + (pl.int_range(pl.len()) % 20).cast(pl.String),
        published_at="at",
        expires_at=pl.col("at") + timedelta(hours=1),
        service_minutes=20,
    )


def busy_day(root: Path, workers: int) -> float:
    """Pings every 30 s, a task for every tenth worker in each instance, and every offer so far completed."""
    crew = pl.select(worker_id="w" + pl.int_range(workers).cast(pl.String))
    _ingest(
        root,
        workers=_placed(crew).with_columns(online_from=OPENS, online_until=CLOSES + timedelta(hours=1)),
        positions=_placed(_times(OPENS, CLOSES, timedelta(seconds=30)).join(crew, how="cross")),
        tasks=_tasks(_times(OPENS, CLOSES, STEP * 10 / workers), "t"),
    )
    decide_and_complete(root, OPENS, LATE)
    return 0


def decide_and_complete(root: Path, since: datetime, until: datetime) -> None:
    _decide(root, since, until)
    offers = query(Folder(root), "SELECT worker_id, task_id, instance_start, ends_at FROM dispatches")
    pair = "worker_id", "task_id"
    answers = [
        offers.select(*pair, at=pl.col("instance_start") + STEP * 1.05, status=pl.lit("accepted")),
        offers.select(*pair, at="ends_at", status=pl.lit("completed")),
    ]
    _ingest(root, outcomes=pl.concat(answers))


def age(root: Path, days: int, workers: int) -> float:
    """So many earlier days: all their tasks, and their other files and instances with few rows in each."""
    first, last = (OPENS.replace(hour=0) - timedelta(back) for back in (days + 2, 2))
    daily = _times(first, last, timedelta(1)).with_columns(worker_id=pl.lit("w0"))
    tasks = _tasks(daily, "old")
    _ingest(
        root,
        workers=_placed(daily).select(
            "worker_id", "lat", "lon", online_from="at", online_until=pl.col("at") + STEP
        ),
        positions=_placed(_times(first, last, timedelta(hours=1))).with_columns(worker_id=pl.lit("w0")),
        tasks=tasks,
        outcomes=daily.with_columns(tasks["task_id"], status=pl.lit("completed")),
    )
    for since in _times(first, last, timedelta(100))["at"]:
        times = _times(since, min(since + timedelta(100), last), STEP * 10 / workers)
        _ingest(root, tasks=_tasks(times.filter(pl.col("at").dt.hour().is_between(8, 21)), f"{since:%F}-"))
    with writing_ledger(Folder(root)) as ledger:
        (entry,) = ledger.entries(to_us(LATE - STEP), to_us(LATE))
        offers = offers_made(ledger, entry.start_us, entry.decision_us)[:10]
        for start_us in range(to_us(first), to_us(last), 10 * MINUTE_US):
            when = {"start_us": start_us, "decision_us": start_us + 10 * MINUTE_US}
            record = Record(next_number=ledger.next_number("jobs"))
            for each in offers:
                terms = each.terms._replace(stops=(each.terms.stops[0]._replace(ends_us=start_us),))
                record.add_offer(each._replace(**when, terms=terms, task_id=f"{start_us}{each.task_id}"))
            commit_decision(ledger, entry._replace(**when), record.take_changed())
    return 0


def _decide(root: Path, since: datetime, until: datetime) -> None:
    folder = Folder(root)
    scenario = resolve_scenario(folder, {"algorithm": "soonest", "instance_minutes": 10})
    with open_pipeline(folder, scenario) as pipeline:
        instances = instances_between(to_us(since), to_us(until), pipeline.timezone, 10)
        assert decide_and_commit(pipeline, instances, fit=False).offers


def late_decisions(root: Path) -> tuple[float, float]:
    """The median and the slowest, each from opening the workspace to the commit."""
    seconds = []
    for since in _times(LATE, CLOSES, STEP)["at"]:
        began_s = time.perf_counter()
        _decide(root, since, since + STEP)
        seconds.append(time.perf_counter() - began_s)
    return median(seconds), max(seconds)


def intake(root: Path, workers: int) -> float:
    seconds = []
    for attempt in range(5):
        tasks = _tasks(_times(CLOSES, CLOSES + STEP, STEP * 10 / workers), f"late{attempt}-")
        began_s = time.perf_counter()
        _ingest(root, tasks=tasks)
        seconds.append(time.perf_counter() - began_s)
    return median(seconds)


def one_instance_by_sql(root: Path) -> float:
    began_s = time.perf_counter()
    assert len(query(Folder(root), f"FROM dispatches WHERE instance_start = '{LATE - STEP}'"))
    return time.perf_counter() - began_s
