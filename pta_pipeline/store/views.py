"""The SQL views over a workspace."""

import re
from contextlib import ExitStack
from datetime import timedelta

import duckdb
import polars as pl
import pyarrow as pa

from pta_pipeline.base.database import connect, file_list, literal, session_zone
from pta_pipeline.base.shipped import statement
from pta_pipeline.base.zoned_frames import relabelled
from pta_pipeline.errors import PtaError
from pta_pipeline.store.derived import Derived
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.snapshot import SCHEMAS, Inputs
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.store.ledger.views import LEDGER_VIEWS, LedgerReader
from pta_pipeline.store.scenarios import registered

# View → the stage, and the part of its product, that it shows.
_RESULT_VIEWS = {
    "assignments": ("metrics", "assignments"),
    "metrics": ("metrics", "metrics"),
    "prediction_quality": ("prediction_quality", "quality"),
    "calibration": ("prediction_quality", "calibration"),
    "answer_quality": ("prediction_quality", "answer_quality"),
    "answer_calibration": ("prediction_quality", "answer_calibration"),
}
_BUILT_ON = {"assignments": ("checkins",), "metrics": ("checkins", "assignments")}
VIEWS = (*SCHEMAS, *_RESULT_VIEWS, *LEDGER_VIEWS)
_TICKS_A_DAY = {"day": 1, "s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
# Since 1970, and a day inside Python's calendar to leave room for any zone.
_FIRST_DAY, _LAST_DAY = -719_161, 2_932_896
_ABOUT_THE_DATABASE = re.compile(
    r"information_schema|duckdb_|sqlite_|pg_catalog|\bshow\b|\bpragma\b", re.IGNORECASE
)


def query(folder: Folder, sql: str) -> pl.DataFrame:
    """Each stored day is seen whole, before or after any write that is under way.

    Times bear the workspace's zone. See `base/zoned_frames.py` before taking them out of the frame.
    """
    views = _needed_views(sql)
    with folder.reading(), ExitStack() as stack:
        inputs, reader = Inputs(folder), None
        timezone = inputs.timezone or folder.settings().timezone or "UTC"
        database = stack.enter_context(connect(timezone))
        label = session_zone(database)
        database.execute(statement("views/setup"))
        if not set(views).isdisjoint(LEDGER_VIEWS):
            reader = LedgerReader(database, stack.enter_context(reading_ledger(folder)), inputs)
        try:
            for view in views:
                if view in SCHEMAS:
                    select = inputs.view_query(view) or _copied(database, view, SCHEMAS[view].to_frame())
                else:
                    stored = reader.index(view) if reader and view in LEDGER_VIEWS else _results(folder, view)
                    select = statement(f"views/{view}").format(stored=stored)
                database.execute(f"CREATE VIEW {view} AS {select}")
            rows = database.sql(sql)
            frame = pl.DataFrame() if rows is None else _frame(database, rows.to_arrow_table())
            return frame if label == timezone else relabelled(frame, label, timezone)
        except duckdb.Error as error:
            raise (reader and reader.error) or PtaError(_explained(folder, error)) from None
        except pl.exceptions.PolarsError:
            raise PtaError("The result has a column that a frame cannot hold. Cast it to TEXT.") from None


def _frame(database: duckdb.DuckDBPyConnection, table: pa.Table) -> pl.DataFrame:
    for place, column in enumerate(table.schema):
        # Polars has no intervals. A month counts as 30 days, as in DuckDB.
        if pa.types.is_interval(column.type):
            spans = [
                each and timedelta(30 * each.months + each.days, microseconds=each.nanoseconds // 1000)
                for each in table.column(place).to_pylist()
            ]
            table = table.set_column(place, column.name, pa.array(spans, pa.duration("us")))
        elif _is_off_the_calendar(table.column(place).combine_chunks()):
            text = database.from_arrow(table.select([place]).rename_columns(["time"])).select("time::TEXT")
            table = table.set_column(place, column.name, text.to_arrow_table().column(0))
    repeats = (table.column_names[:place].count(name) for place, name in enumerate(table.column_names))
    names = [f"{name}_{n}" if n else name for name, n in zip(table.column_names, repeats, strict=True)]
    return pl.DataFrame([_narrowed(column) for column in pl.DataFrame(table.rename_columns(names))])


def _is_off_the_calendar(values: pa.Array) -> bool:
    """Whether it holds a time that Python cannot, such as infinity."""
    if pa.types.is_struct(values.type):
        return any(map(_is_off_the_calendar, values.flatten()))
    if pa.types.is_nested(values.type):
        return hasattr(values, "values") and _is_off_the_calendar(values.values)
    if not (pa.types.is_timestamp(values.type) or pa.types.is_date32(values.type)):
        return False
    ticks = values.drop_null().view(f"int{values.type.bit_width}").to_numpy()
    days = ticks / _TICKS_A_DAY[getattr(values.type, "unit", "day")]
    return bool(((days < _FIRST_DAY) | (days > _LAST_DAY) | (abs(ticks) >= 2**63 - 1)).any())


def _narrowed(column: pl.Series) -> pl.Series:
    """DuckDB sums integers into 128 bits, which would reach Python as decimals."""
    if column.dtype == pl.Decimal(38, 0):
        narrow = column.cast(pl.Int64, strict=False)
        return narrow if narrow.null_count() == column.null_count() else column
    return column


def _needed_views(sql: str) -> list[str]:
    """Setting up a view costs time, so a query gets only those that it names."""
    everything = _ABOUT_THE_DATABASE.search(sql)
    named = {view for view in VIEWS if everything or re.search(rf"\b{view}\b", sql, re.IGNORECASE)}
    named.update(*(_BUILT_ON.get(view, ()) for view in list(named)))
    return [view for view in VIEWS if view in named]


def _explained(folder: Folder, error: duckdb.Error) -> str:
    cause = str(error).split("\n\n")[0].split("\nLINE ")[0].replace("\n", " ")
    if "Table with name" in cause:
        return f"{cause.split('!')[0]}. The views are {', '.join(VIEWS)}."
    if str(folder.root) in cause:
        return f"{cause} Run `pta status` to check the stored files."
    return cause


def _copied(database: duckdb.DuckDBPyConnection, view: str, frame: pl.DataFrame) -> str:
    database.from_arrow(frame.to_arrow()).to_table(f"stored.{view}")
    return f"FROM stored.{view}"


def _results(folder: Folder, view: str) -> str:
    (stage, part), derived, selects = _RESULT_VIEWS[view], Derived(folder), [f"FROM stored.no_{view}"]
    for name, registration in registered(folder).items():
        records = ((key, derived.record(key)) for key in derived.stored(stage, registration.variants[stage]))
        paths = [
            derived.file(key, record, part) for key, record in records if record and part in record.files
        ]
        if paths:
            of_feeds = registration.settings.get("market") == "feeds"
            simulated = of_feeds and registration.settings.get("answers") == "simulated"
            kinds = {"of_feeds": of_feeds, "simulated": simulated, "files": file_list(paths)}
            selects.append(statement("views/scenario_days").format(scenario=literal(name), **kinds))
    return " UNION ALL BY NAME ".join(selects)
