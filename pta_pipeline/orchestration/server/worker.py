"""A cluster's worker: Celery, carrying out the runs that Dagster's launcher sends it."""

import os
import socket
from collections.abc import Callable
from importlib import import_module

from dagster_celery.launcher import CeleryRunLauncher
from dagster_celery.tasks import create_execute_job_task

from pta_pipeline.errors import UsageError
from pta_pipeline.orchestration.automation.run_tags import URGENT_QUEUE
from pta_pipeline.orchestration.instance import require_redis


def work(launcher: object, runs: int, verbose: bool, say: Callable[[str], None]) -> None:
    """Until interrupted. Call it with the instance open, which sets the environment for the runs."""
    if not isinstance(launcher, CeleryRunLauncher):
        raise UsageError("The cluster's dagster.yaml does not name Celery's run launcher.")
    require_redis()
    # Each run is forked from this process, and so starts without importing anything.
    import_module("pta_pipeline.orchestration.location")
    celery = launcher.celery
    create_execute_job_task(celery)
    # A run that waited here for a free slot would be lost with this machine.
    celery.conf.worker_disable_prefetch = True
    say(f"Taking runs, {runs} at a time. Ctrl-C stops it once they have ended.")
    celery.Worker(
        hostname=f"pta-{os.getpid()}@{socket.gethostname()}",
        queues=[URGENT_QUEUE, launcher.default_queue],
        concurrency=runs,
        # A new process reads the workspace's days and settings anew.
        max_tasks_per_child=1,
        loglevel="INFO" if verbose else "ERROR",
        redirect_stdouts_level="INFO",
        quiet=True,
    ).start()
