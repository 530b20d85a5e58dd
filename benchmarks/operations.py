"""What live synthetic cities cost to run, and how soon their offers are out, under the real daemon.

Run one part with
`python -m benchmarks.operations one_city` or `many_cities`.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil

from benchmarks.harness import Measured, Row, measure
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger
from tests.operations.servers import BACKFILL, Ui, family, serving, their_daemon, wait_for

_CHECKINS, _FED_MINUTES = 100_000, 30


def run(quick: bool) -> list[Row]:
    return [*(one_city(1, 1) if quick else one_city()), *many_cities(2 if quick else 20)]


def one_city(minutes: int = 10, hours: int = 13) -> Iterator[Row]:
    """Under `pta ui`, at about 21:00: 2,000 workers have pinged every 30 s and done jobs for so many hours.

    From then on an instance lasts a minute and has 200 tasks.
    """
    with tempfile.TemporaryDirectory() as place:
        root = Path(place) / "city"
        measure(_prepare, root, 2000, 200, 1, 36, hours)
        with serving(root) as ui:
            delays_s = [_next_delay_s(root) for _ in range(minutes)]
            yield _delay_row("From an instance's end to its offers", delays_s, ui.process)
            yield Row("`pta ui` between ticks, for a minute (CPU)", _idle(ui.process))
            delays_s, backfills_s = [], []
            for round_ in range(min(minutes, 5)):
                # So that the next tick falls in the middle of it.
                time.sleep((50 - time.time()) % 60)
                started_s = time.time()
                _backfill(ui, range(2 + 6 * round_, 8 + 6 * round_))
                delays_s.append(_next_delay_s(root))
                assert ui.finished_backfill() == "COMPLETED_SUCCESS"
                ended_s = max(run["endTime"] for run in ui.runs() if "dagster/backfill" in run["tags"])
                backfills_s.append(ended_s - started_s)
            yield _delay_row("A backfill of six days", backfills_s, ui.process)
            yield _delay_row("From an instance's end to its offers, in a backfill", delays_s, ui.process)


def many_cities(count: int = 20) -> Iterator[Row]:
    """In one code location on a stock instance: each has 1,000 workers, and 100 tasks in an instance."""
    with tempfile.TemporaryDirectory() as place:
        roots = [Path(place) / f"city{number}" for number in range(count)]
        measure(_prepare, roots[0], 1000, 100, 10, 7)
        for root in roots[1:]:
            shutil.copytree(roots[0], root)
        with their_daemon(Path(place), roots) as daemon:
            reported = [root / ".locks/reported_inputs" for root in roots]
            wait_for(lambda: all(map(Path.exists, reported)), "every city's sensors", patience_s=900)
            peak_mb, due_s = 0.0, (time.time() // 600 + 1) * 600
            began_s, cpu_s = time.time(), _cpu_s(daemon)
            time.sleep(due_s - time.time())
            idle = Measured((_cpu_s(daemon) - cpu_s) * 60 / (due_s - began_s), _mb(daemon))
            cpu_s = _cpu_s(daemon)
            yield Row(
                f"{count} cities between ticks, for a minute (CPU)",
                idle,
                note=f"over {due_s - began_s:.0f} s",
            )
            while len(delays_s := _recorded_delays_s(roots, due_s)) < count and time.time() < due_s + 600:
                peak_mb = max(peak_mb, _mb(daemon))
                time.sleep(5)
            note = f"{len(delays_s)} decided, the first after {min(delays_s):.0f} s"
            note += f"; {_cpu_s(daemon) - cpu_s:.0f} s of CPU; load {os.getloadavg()[0]:.1f}"
            measured = Measured(max(delays_s), max(peak_mb, _mb(daemon)))
            yield Row(f"{count} cities: from an instance's end to the last offers", measured, note=note)


def _prepare(
    root: Path, worker_count: int, tasks_per_instance: int, minutes: int, days: int, hours: int = 0
) -> float:
    """History, today's model, and the feeds of the minutes to come."""
    import polars as pl

    from benchmarks.live import decide_and_complete
    from pta_pipeline.stages.engine import open_pipeline
    from pta_pipeline.stages.scenario import resolve_scenario
    from pta_pipeline.synthetic.city import synthetic_checkins
    from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

    folder, now = Folder(root), datetime.now(UTC)
    # A zone in which it is evening. The sign in such a name is the reverse of its offset.
    timezone = f"Etc/GMT{(now.hour - 21 + 12) % 24 - 12:+}"
    now = now.astimezone(ZoneInfo(timezone))
    root.mkdir()
    folder.settings_file.write_text(
        f'timezone = "{timezone}"\nlive = true\ninstance_minutes = {minutes}\nmax_dispatch_delay_s = 3600\n'
    )
    history = synthetic_checkins(
        workers=worker_count,
        checkins=_CHECKINS,
        days=days,
        first_day=now.date() - timedelta(days),
        timezone=timezone,
    )
    since, until = now - timedelta(hours=hours, minutes=20), now + timedelta(minutes=_FED_MINUTES)
    places = history.unique("worker_id", maintain_order=True).select("worker_id", "lat", "lon")
    published = pl.lit(now) + pl.duration(seconds=pl.int_range(pl.len()) * 60 * minutes // tasks_per_instance)
    frames = {
        "checkins": history,
        "workers": places.with_columns(online_from=since, online_until=until + timedelta(hours=2)),
        "positions": places.join(
            pl.datetime_range(since, until, "30s", eager=True).to_frame("at"), how="cross"
        ),
        "tasks": history.tail(tasks_per_instance * _FED_MINUTES // minutes).select(
            "category",
            "lat",
            "lon",
            task_id=pl.int_range(pl.len()),
            published_at=published,
            expires_at=published + timedelta(hours=1),
        ),
    }
    if hours:
        # As many again in every ten minutes of the day so far.
        earlier = history.head(tasks_per_instance * 6 * hours).select(
            "category",
            "lat",
            "lon",
            task_id=-1 - pl.int_range(pl.len()),
            published_at=pl.lit(since)
            + pl.duration(seconds=pl.int_range(pl.len()) * 600 // tasks_per_instance),
        )
        earlier = earlier.with_columns(expires_at=pl.col("published_at") + timedelta(hours=1))
        frames["tasks"] = pl.concat([earlier, frames["tasks"]])
    for kind, frame in frames.items():
        frame.write_parquet(file := root.with_name(f"{kind}.parquet"))
        ingest_files(folder, [file], IngestOptions(kind=kind))
    with open_pipeline(folder, resolve_scenario(folder)) as pipeline:
        pipeline.ensure("preference_model", now.date())
    if hours:
        decide_and_complete(root, since, now - timedelta(minutes=10))
    return 0


def _recorded_delays_s(roots: Sequence[Path], due_s: float) -> list[float]:
    delays_s = []
    for root in roots:
        with reading_ledger(Folder(root)) as ledger:
            entries = ledger.entries(int(due_s - 600) * 10**6, int(due_s) * 10**6)
        delays_s += [entry.decided_us / 1e6 - due_s for entry in entries if entry.decision_us == due_s * 1e6]
    return delays_s


def _next_delay_s(root: Path) -> float:
    """Until another process can read the next decision."""
    due_s = (time.time() // 60 + 1) * 60
    time.sleep(due_s - time.time())
    while not _recorded_delays_s([root], due_s):
        assert time.time() < due_s + 300, "No decision came."
        time.sleep(0.05)
    return time.time() - due_s


def _delay_row(work: str, delays_s: list[float], server: psutil.Process) -> Row:
    note = f"the worst of {', '.join(f'{each:.1f}' for each in delays_s)}; load {os.getloadavg()[0]:.1f}"
    return Row(work, Measured(max(delays_s), _mb(server)), note=note)


def _backfill(ui: Ui, days_back: range) -> None:
    keys = [str(date.today() - timedelta(back)) for back in days_back]
    query = '{ assetNodes(pipeline: {pipelineName: "replay", %s}) { isExecutable assetKey { path } } }'
    nodes = ui.graphql(query % 'repositoryLocationName: "pta", repositoryName: "__repository__"')
    assets = [node["assetKey"] for node in nodes if node["isExecutable"]]
    ui.graphql(BACKFILL, params={"assetSelection": assets, "partitionNames": keys})


def _idle(server: psutil.Process, seconds: int = 30) -> Measured:
    if time.time() % 60 > 25:
        time.sleep(60 - time.time() % 60)
    time.sleep(max(0, 10 - time.time() % 60))
    before_s = _cpu_s(server)
    time.sleep(seconds)
    return Measured((_cpu_s(server) - before_s) * 60 / seconds, _mb(server))


def _cpu_s(server: psutil.Process) -> float:
    """So far, with the runs that have ended."""
    total_s = 0.0
    for process in family(server):
        with suppress(psutil.NoSuchProcess):
            total_s += sum(process.cpu_times()[:4])
    return total_s


def _mb(server: psutil.Process) -> float:
    """Proportional, where the system tells it, so that shared pages count once."""
    total = 0
    for process in family(server):
        with suppress(psutil.NoSuchProcess):
            memory = process.memory_full_info()
            total += getattr(memory, "pss", memory.rss)
    return total / 1e6


if __name__ == "__main__":
    part = {"one_city": one_city, "many_cities": many_cities}[sys.argv[1]]
    for row in part(*map(int, sys.argv[2:])):
        print(f"{row.work}: {row.ours.seconds:.1f} s, {row.ours.peak_mb:,.0f} MB. {row.note}", flush=True)
