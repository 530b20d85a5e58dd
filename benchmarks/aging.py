"""Writes in bulk what months of ticks leave behind, by copying what real ones left with new times and ids."""

import re
import secrets
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from functools import cache
from pathlib import Path
from uuid import uuid4
from zoneinfo import ZoneInfo

import polars as pl

from pta_pipeline.orchestration.automation.pruning import KEEP_SKIPPED, KEEP_SUCCEEDED
from pta_pipeline.orchestration.server.log_file import LIMIT_BYTES, OLDER_FILES
from pta_pipeline.store.derived import Derived
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.ingested_files import SOURCES, scan_sources
from pta_pipeline.store.inputs.parts import Part
from pta_pipeline.store.inputs.writer import writing
from pta_pipeline.store.ledger import writing_ledger

MINUTE, DAY, DAY_US = timedelta(minutes=1), timedelta(1), 86_400 * 10**6
# By table of the ledger, the columns that hold its numbers.
_NUMBERS = {
    "instances": ["turn"],
    "jobs": ["jobs.number", "job", "first_offer", "after_job"],
    "changes": ["changes.number", "change", "last_change"],
    "terms": ["terms.number", "terms", "offered_terms"],
    "events": ["event_id"],
}


def repeat_ledger(model: Path, day: date, root: Path, days: int) -> None:
    """Appends the day that `model` has decided, for so many days up to that one."""
    with writing_ledger(Folder(root)):
        pass
    with closing(sqlite3.connect(Folder(root).ledger_file)) as ledger, ledger:
        ledger.executescript("PRAGMA synchronous = OFF; PRAGMA cache_size = -500000")
        ledger.execute("ATTACH ? AS model", [str(Folder(model).ledger_file)])
        ledger.execute("INSERT OR IGNORE INTO settings SELECT * FROM model.settings")
        ledger.execute("INSERT OR IGNORE INTO event_runs VALUES (1)")
        offsets = {}
        for table, columns in _NUMBERS.items():
            ((stored, step),) = ledger.execute(
                f"SELECT count(*), (SELECT count(*) FROM model.{table}) FROM {table}"
            )
            offsets |= dict.fromkeys(columns, f"{stored} + {step} * :copy")

        def moved(table: str, column: str) -> str:
            if offset := offsets.get(f"{table}.{column}", offsets.get(column)):
                return f"{column} + {offset}"
            if column.endswith("_us"):
                return f"iif({column} BETWEEN 1 AND 4e15, {column} - {DAY_US} * :back, {column})"
            return f"replace({column}, :old, :new)" if column in ("task_id", "offer_id") else column

        for table in _NUMBERS:
            columns = [row[1] for row in ledger.execute(f"PRAGMA table_info({table})")]
            query = f"INSERT INTO {table} SELECT {', '.join(moved(table, each) for each in columns)}"
            query += f" FROM model.{table}"
            for copy in range(days):
                back = days - 1 - copy
                names = {"old": f"{day:%Y%m%d}", "new": f"{day - back * DAY:%Y%m%d}"}
                ledger.execute(query, {"copy": copy, "back": back, **names})


def repeat_polls(root: Path, since: datetime, until: datetime) -> None:
    """Each source's last record, for every minute."""
    with writing(Folder(root)) as writer:
        polls = scan_sources(writer.before).filter(pl.col("file").str.starts_with("sources/")).collect()
        polls, parts = polls.unique("kind", keep="last"), writer.after.parts("sources")
        minutes = pl.datetime_range(since.astimezone(UTC), until.astimezone(UTC), MINUTE, eager=True)
        for (day,), times in minutes.to_frame("at").group_by(pl.col("at").dt.date().alias("day")):
            rows = times.join(polls, how="cross")
            number = pl.int_range(pl.len()) + writer.after.last_source + 1
            name = pl.format("sources/{}/{}", "kind", pl.col("at").dt.strftime("%Y%m%dT%H%M%S.%6fZ"))
            rows = rows.with_columns(
                number=number,
                rank=number,
                file=name,
                path="/" + name,
                ingested_at="at",
                fingerprint=pl.Series([secrets.token_hex(32) for _ in range(len(rows))]),
                rows_digest=pl.Series([f"full:{secrets.token_hex(16)}" for _ in range(len(rows))]),
            )
            writer.after.last_source += len(rows)
            stored = scan_sources(writer.before, [parts[str(day)]] if str(day) in parts else []).collect()
            rows = pl.concat([stored, rows.select(SOURCES.names())])
            parts[str(day)] = Part(*writer._save("sources", str(day), rows), len(rows))
        writer.commit()


def repeat_models(root: Path, days: int) -> None:
    derived = Derived(Folder(root))
    for key in derived.stored():
        product = derived.read(key, derived.record(key))
        for back in range(1, days + 1):
            derived.write(key._replace(day=key.day - back * DAY), "-", product)


def fill_logs(root: Path) -> None:
    for number in range(1, OLDER_FILES + 1):
        (Folder(root).dagster_home / f"ui.log.{number}").write_bytes(b"\n" * LIMIT_BYTES)


