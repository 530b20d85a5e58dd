"""Runs Dagster's code server, webserver and daemon for a workspace, and keeps its definitions current."""

import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

import dagster as dg
import yaml

from pta_pipeline.errors import PtaError
from pta_pipeline.orchestration import dagster_private
from pta_pipeline.orchestration.definitions import DefinedFrom
from pta_pipeline.orchestration.instance import open_instance, require_redis
from pta_pipeline.orchestration.server.log_file import rotate
from pta_pipeline.orchestration.server.processes import Services, services
from pta_pipeline.orchestration.unattended import UnattendedFolder, settings_fault
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inbox import Inbox

_LOCATION = "pta"
_POLL_S = 2
_LOAD_TIMEOUT_S = 180


def serve(folder: Folder, host: str, port: int, verbose: bool, say: Callable[[str], None]) -> None:
    """Until interrupted."""
    folder = UnattendedFolder(folder.root)
    basis = DefinedFrom.of(folder)
    _require_free(host, port)
    with ExitStack() as stack:
        if not stack.enter_context(folder.lock("ui", wait=False)):
            raise PtaError(f"`pta ui` is already running for {folder.root}. One daemon is all it may have.")
        instance = stack.enter_context(open_instance(folder))
        if basis.settings.cluster:
            require_redis()
        Inbox(folder).create()
        # A socket's path may be only about 100 characters long, so it cannot lie in the workspace.
        private = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pta-")))
        log = None if verbose else stack.enter_context((folder.dagster_home / "ui.log").open("ab"))
        server = _Server(stack.enter_context(services(log)), private / "code", log)
        server.answer_to(basis.settings.ui_hosts)
        # A cluster's workers start its runs.
        location = "location" if basis.settings.cluster else "server.warm_location"
        server.start(instance, location, host, port, verbose)
        say(
            f"Serving {folder.root} at http://{f'[{host}]' if ':' in host else host}:{port}. Ctrl-C stops it."
        )
        say(_summary(folder, basis))
        for changed in _changes(folder, basis, server, say):
            server.answer_to(changed.settings.ui_hosts)
            server.reload()
            if _summary(folder, changed) != _summary(folder, basis):
                say(_summary(folder, changed))
            basis = changed


class _Server:
    def __init__(self, started: Services, code_socket: Path, log: IO[bytes] | None) -> None:
        self._services, self._socket, self._log = started, code_socket, log
        self._code = dagster_private.DagsterGrpcClient(socket=str(code_socket))
        self._hosts_file = code_socket.with_name("ui_hosts")
        self._is_outdated = False

    def answer_to(self, ui_hosts: tuple[str, ...]) -> None:
        (unfinished := self._hosts_file.with_suffix(".new")).write_text("\n".join(ui_hosts))
        unfinished.replace(self._hosts_file)

    def start(self, instance: dg.DagsterInstance, location: str, host: str, port: int, verbose: bool) -> None:
        level, home = "info" if verbose else "warning", Path(instance.root_directory)
        shared = ["--instance-ref", dg.serialize_value(instance.get_ref()), "--log-level", level]
        code = ["--socket", str(self._socket), "-m", f"pta_pipeline.orchestration.{location}"]
        self._services.start("code server", "dagster", "code-server", "start", *code, *shared, cwd=home)
        self._wait_until(self._code_answers)
        locations = self._socket.with_name("workspace.yaml")
        server = {"socket": str(self._socket), "location_name": _LOCATION}
        locations.write_text(yaml.safe_dump({"load_from": [{"grpc_server": server}]}))
        shared += ["--workspace", str(locations)]
        web = [host, str(self._hosts_file), "--port", str(port), "--dagster-log-level", level]
        self._services.start(
            "webserver", "pta_pipeline.orchestration.server.webserver", *web, *shared, cwd=home
        )
        self._services.start("daemon", "pta_pipeline.orchestration.server.daemon", "run", *shared, cwd=home)
        self._wait_until(lambda: _listens(host, port))

    def reload(self) -> None:
        """Runs under way finish in the old process. The webserver and the daemon follow by themselves."""
        self._is_outdated = True
        # A code server that is being restarted is told once it is back.
        with suppress(dagster_private.DagsterUserCodeUnreachableError):
            self._code.reload_code(timeout=_LOAD_TIMEOUT_S)
            self._is_outdated = False

    def look_after(self, say: Callable[[str], None]) -> None:
        for name, status in self._services.restart_ended().items():
            say(self._with_log(f"Dagster's {name} stopped with status {status}, and was started again."))
        if self._is_outdated or not self._code_answers():
            self.reload()
        if self._log:
            rotate(Path(self._log.name))

    def _code_answers(self) -> bool:
        try:
            return bool(self._code.get_server_id(timeout=_LOAD_TIMEOUT_S))
        except dagster_private.DagsterUserCodeUnreachableError:
            return False

    def _wait_until(self, is_ready: Callable[[], bool]) -> None:
        deadline_s = time.monotonic() + _LOAD_TIMEOUT_S
        while not is_ready():
            self._require_running()
            if time.monotonic() > deadline_s:
                raise PtaError(self._with_log(f"Dagster did not start within {_LOAD_TIMEOUT_S} s."))
            time.sleep(0.2)

    def _require_running(self) -> None:
        for name, status in self._services.ended().items():
            raise PtaError(self._with_log(f"Dagster's {name} stopped with status {status}."))

    def _with_log(self, what: str) -> str:
        return f"{what} See {self._log.name if self._log else 'above'}."


def _changes(
    folder: Folder, last: DefinedFrom, server: _Server, say: Callable[[str], None]
) -> Iterator[DefinedFrom]:
    fault = typo = None
    while True:
        time.sleep(_POLL_S)
        server.look_after(say)
        try:
            if (found := settings_fault(folder)) != typo:
                say(found or f"{folder.settings_file} is sound again.")
            typo = found
            basis = DefinedFrom.of(folder)
        except (PtaError, OSError) as error:
            if str(error) != fault:
                say(f"Runs will fail until this is mended: {error}")
            fault = str(error)
            continue
        if basis != last or fault:
            yield basis
        last, fault = basis, None


def _summary(folder: Folder, basis: DefinedFrom) -> str:
    calendar, settings = basis.calendar, basis.settings
    if settings.timezone is None and calendar.last is None and not folder.inputs.exists():
        return f"No data yet. Use `pta ingest`, or set timezone in pta.toml and fill {folder.inbox}."
    schedules = (
        f"Live: the schedules fit nightly and dispatch every {calendar.instance_minutes} min"
        if basis.live
        else "Not live: the schedules are off"
    )
    return (
        f"Days run from {calendar.first} to {calendar.last or 'today'}, in {calendar.timezone}. "
        f"{schedules}, unless switched in the UI. Files dropped into {folder.inbox} are ingested."
    )


def _require_free(host: str, port: int) -> None:
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET):
            return
    except OSError as error:
        cause = str(error.strerror).split(" (")[0]
        raise PtaError(f"Cannot listen on {host}:{port}: {cause}. Choose another --port or --host.") from None


def _listens(host: str, port: int) -> bool:
    try:
        with socket.create_connection((host, port), timeout=1):
            return True
    except OSError:
        return False
