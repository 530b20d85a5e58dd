"""Keeps one odd value from failing a whole query. Needs the extra `postgres`."""

from typing import Any

import psycopg
from psycopg.abc import AdaptContext, Buffer
from psycopg.adapt import Loader

# Types that psycopg does not know, such as enums, go by this one.
_ANY_OTHER_TYPE = 0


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


class _UncheckedText(Loader):
    def load(self, data: Buffer) -> str:
        return bytes(data).decode(errors="replace")


def keep_odd_times_as_text(connection: Any) -> None:
    """Those that Python cannot hold, such as `infinity`."""
    for name in ("timestamptz", "timestamp", "date", "time", "interval"):
        connection.adapters.register_loader(name, _TimeOrText)


def read_bytes_as_utf_8(connection: Any) -> None:
    for name in (_ANY_OTHER_TYPE, "text", "varchar", "bpchar", "name", "json", "jsonb"):
        connection.adapters.register_loader(name, _UncheckedText)
