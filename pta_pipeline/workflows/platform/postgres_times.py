"""Needs the extra `postgres`."""

from typing import Any

import psycopg
from psycopg.abc import AdaptContext, Buffer
from psycopg.adapt import Loader


class _TimeOrText(Loader):
    def __init__(self, oid: int, context: AdaptContext | None = None) -> None:
        super().__init__(oid, context)
        usual = psycopg.adapters.get_loader(oid, self.format)
        assert usual
        self._usual = usual(oid, context)

    def load(self, data: Buffer) -> object:
        try:
            return self._usual.load(data)
        except psycopg.DataError:
            return bytes(data).decode()


def keep_odd_times_as_text(connection: Any) -> None:
    """A time that Python cannot hold, such as `infinity`, must cost its row and not the whole query."""
    for name in ("timestamptz", "timestamp", "date", "time", "interval"):
        connection.adapters.register_loader(name, _TimeOrText)
