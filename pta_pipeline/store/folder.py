"""A workspace's folder: its layout, format version, settings file and locks.

Data files are never changed in place. A writer publishes a file under a new name and then swaps the small
JSON file that points to it, so a reader sees the old state or the new. Superseded files are deleted only
while nobody is `reading`.
"""

import json
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

import tomlkit

from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.settings import Settings
from pta_pipeline.store.files import DamagedFileError, is_held, locked, publish
from pta_pipeline.store.settings_file import parse_settings, settings_text

FORMAT_VERSION = 3
WORKSPACE_VARIABLE = "PTA_WORKSPACE"


class Folder:
    """Opening writes nothing; the first write creates the workspace."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.root = Path(path or os.environ.get(WORKSPACE_VARIABLE) or "pta-workspace").expanduser().resolve()
        self.settings_file = self.root / "pta.toml"
        self.inputs = self.root / "inputs"
        self.index = self.root / "index"
        self.derived = self.root / "derived"
        self.scenarios_file = self.root / "scenarios.json"
        self.ledger_file = self.root / "ledger.sqlite"
        self.inbox = self.root / "inbox"
        self.reports = self.root / "reports"
        self.dagster_home = self.root / "dagster_home"
        self._format_file = self.root / "workspace.json"
        self._locks = self.root / ".locks"
        # Is there while the inputs are known to have no file that their catalog does not name.
        self.tidy_mark = self._locks / "inputs_tidy"
        self._scratch = self.root / ".scratch"
        if self.root.exists() and not self.root.is_dir():
            raise UsageError(f"{self.root} is a file. Name a folder as the workspace.")
        self._read_format()

    def _read_format(self) -> tuple[int, bool]:
        """The version, and whether an upgrade to it was begun and has not ended."""
        if not self._format_file.exists():
            return FORMAT_VERSION, False
        try:
            stored = json.loads(self._format_file.read_bytes())
            version = int(stored["format_version"])
        except (ValueError, KeyError, TypeError):
            raise DamagedFileError(self._format_file, "Restore it from a backup.") from None
        if version > FORMAT_VERSION:
            raise PtaError(
                f"{self.root} has workspace format {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade pta-pipeline to open it."
            )
        return version, "upgrading" in stored

    def needs_upgrade(self) -> bool:
        return self._read_format() != (FORMAT_VERSION, False)

    def create(self) -> None:
        """Before any write. From then on, an older release refuses the workspace."""
        if not self._locks.exists():
            self._create_closed_root()
        self._locks.mkdir(exist_ok=True)
        self._scratch.mkdir(exist_ok=True)
        if not self._format_file.exists():
            self.mark_format()
        elif self._read_format()[0] < FORMAT_VERSION:
            self.mark_format(upgrading=True)

    def mark_format(self, **more: bool) -> None:
        with self._own_scratch() as scratch:
            (scratch / "marker").write_text(json.dumps({"format_version": FORMAT_VERSION, **more}) + "\n")
            publish(scratch / "marker", self._format_file)

    def _create_closed_root(self) -> None:
        """It will hold people's positions. A folder that has another use keeps its mode."""
        self.root.mkdir(0o700, parents=True, exist_ok=True)
        # A folder of another account's is for that account to close.
        with suppress(PermissionError):
            if all(path == self.settings_file for path in self.root.iterdir()):
                found = self.root.stat()
                group_was_chosen = found.st_mode & stat.S_ISGID or found.st_gid != os.getegid()
                self.root.chmod(stat.S_IMODE(found.st_mode) & ~(0o007 if group_was_chosen else 0o077))

    def settings(self) -> Settings:
        return parse_settings(settings_text(self.settings_file), self.settings_file)

    def save_timezone(self, timezone: str) -> None:
        """Write the zone to `pta.toml`, keeping the user's lines and comments."""
        document = tomlkit.parse(settings_text(self.settings_file))
        document["timezone"] = timezone
        self.write_text(self.settings_file, tomlkit.dumps(document))

    def write_text(self, target: Path, text: str) -> None:
        self.write_bytes(target, text.encode())

    def write_bytes(self, target: Path, content: bytes) -> None:
        """Replace a small file in one step."""
        with self.scratch() as scratch:
            (scratch / "text").write_bytes(content)
            publish(scratch / "text", target)

    def lock(self, name: str, *, wait: bool = True) -> AbstractContextManager[bool]:
        """One writer at a time for whatever `name` stands for. Not re-entrant."""
        self.create()
        return locked(self._locks / name, wait=wait)

    def reading(self) -> AbstractContextManager[bool]:
        """Hold this from reading a pointer until the files that it names have been read. Re-entrant."""
        readers = self._locks / "readers"
        if readers.exists() or os.access(self._locks, os.W_OK):
            return locked(readers, shared=True)
        return nullcontext(True)

    def discard(self, superseded: Iterable[Path], *, wait: bool = False) -> bool:
        """Delete files that nothing points to any more. With readers about, leave them and return False."""
        with self.lock("readers", wait=wait) as alone:
            for path in superseded if alone else ():
                path.unlink(missing_ok=True)
        return alone

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A private folder on the workspace's file system. Those left by killed processes are cleared."""
        self.create()
        with self._own_scratch() as scratch:
            yield scratch

    @contextmanager
    def _own_scratch(self) -> Iterator[Path]:
        with ExitStack() as stack:
            with locked(self._locks / "scratch"):
                for other in self._scratch.iterdir():
                    if other.is_dir() and not is_held(other / ".owner"):
                        shutil.rmtree(other, ignore_errors=True)
                scratch = Path(tempfile.mkdtemp(dir=self._scratch))
                stack.enter_context(locked(scratch / ".owner"))
            try:
                yield scratch
            finally:
                with locked(self._locks / "scratch"):
                    # NFS keeps a deleted file that is still open, and so its folder.
                    stack.close()
                    shutil.rmtree(scratch, ignore_errors=True)
