"""A workspace as `pta ui`, `pta worker` and their runs see it: a typo in `pta.toml` stops none of them."""

import shutil
from contextlib import suppress
from pathlib import Path

from pta_pipeline.errors import UsageError
from pta_pipeline.settings import Settings
from pta_pipeline.stages.scenario import require_known_names
from pta_pipeline.store.files import DamagedFileError, publish
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.settings_file import parse_settings, settings_text


class UnattendedFolder(Folder):
    """Keeps a copy of each good `pta.toml`, and goes by the copy while the file itself is wrong."""

    @property
    def _last_good_file(self) -> Path:
        return self.dagster_home / "last_good_pta.toml"

    def settings(self) -> Settings:
        try:
            text = settings_text(self.settings_file)
            settings = _usable(self, text)
        except UsageError:
            with suppress(UsageError):
                if last_good := settings_text(self._last_good_file):
                    return _usable(self, last_good)
            raise
        # An editor empties the file for a moment as it saves.
        if text.strip():
            self._remember(text)
        return settings

    def save_timezone(self, timezone: str) -> None:
        if settings_fault(self) is None:
            super().save_timezone(timezone)

    def _remember(self, text: str) -> None:
        # A full disk is no reason to refuse good settings.
        with suppress(OSError):
            if self._last_good_file.exists() and self._last_good_file.read_bytes() == text.encode():
                return
            with self.scratch() as scratch:
                (copy := scratch / "copy").write_bytes(text.encode())
                shutil.copymode(self.settings_file, copy)
                publish(copy, self._last_good_file)


def settings_fault(folder: Folder) -> str | None:
    """What is wrong with `pta.toml` as it stands."""
    try:
        _usable(folder, settings_text(folder.settings_file))
    except UsageError as error:
        return f"The last good settings stay in use until this is mended: {error}"
    return None


def _usable(folder: Folder, text: str) -> Settings:
    settings = parse_settings(text, folder.settings_file)
    try:
        require_known_names(settings)
    except UsageError as error:
        raise UsageError(f"{folder.settings_file}: {error}") from None
    # Damaged inputs are reported by whatever reads them.
    with suppress(DamagedFileError):
        zone = Catalog.load(folder).timezone
        if zone and settings.timezone not in (None, zone):
            raise UsageError(
                f"{folder.settings_file} says {settings.timezone}, but days were cut in {zone}. "
                "Put that zone back."
            )
    return settings
