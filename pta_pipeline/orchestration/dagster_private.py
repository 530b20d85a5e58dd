"""What we use of Dagster's private modules, apart from the storage in `history`. Each has a test."""

from collections.abc import Callable
from typing import Any

from dagster._check import CheckError as CheckError
from dagster._core.errors import DagsterAssetCheckFailedError as DagsterAssetCheckFailedError
from dagster._core.errors import DagsterUserCodeUnreachableError as DagsterUserCodeUnreachableError
from dagster._core.instance.ref import InstanceRef as InstanceRef
from dagster._grpc.client import DagsterGrpcClient as DagsterGrpcClient
from dagster._utils.env import environ as environ

DAEMON_MODULE = "dagster._daemon"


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