class _Tables:
    """Dagster's three databases."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database, self.rows = database, cache(self._rows)

    def _rows(self, table: str, where: str, *values: object) -> list[dict]:
        return list(map(dict, self.database.execute(f"SELECT * FROM {table} WHERE {where}", values)))

    def copy(self, table: str, rows: Iterable[dict], back: timedelta, names: dict[str, str]) -> None:
        """With other names and earlier times. An event takes its tags along."""
        for row in rows:
            new = {column: _moved(column, value, back, names) for column, value in row.items()} | {"id": None}
            query = f"INSERT INTO {table} VALUES ({', '.join('?' * len(new))})"
            number = self.database.execute(query, list(new.values())).lastrowid
            if table == "event_logs" and row["asset_key"]:
                tags = self.rows("asset_event_tags", "event_id = ?", row["id"])
                self.copy("asset_event_tags", [tag | {"event_id": number} for tag in tags], back, names)
            elif table == "event_logs":
                checks = self.rows("asset_check_executions", "evaluation_event_storage_id = ?", row["id"])
                linked = [check | {"evaluation_event_storage_id": number} for check in checks]
                self.copy("asset_check_executions", linked, back, names)


def _moved(column: str, value: object, back: timedelta, names: dict[str, str]) -> object:
    if isinstance(value, float):
        return value - back.total_seconds()
    if not isinstance(value, str):
        return value
    if column.endswith("timestamp"):
        return str(datetime.fromisoformat(value) - back)
    if len(value) < 10:
        return value
    for old, new in names.items():
        value = value.replace(old, new)
    return re.sub(r'(?<="timestamp": )[\d.]+', lambda at: str(float(at[0]) - back.total_seconds()), value)


def repeat_history(root: Path, timezone: str, since: datetime, first_listed: date) -> None:
    """As pruning leaves it if no run fails. The copies' ids come before those of the real tick."""
    history = Folder(root).dagster_home / "history"
    with closing(sqlite3.connect(history / "event_log.db")) as database, database:
        database.execute("PRAGMA cache_size = -500000")
        database.row_factory, tables = sqlite3.Row, _Tables(database)
        for name in ("runs", "schedules"):
            database.execute(f"ATTACH ? AS {name}_db", [str(history / f"{name}.db")])
        run = tables.rows("runs", "pipeline_name = 'dispatch' AND status = 'SUCCESS'")[-1]
        of_run = {
            table: tables.rows(table, "run_id = ?", run["run_id"])
            for table in ("runs", "run_tags", "event_logs")
        }
        made = [row for row in of_run["event_logs"] if row["dagster_event_type"] == "ASSET_MATERIALIZATION"]
        latest = (
            "id IN (SELECT max(id) FROM event_logs WHERE run_id = '' GROUP BY asset_key, dagster_event_type)"
        )
        inputs = tables.rows("event_logs", f"{latest} AND asset_key IS NOT NULL")
        rates = "SELECT max(evaluation_event_storage_id) FROM asset_check_executions"
        rates = tables.rows(
            "event_logs", f"id IN ({rates} WHERE check_name = 'reject_rate' GROUP BY asset_key)"
        )
        start = datetime.strptime(run["partition"], "%Y-%m-%d-%H:%M").replace(tzinfo=ZoneInfo(timezone))
        for minutes in range((start - since) // MINUTE, 0, -1):
            at, back = start - minutes * MINUTE, minutes * MINUTE
            if at.date() >= first_listed:
                names = {run["run_id"]: str(uuid4()), run["partition"]: f"{at:%Y-%m-%d-%H:%M}"}
                names[(start + MINUTE).astimezone(UTC).isoformat()] = (
                    (at + MINUTE).astimezone(UTC).isoformat()
                )
                for table, rows in (of_run if back < KEEP_SUCCEEDED else {"event_logs": made}).items():
                    tables.copy(table, rows, back, names)
            if back < KEEP_SUCCEEDED:
                day = {f'"{start.date()}"': f'"{at.date()}"'}
                moved = [row | {"partition": str(at.date())} for row in inputs]
                tables.copy("event_logs", [*moved, *rates], back, day)
        _repeat_ticks(tables, start - since)
        for table in ("runs", "job_ticks"):
            _sort(database, table, "timestamp" if table == "job_ticks" else "create_timestamp")


def _repeat_ticks(tables: _Tables, age: timedelta) -> None:
    """Each at the pace that it had."""
    for (selector,) in tables.database.execute("SELECT DISTINCT selector_id FROM job_ticks").fetchall():
        ticks: Sequence[dict] = tables.rows("job_ticks", "selector_id = ? AND status != 'STARTED'", selector)
        if not ticks:
            continue
        times = sorted(datetime.fromisoformat(tick["timestamp"]) for tick in ticks)
        is_sensor = ticks[-1]["type"] == "SENSOR"
        every = (times[-1] - times[-2] if len(times) > 1 else 5 * MINUTE) if is_sensor else MINUTE
        for count in range(min(age, KEEP_SKIPPED if is_sensor else KEEP_SUCCEEDED) // every, 0, -1):
            tables.copy("job_ticks", ticks[-1:], count * every, {})


def _sort(database: sqlite3.Connection, table: str, column: str) -> None:
    database.execute(f"UPDATE {table} SET id = -id")
    order = f"SELECT id AS old, row_number() OVER (ORDER BY {column}) AS new FROM {table}"
    database.execute(f"UPDATE {table} SET id = new FROM ({order}) WHERE id = old")
