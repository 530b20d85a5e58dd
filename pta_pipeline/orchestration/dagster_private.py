"""What we use of Dagster's private modules, apart from the storage in `history`. Each has a test."""

import multiprocessing
import threading
from collections.abc import Callable, Iterator
from multiprocessing import forkserver
from typing import Any

from dagster._check import CheckError as CheckError
from dagster._core.errors import DagsterAssetCheckFailedError as DagsterAssetCheckFailedError
from dagster._core.errors import DagsterUserCodeUnreachableError as DagsterUserCodeUnreachableError
from dagster._core.instance.ref import InstanceRef as InstanceRef
from dagster._core.scheduler.instigation import TickStatus as TickStatus
from dagster._core.storage.event_log import SqlEventLogStorage as SqlEventLogStorage
from dagster._core.storage.event_log import SqliteEventLogStorage as SqliteEventLogStorage
from dagster._core.storage.event_log import schema
from dagster._grpc.client import DagsterGrpcClient as DagsterGrpcClient
from dagster._utils.env import environ as environ

EVENTS, EVENT_TAGS = schema.SqlEventLogStorageTable, schema.AssetEventTagsTable
CHECK_EXECUTIONS = schema.AssetCheckExecutionsTable


def fork_runs(preload: list[str]) -> None:
    """Has this process's code server fork its runs. As it comes, each would import all anew, for seconds."""
    from dagster._grpc.server import DagsterApiServer

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(preload)
    forkserver.ensure_running()
    # The server has chosen its context by the time that it loads our code. A property outranks its choice.
    DagsterApiServer._mp_ctx = property(lambda _: context, lambda *_: None)  # type: ignore


def run_daemon(arguments: list[str], backfill_poll_s: int) -> None:
    """Dagster's own command. It looks at backfills more often, and at the queue as soon as it adds a run."""
    from dagster._core.run_coordinator import QueuedRunCoordinator
    from dagster._daemon import cli, controller
    from dagster._daemon.run_coordinator import QueuedRunCoordinatorDaemon

    queued, submit = threading.Event(), QueuedRunCoordinator.submit_run

    def submit_and_wake(coordinator: QueuedRunCoordinator, context: Any) -> Any:
        run = submit(coordinator, context)
        queued.set()
        return run

    def dequeue(daemon: QueuedRunCoordinatorDaemon, context: Any, _: threading.Event) -> Iterator[Any]:
        while True:
            queued.clear()
            yield from daemon.run_iteration(context)
            queued.wait(daemon.interval_seconds)
            yield None

    QueuedRunCoordinator.submit_run = submit_and_wake  # type: ignore
    QueuedRunCoordinatorDaemon.core_loop = dequeue  # type: ignore
    controller.DEFAULT_DAEMON_INTERVAL_SECONDS = backfill_poll_s
    cli.cli(arguments, obj={})


def run_webserver(wrap: Callable[[Any], Any], arguments: list[str]) -> None:
    """Dagster's own command, with its ASGI application wrapped. It has no option for that."""
    from dagster_webserver import cli  # Slow to import, and no run needs it.

    names = vars(cli)
    create = names["create_app_from_workspace_process_context"]
    names["create_app_from_workspace_process_context"] = lambda *given, **named: wrap(create(*given, **named))
    try:
        cli.cli(arguments, auto_envvar_prefix="DAGSTER_WEBSERVER")
    finally:
        names["create_app_from_workspace_process_context"] = create
