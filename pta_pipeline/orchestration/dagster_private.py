"""What we use of Dagster's private modules, apart from the storage in `history`. Each has a test."""

from dagster._check import CheckError as CheckError
from dagster._core.errors import DagsterAssetCheckFailedError as DagsterAssetCheckFailedError
from dagster._core.errors import DagsterUserCodeUnreachableError as DagsterUserCodeUnreachableError
from dagster._core.instance.ref import InstanceRef as InstanceRef
from dagster._grpc.client import DagsterGrpcClient as DagsterGrpcClient
from dagster._utils.env import environ as environ

DAEMON_MODULE = "dagster._daemon"
