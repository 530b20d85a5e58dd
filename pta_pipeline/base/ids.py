"""Ids as they are stored."""

import unicodedata

_UNSEEN = dict.fromkeys(map(ord, "\u200b\u200e\u200f"))


def stored_id(typed: str) -> str:
    """What ingest makes of a cell: é is one character however it was typed, and nothing is unseen."""
    return unicodedata.normalize("NFC", typed).translate(_UNSEEN).strip()
