"""The workspace's own Dagster instance."""

import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr
from importlib.util import find_spec
from pathlib import Path
from typing import TextIO, cast

import dagster as dg
import sqlalchemy
import yaml

from pta_pipeline.base.shipped import shipped_folder
from pta_pipeline.errors import FULL_DISK_ADVICE, PtaError, UsageError
from pta_pipeline.orchestration.dagster_private import CheckError, InstanceRef, environ
from pta_pipeline.store.folder import WORKSPACE_VARIABLE, Folder

_REDIS_VARIABLE = "PTA_REDIS_URL"
_POSTGRES_VARIABLE = "PTA_POSTGRES_URL"
_PROFILE = "dagster.yaml"


@contextmanager
def open_instance(folder: Folder) -> Iterator[dg.DagsterInstance]:
    """While it is open, the environment leads Dagster's other processes to it and to the workspace."""
    in_cluster = folder.settings().cluster
    profile = Path("cluster" if in_cluster else "", _PROFILE)
    file = folder.dagster_home / profile
    if not file.exists():
        folder.write_text(file, (shipped_folder("dagster_home") / profile).read_text(encoding="utf-8"))
    variables = {
        "DAGSTER_HOME": str(file.parent),
        "DAGSTER_DISABLE_TELEMETRY": "1",
        WORKSPACE_VARIABLE: str(folder.root),
    }
    with environ(variables | (_cluster_variables() if in_cluster else {})), _explained(file):
        # Two first calls at once would both try to create Postgres's tables.
        with folder.lock("postgres") if in_cluster else nullcontext():
            instance = _load(file)
        with instance:
            yield instance


def require_redis() -> None:
    import redis  # Comes with the cluster extra.

    try:
        with redis.Redis.from_url(os.environ[_REDIS_VARIABLE]) as broker:
            broker.ping()
    except (redis.RedisError, ValueError) as error:
        raise PtaError(f"{_REDIS_VARIABLE}: {error}") from None


def _load(file: Path) -> dg.DagsterInstance:
    try:
        # Read here, since Dagster would take the path as a pattern, and find nothing in `city [1]`.
        profile = yaml.safe_load(file.read_bytes())
        return dg.DagsterInstance.from_ref(InstanceRef.from_dir(str(file.parent), overrides=profile))
    except (yaml.YAMLError, dg.DagsterInvalidConfigError, CheckError) as error:
        cause = " ".join(str(error).split())[:300]
        raise UsageError(f"{file}: {cause} Mend it, or delete it to get the default back.") from None


def _cluster_variables() -> dict[str, str]:
    if not (find_spec("dagster_celery") and find_spec("dagster_postgres")):
        raise UsageError("cluster = true needs the package's cluster extra: pip install '.[cluster]'")
    if unset := [name for name in (_POSTGRES_VARIABLE, _REDIS_VARIABLE) if not os.environ.get(name)]:
        raise UsageError(f"cluster = true needs {' and '.join(unset)} in the environment.")
    scheme, _, rest = os.environ[_POSTGRES_VARIABLE].partition("://")
    if not scheme.startswith("postgres"):
        raise UsageError(f"Write {_POSTGRES_VARIABLE} as postgresql://USER:PASSWORD@HOST/DATABASE.")
    # SQLAlchemy would choose another driver than the one that Dagster installs.
    url = f"postgresql+psycopg2://{rest}"
    try:
        # Dagster would go on trying for minutes.
        sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).connect().close()
    except sqlalchemy.exc.DBAPIError as error:
        raise PtaError(f"{_POSTGRES_VARIABLE}: {str(error.orig).splitlines()[0]}") from None
    return {_POSTGRES_VARIABLE: url}


class _WithoutLostEvents:
    """On a full disk, Dagster prints two lines for each event that it cannot store. The error says enough."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        return 0 if text.startswith("Exception while writing logger call") else self._stream.write(text)


@contextmanager
def _explained(profile: Path) -> Iterator[None]:
    """Dagster wraps what goes wrong beneath it. Bring out whatever the user can act on."""
    try:
        with redirect_stderr(cast(TextIO, _WithoutLostEvents(sys.stderr))):
            yield
    except dg.DagsterExecutionInterruptedError:
        raise KeyboardInterrupt from None
    except Exception as error:
        cause: BaseException | None = error
        # Dagster raises a step's error again from its own wrapper, so the chain may go in a circle.
        seen: set[int] = set()
        while cause and not isinstance(cause, PtaError | OSError | sqlite3.DatabaseError):
            seen.add(id(cause))
            cause = cause.__cause__ or cause.__context__
            cause = None if id(cause) in seen else cause
        if isinstance(cause, sqlite3.DatabaseError):
            advice = (
                FULL_DISK_ADVICE
                if isinstance(cause, sqlite3.OperationalError) and "no such table" not in str(cause)
                else "Stop `pta ui` and delete that folder: it holds the log of runs, and no results."
            )
            raise PtaError(f"{profile.with_name('history')}: {cause}. {advice}") from None
        if cause is None or cause is error:
            raise
        raise cause from None
