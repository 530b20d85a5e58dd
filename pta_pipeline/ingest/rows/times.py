"""Times, however they are spelled."""

import threading
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta

import polars as pl

from pta_pipeline.base.clock import to_us, zone
from pta_pipeline.ingest.kinds import MOMENT
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.rows.statements import run

# Outside these years a date is a placeholder, such as 1970-01-01 or 9999-12-31.
_FIRST_US, _END_US = (to_us(datetime(year, 1, 1, tzinfo=UTC)) for year in (1990, 2100))

EveryTime = Callable[[], Iterable[pl.DataFrame]]


class TimeReader:
    """Reads the times of one file. `every_time` gives them all, as frames of `line` and `written`."""

    def __init__(self, date_order: str | None, ignore_offsets: bool, every_time: EveryTime) -> None:
        self.date_order = date_order
        self.has_bare_dates = False
        self.ignore_offsets, self.every_time = ignore_offsets, every_time
        self._deciding = threading.Lock()

    def read(self, field: str, written: pl.Series, timezone: str) -> tuple[pl.Series, pl.Series]:
        """The moments, and for each that is unusable the reason."""
        cells = written.to_frame("written")
        if self.ignore_offsets:
            cells = cells.with_columns(moment_us=pl.lit(None, pl.Int64))
        else:
            cells = cells.hstack(run("usual_times", cells, zone=timezone))
        others = cells.filter(pl.col("moment_us").is_null()).select("written").drop_nulls().unique()
        is_date_only = pl.lit(False)
        if others.height:
            readings = self._both_ways(others, timezone)
            order = "dmy" if readings["dmy"].eq_missing(readings["mdy"]).all() else self._order()
            readings = readings.with_columns(
                unclear=pl.when(pl.col("is_dotted") | (pl.col("dmy") == pl.col("mdy"))).then("dmy")
            )
            cells = cells.join(readings, on="written", how="left", maintain_order="left")
            cells = cells.with_columns(pl.coalesce("moment_us", order))
            # Among times, a bare date is how programs write midnight. A column of dates is no use.
            dates = int(cells["is_date_only"].sum())
            if dates > cells["moment_us"].count() / 2:
                is_date_only = pl.col("is_date_only").fill_null(False)
                cells = cells.with_columns(pl.when(~is_date_only).then("moment_us"))
            elif dates:
                self.has_bare_dates = True
        moment_us = pl.col("moment_us")
        end_us = to_us(datetime.now(UTC) + timedelta(366)) if field == "checked_in_at" else _END_US
        is_possible = moment_us.is_between(_FIRST_US, end_us, closed="left")
        moments = cells.select(pl.when(is_possible).then(moment_us).cast(MOMENT).alias(field)).to_series()
        if not moments.null_count():
            return moments, pl.Series(dtype=pl.String).extend_constant(None, len(moments))
        fault = pl.coalesce(
            pl.when(pl.col("written").is_null()).then(pl.lit(f"{field} is missing")),
            pl.when(moment_us.is_null() & is_date_only).then(pl.lit(f"{field} has no time of day")),
            pl.when(moment_us.is_null()).then(pl.lit(f"{field} is not a valid date and time")),
            pl.when(moment_us < _FIRST_US).then(pl.lit(f"{field} is an impossible date, before 1990")),
            pl.when(~is_possible).then(pl.lit(f"{field} is an impossible date, far in the future")),
        )
        return moments, cells.select(fault).to_series()

    def _both_ways(self, cells: pl.DataFrame, timezone: str) -> pl.DataFrame:
        # Abbreviations such as CST mean different things around the world, so only the zone's own are known.
        names = {}
        for season, month in (("winter", 1), ("summer", 7)):
            moment = datetime(2020, month, 15, tzinfo=zone(timezone))
            name = (moment.tzname() or "").lower()
            names[f"{season}_name"] = name if name.isalpha() and name not in ("utc", "gmt") else "unnamed"
            names[f"{season}_offset"] = f"{moment:%z}"
        return run("other_times", cells, zone=timezone, ignore_offsets=self.ignore_offsets, **names)

    def _order(self) -> str:
        with self._deciding:
            self.date_order = self.date_order or self._decided_order()
            return self.date_order

    def _decided_order(self) -> str:
        return self._order_shown(self.every_time) or "dmy"  # Dates with dots have the day first everywhere.

    def _order_shown(self, every_time: EveryTime) -> str | None:
        """Looks through the whole file for dates that can be read only one way."""
        dmy, mdy = pl.col("dmy"), pl.col("mdy")
        tests = {
            "dmy": dmy.is_not_null() & mdy.is_null(),
            "mdy": mdy.is_not_null() & dmy.is_null(),
            "either": (dmy != mdy) & ~pl.col("is_dotted"),
        }
        examples: dict[str, str] = {}
        counts = dict.fromkeys(tests, 0)
        for times in every_time():
            readings = times.join(self._both_ways(times.select("written").unique(), "UTC"), on="written")
            for name, test in tests.items():
                found = readings.filter(test).sort("line")
                counts[name] += found.height
                if found.height:
                    examples.setdefault(name, f"{found['written'][0]!r} in line {found['line'][0]}")
        advice = "Say which with --date-order dmy or --date-order mdy."
        for order, other in (("dmy", "mdy"), ("mdy", "dmy")):
            if counts[order] > 20 * counts[other]:  # A few of the other kind are mistakes, and are rejected.
                return order
        if counts["dmy"]:
            raise UnreadableError(
                f"{examples['dmy']} has the day first and {examples['mdy']} the month. {advice}"
            )
        if counts["either"]:
            raise UnreadableError(f"{examples['either']} could have the day or the month first. {advice}")
        return None


class ExtraTimeReader(TimeReader):
    """Reads optional times. They follow the order of the needed ones, and have no say in it."""

    def __init__(self, needed: TimeReader, every_time: EveryTime) -> None:
        super().__init__(needed.date_order, needed.ignore_offsets, every_time)
        self._every_needed_time = needed.every_time

    def _decided_order(self) -> str:
        try:
            return self._order_shown(self._every_needed_time) or super()._decided_order()
        except UnreadableError:
            return "unclear"
