"""Takes one person out of the files that the inbox keeps."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from pta_pipeline.base.plural import counted
from pta_pipeline.ingest.formats.unpack import printable
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inbox import REASON_ENDING, Inbox, dropped_name
from pta_pipeline.store.kept_files import Person

_NO_REASON = "The reason quoted a forgotten worker. `pta ingest --dry-run` on the file gives it again."


def forget_in_inbox(folder: Folder, worker_id: str) -> list[str]:
    """Lines that say what was done, and what could not be reached. Empty if the person is nowhere.

    It never takes the inbox's lock. Places are searched in the order in which files pass through them,
    so one that moves meanwhile is met further on.
    """
    inbox, person = Inbox(folder), Person(worker_id)
    with folder.lock("forget_inbox"):
        search = _Search(folder, inbox, person)
        lines = [*search.each(inbox.waiting, search.waiting), *search.each(inbox.done, search.done)]
        if search.deleted:
            lines.append(f"Deleted {counted(search.deleted, 'ingested file')} from {folder.inbox / 'done'}.")
        return [*lines, *search.each(inbox.failed, search.failed)]


class _Search:
    def __init__(self, folder: Folder, inbox: Inbox, person: Person) -> None:
        self._folder, self._inbox, self._person = folder, inbox, person
        self.deleted = 0

    def each(
        self, files: Callable[[], Iterable[Path]], treat: Callable[[Path], Iterator[str]]
    ) -> Iterator[str]:
        try:
            found = list(files())
        except OSError as error:
            found = []
            yield f"Not reached: {error.filename}: {error.strerror}."
        for file in found:
            try:
                yield from treat(file)
            except FileNotFoundError:
                continue
            except OSError as error:
                yield f"Not reached: {printable(file)}: {error.strerror}."

    def waiting(self, file: Path) -> Iterator[str]:
        holds = None if file.is_dir() else self._holds(file)
        if holds is not False or self._person.is_named_by(dropped_name(file)):
            yield (
                f"Not reached: {printable(file)} is still waiting, and "
                f"{'could not be searched' if holds is None else 'has the id'}. "
                "Repeat `pta forget` once it has been read."
            )

    def done(self, file: Path) -> Iterator[str]:
        """Its rows are stored, so in doubt it goes."""
        is_named = self._person.is_named_by(dropped_name(file))
        if is_named or self._holds(file) is not False:
            file.unlink()
            self.deleted += 1
        if is_named:
            yield f"Not reached: the record of ingests keeps the name of {printable(file)}, which has the id."

    def failed(self, file: Path) -> Iterator[str]:
        """It is the only copy of other people's rows, so in doubt it stays."""
        if file.name.endswith(REASON_ENDING):
            if self._person.is_in_text(file.read_text(encoding="utf-8", errors="replace")):
                self._inbox.write_reason(file, _NO_REASON)
                yield f"Cleared the reason in {printable(file)}."
            return
        holds = self._holds(file)
        if holds is not False and not file.is_symlink() and (removed := self._person.remove_rows(file)):
            yield f"Removed {counted(removed, 'row')} from {printable(file)}."
            holds = self._holds(file)
        if holds is not False:
            cause = (
                "could not be searched" if holds is None else "has the id where it cannot safely be removed"
            )
            yield f"Not reached: {printable(file)} {cause}. Edit or delete it yourself."
        if self._person.is_named_by(dropped_name(file)):
            yield f"Not reached: the id is in the name of {printable(file)}. Rename it and its reason."

    def _holds(self, file: Path) -> bool | None:
        with self._folder.scratch() as scratch:
            holds = self._person.is_in_file(file, scratch)
        if holds is None:
            # Raises if the cause was that it has moved on.
            file.lstat()
        return holds
