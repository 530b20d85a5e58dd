"""Opens the ledger, and knows when one has been lost.

It keeps a rollback journal, since a write-ahead log does not work across machines. A reader's transaction
would then hold up a commit, so readers begin none: each of their statements is short and stands alone.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from pta_pipeline.base.shipped import statement
from pta_pipeline.errors import FULL_DISK_ADVICE, PtaError
from pta_pipeline.store.files import DamagedFileError, publish
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger.issued_ids import IssuedIds, was_written_here
from pta_pipeline.store.ledger.records import Ledger

_WAIT_S = 600
_SCHEMA_VERSION = 3
_SET_ASIDE = "DROP INDEX IF EXISTS instances_in_brief;" + "".join(
    f"ALTER TABLE {table} RENAME TO old_{table};" for table in ("offers", "instances", "events")
)


class LostLedgerError(PtaError):
    def __init__(self, folder: Folder) -> None:
        super().__init__(
            f"{folder.ledger_file} is missing, though this workspace had a ledger. Without it, offers "
            "would be made twice. Restore it from a backup, or start anew with "
            "`pta dispatch --new-ledger` and a range."
        )


@contextmanager
def reading_ledger(folder: Folder) -> Iterator[Ledger]:
    """It never delays a decision, and may see those that are committed meanwhile."""
    with ExitStack() as stack:
        on_disk = stack.enter_context(_connected(folder, folder.ledger_file)) if _exists(folder) else None
        if on_disk and _version(on_disk) == _SCHEMA_VERSION:
            yield Ledger(on_disk)
            return
        database = stack.enter_context(_connected(folder, ":memory:"))
        if on_disk:
            # Reading changes nothing, and must work where nothing may be changed.
            on_disk.backup(database)
            _upgrade(database)
        else:
            database.executescript(statement("ledger/schema"))
        yield Ledger(database)


@contextmanager
def writing_ledger(folder: Folder, *, anew: bool = False) -> Iterator[Ledger]:
    """One writer at a time; all that it writes is kept, or nothing. `anew` accepts that a ledger was lost."""
    with folder.lock("ledger"):
        exists = folder.ledger_file.exists() if anew else _exists(folder)
        if not (saved := IssuedIds.load(folder)):
            (saved := _ids_without_a_record(folder)).save(folder)
        if not exists:
            _create(folder)
        with _connected(folder, folder.ledger_file) as database:
            if _version(database) < _SCHEMA_VERSION:
                _upgrade(database)
            if not _marker(folder).exists():
                folder.write_text(_marker(folder), "{}\n")
            database.execute("BEGIN IMMEDIATE")
            issued = saved.beside(Ledger(database).last_event_id())
            if issued.restored_us != saved.restored_us:
                (saved := issued).save(folder)
            yield (ledger := Ledger(database, *issued))
            issued = issued._replace(last_event_id=ledger.last_event_id())
            database.execute("COMMIT")
        if issued != saved:
            # The offers are made, so this must not fail them. The next writer tries again.
            with suppress(OSError):
                issued.save(folder)


def verify_ledger(folder: Folder) -> None:
    """A check takes long, so it is first made without a lock. A commit under way can make that one fail."""
    if not _exists(folder):
        return
    with suppress(PtaError), _connected(folder, f"{folder.ledger_file.as_uri()}?immutable=1") as database:
        if _is_sound(database):
            return
    with _connected(folder, folder.ledger_file) as database:
        if not _is_sound(database):
            raise sqlite3.DatabaseError("malformed")


def _is_sound(database: sqlite3.Connection) -> bool:
    return bool(database.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)])


def _marker(folder: Folder) -> Path:
    """Says that there has been a ledger."""
    return folder.root / "had-ledger.json"


def _exists(folder: Folder) -> bool:
    # In this order, since a first writer makes the ledger before its marker.
    if (_marker(folder).exists(), exists := folder.ledger_file.exists()) == (True, False):
        raise LostLedgerError(folder)
    return exists


def _ids_without_a_record(folder: Folder) -> IssuedIds:
    """The workspace is new, of an earlier format, or else a copy."""
    if not folder.ledger_file.exists():
        return IssuedIds.of_a_copy() if _marker(folder).exists() else IssuedIds()
    with _connected(folder, folder.ledger_file) as database:
        if _version(database) == _SCHEMA_VERSION or not was_written_here(folder):
            return IssuedIds.of_a_copy()
    # Format 2 kept the last id in the marker.
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        return IssuedIds(int(json.loads(_marker(folder).read_bytes())["last_event_id"]))
    return IssuedIds()


def _create(folder: Folder) -> None:
    # The journal of a lost ledger would be played into the new one.
    folder.ledger_file.with_name(f"{folder.ledger_file.name}-journal").unlink(missing_ok=True)
    with folder.scratch() as scratch:
        with _connected(folder, scratch / "ledger") as database:
            database.executescript(f"BEGIN; {statement('ledger/schema')} COMMIT")
        publish(scratch / "ledger", folder.ledger_file)


def _version(database: sqlite3.Connection) -> int:
    """An old backup may be restored into a workspace that has been upgraded."""
    return int(database.execute("PRAGMA user_version").fetchall()[0][0])


def _upgrade(database: sqlite3.Connection) -> None:
    to_format_2 = statement("ledger/from_format_1") * (_version(database) < 2)
    steps = "\n".join(
        [to_format_2, _SET_ASIDE, statement("ledger/schema"), statement("ledger/from_format_2")]
    )
    database.executescript(
        f"PRAGMA cache_spill = ON; BEGIN IMMEDIATE; {steps} COMMIT; PRAGMA cache_spill = OFF"
    )


@contextmanager
def _connected(folder: Folder, path: Path | str) -> Iterator[sqlite3.Connection]:
    # With mode=rw, a ledger that has just been deleted is not made again, empty.
    target = (
        f"{path.as_uri()}?mode=rw" if path == folder.ledger_file and isinstance(path, Path) else str(path)
    )
    try:
        database = sqlite3.connect(
            target, timeout=_WAIT_S, isolation_level=None, check_same_thread=False, uri=True
        )
        with closing(database):
            # EXTRA syncs the folder once the journal is deleted; without that, a power cut can undo a commit.
            # Forgotten ids must not linger in free pages, and a long redo must not lock readers out.
            database.executescript(
                "PRAGMA synchronous = EXTRA; PRAGMA secure_delete = ON; PRAGMA cache_spill = OFF"
            )
            yield database
    except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
        raise
    except sqlite3.DatabaseError as error:
        if isinstance(error, sqlite3.OperationalError) and "no such table" not in str(error):
            # A quota or a limit on a file's size shows as a failed write.
            is_full = getattr(error, "sqlite_errorname", "") in ("SQLITE_FULL", "SQLITE_IOERR_WRITE")
            advice = f" {FULL_DISK_ADVICE}" if is_full else ""
            raise PtaError(f"{folder.ledger_file}: {error}. The ledger is unchanged.{advice}") from None
        raise DamagedFileError(
            folder.ledger_file, "It cannot be rebuilt: restore it from a backup."
        ) from None
