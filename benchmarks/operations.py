"""What a live synthetic city costs to run. These are seconds of CPU, from each process's start."""

import socket
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil

from benchmarks.harness import Measured, Row, measure

_WORKERS, _TASKS_PER_INSTANCE, _CHECKINS, _DAYS = 1000, 100, 100_000, 36


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as place:
        root = Path(place) / "city"
        measure(_prepare, root, _CHECKINS // 10 if quick else _CHECKINS)
        rows = []
        for job in ("fit", "ingest", "dispatch"):
            cost = measure(_run_job, root, job)
            rows.append(Row(f"One `{job}` run (CPU)", cost, note=cost.result))
        return [*rows, Row("`pta ui` idle for a minute (CPU)", _idle(root, 10 if quick else 60))]


def _prepare(root: Path, checkins: int) -> float:
    """History, a day's shifts, and in the inbox ten minutes of tasks."""
    import polars as pl

    from pta_pipeline.orchestration.assets.inputs import report_inputs
    from pta_pipeline.orchestration.instance import open_instance
    from pta_pipeline.store.folder import Folder
    from pta_pipeline.synthetic.city import synthetic_checkins
    from pta_pipeline.workflows.ingest import ingest_files

    folder, now = Folder(root), datetime.now(UTC)
    folder.inbox.mkdir(parents=True)
    folder.settings_file.write_text(
        'timezone = "UTC"\nlive = false\ninbox_quiet_s = 0\nmax_dispatch_delay_s = 3600'
    )
    history = synthetic_checkins(
        workers=_WORKERS,
        checkins=checkins,
        days=_DAYS,
        first_day=now.date() - timedelta(_DAYS),
        timezone="UTC",
    )
    since, until = pl.lit(now - timedelta(minutes=20)), pl.lit(now + timedelta(hours=1))
    workers = history.unique("worker_id", maintain_order=True).select(
        "worker_id", "lat", "lon", online_from=since, online_until=until
    )
    tasks = history.tail(_TASKS_PER_INSTANCE).select(
        "category", "lat", "lon", task_id=pl.int_range(pl.len()), published_at=since, expires_at=until
    )
    files = [root.with_name(name) for name in ("history.csv", "workers.csv")]
    for frame, file in zip((history, workers, tasks), (*files, folder.inbox / "tasks.csv"), strict=True):
        frame.write_csv(file)
    ingest_files(folder, files)
    with open_instance(folder) as instance:
        report_inputs(folder, instance)
    return 0


def _run_job(root: Path, name: str) -> tuple[float, str]:
    """As the daemon's process for a run does: import, load the definitions, execute."""
    import dagster as dg

    from pta_pipeline.orchestration.instance import open_instance
    from pta_pipeline.orchestration.location import defs
    from pta_pipeline.store.folder import Folder

    folder, config = Folder(root), {"loggers": {"console": {"config": {"log_level": "ERROR"}}}}
    before = _sizes_kb(folder)
    with open_instance(folder) as instance:
        job = defs().resolve_job_def(name)
        started_s = time.process_time()
        if name == "dispatch":
            config["ops"] = {"dispatches": {"config": {"fit": False, "scheduled": True}}}
        job.execute_in_process(
            config,
            instance,
            partition_key=job.partitions_def and job.partitions_def.get_last_partition_key(),
            asset_selection=[dg.AssetKey("preference_model")] if name == "fit" else None,
        )
    history_kb, data_kb = (after - size for after, size in zip(_sizes_kb(folder), before, strict=True))
    note = f"{started_s:.1f} s to start; adds {data_kb} kB of data and {history_kb} kB of Dagster's history"
    return time.process_time(), note


def _sizes_kb(folder) -> tuple[int, int]:
    history, everything = (
        sum(file.stat().st_size for file in place.rglob("*") if file.is_file()) // 1000
        for place in (folder.dagster_home, folder.root)
    )
    return history, everything - history


def _idle(root: Path, seconds: int) -> Measured:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [Path(sys.executable).with_name("pta"), "ui", "-w", root, "--port", str(port)]
    with psutil.Popen(command, stdout=subprocess.PIPE) as ui:
        try:
            ui.stdout.readline()
            time.sleep(20)
            processes = [ui, *ui.children(recursive=True)]
            before_s = sum(sum(process.cpu_times()[:2]) for process in processes)
            time.sleep(seconds)
            used_s = sum(sum(process.cpu_times()[:2]) for process in processes) - before_s
            memory = (process.memory_full_info() for process in processes)
            # Proportional, where the system tells it, so that shared libraries count once.
            return Measured(used_s * 60 / seconds, sum(getattr(m, "pss", m.rss) for m in memory) / 1e6)
        finally:
            ui.terminate()
            ui.communicate()
