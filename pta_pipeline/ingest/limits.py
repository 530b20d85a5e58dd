"""Limits on input. Each is well above what real files need."""

from pta_pipeline.errors import PtaError

MB = 1 << 20
LINE_BYTES = 1 * MB
COLUMNS = 2000
JSON_BYTES = 256 * MB  # One line of JSON lines, or a whole JSON document.
JSON_DEPTH = 64
UNPACKED_BYTES = 64_000 * MB
PACKING_RATIO = 200  # Applies once an archive has given `ANY_RATIO_BYTES`.
ANY_RATIO_BYTES = 128 * MB
ARCHIVE_DEPTH = 3
ARCHIVE_FILES = 100_000
TEXT_CHARACTERS = 500  # An id or a category.


class UnreadableError(PtaError):
    """What is wrong with a file, to be shown after the file's name."""


class NotDataError(UnreadableError):
    """Nothing in the file looks like input, so in a folder or an archive it can be passed over."""


class MisfitError(UnreadableError):
    """The options name a column or a list that the file does not have."""


def check_columns(count: int) -> None:
    if count > COLUMNS:
        raise NotDataError(
            f"it has more than the limit of {COLUMNS:,} columns. Drop those that are not needed."
        )
