"""Times, however they are spelled."""

import threading
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta

import polars as pl

from pta_pipeline.base.clock import DAY_US, MINUTE_US, now_us, to_us
from pta_pipeline.ingest import zones
from pta_pipeline.ingest.kinds import MOMENT
from pta_pipeline.ingest.limits import UnreadableError
from pta_pipeline.ingest.options import IngestOptions
from pta_pipeline.ingest.rows.statements import run

# Outside these years a date is a placeholder, such as 1970-01-01 or 9999-12-31.
_FIRST_US, _END_US = (to_us(datetime(year, 1, 1, tzinfo=UTC)) for year in (1990, 2100))
# How far ahead of ours the clock may be that wrote a time.
_CLOCK_SKEW_US = 2 * MINUTE_US
_ENDS = ("online_until", "expires_at", "due_at")
_LONG_NAME = "(?:[a-z]{4,} ){1,3}time$|(?:eastern|central|mountain|pacific)$"
_BRACKETED = r"[(\[] *([^()\[\]]{1,60}?) *[)\]]\s*$"

EveryTime = Callable[[], Iterable[pl.DataFrame]]


class TimeReader:
    """Reads the times of one file. `every_time` gives them all, as frames of `line` and `written`."""

    def __init__(self, options: IngestOptions, timezone: str, every_time: EveryTime) -> None:
        self.options, self.every_time = options, every_time
        self.home = options.source_timezone or timezone
        self.date_order = options.date_order
        self.has_bare_dates = False
        self.used_options: set[str] = set()
        self.yearless_months: set[int] = set()
        self._deciding = threading.Lock()

    def read(
        self, field: str, written: pl.Series, label: str | pl.Series | None = None, days_later: int = 0
    ) -> tuple[pl.Series, pl.Series]:
        """The moments, and for each that is unusable the reason. `label` is the zone, as the file has it."""
        if isinstance(label, pl.Series):
            zone: str | pl.Series = self._zones(label, is_label=True).fill_null(self.home)
        else:
            zone = self.zone(label)
        cells, is_end = written.to_frame("written"), field in _ENDS
        self._note_options(written, zone)
        if self.options.ignore_offsets or days_later:
            cells = cells.with_columns(moment_us=pl.lit(None, pl.Int64))
        else:
            stated_us, wall_us = run("usual_times", cells)
            cells = cells.with_columns(stated_us.fill_null(_moments_us(wall_us, zone, is_end)))
        cause = pl.lit(None, pl.String)
        if cells["moment_us"].null_count() > written.null_count():
            cells = cells.with_columns(zone=pl.lit(zone))
            cells, cause = self._with_others(cells, days_later, is_end), pl.col("cause")
        moment_us = pl.col("moment_us")
        end_us = to_us(datetime.now(UTC) + timedelta(366)) if field == "checked_in_at" else _END_US
        is_possible = moment_us.is_between(_FIRST_US, end_us, closed="left")
        moments = cells.select(pl.when(is_possible).then(moment_us).cast(MOMENT).alias(field)).to_series()
        if not moments.null_count():
            return moments, pl.Series(dtype=pl.String).extend_constant(None, len(moments))
        fault = pl.coalesce(
            pl.when(pl.col("written").is_null()).then(pl.lit("is missing")),
            pl.when(moment_us.is_null()).then(cause.fill_null("is not a valid date and time")),
            pl.when(moment_us < _FIRST_US).then(pl.lit("is an impossible date, before 1990")),
            pl.when(~is_possible).then(pl.lit("is an impossible date, far in the future")),
        )
        return moments, cells.select(f"{field} " + fault).to_series()

    def zone(self, label: str | None) -> str:
        return zones.resolved(label, self.home, is_label=True) if label else self.home

    def _zones(self, names: pl.Series, *, is_label: bool) -> pl.Series:
        meanings = {
            name: zones.resolved(name, self.home, is_label=is_label) for name in names.drop_nulls().unique()
        }
        return names.replace(meanings) if meanings else names

    def _note_options(self, written: pl.Series, zone: str | pl.Series) -> None:
        options, used = self.options, self.used_options
        if options.ignore_offsets and "ignore_offsets" not in used:
            # A number since 1970 that is taken as UTC's digits is what it was.
            changed = written.str.contains(zones.STATES_ZONE)
            if isinstance(zone, str) and zone == "UTC":
                changed &= ~written.str.contains(r"^[\d.,eE+]+$|(Z|UTC|\+00:?00)( \d{4})?$")
            used.update(["ignore_offsets"] if changed.any() else [])
        is_open = options.source_timezone and "source_timezone" not in used
        if is_open and (options.ignore_offsets or not written.str.contains(zones.STATES_ZONE).all()):
            used.add("source_timezone")

    def _with_others(self, cells: pl.DataFrame, days_later: int, is_end: bool) -> pl.DataFrame:
        """Fills in the moments of unusual spellings, and adds the `cause` of those that stay null."""
        others = cells.filter(pl.col("moment_us").is_null()).select("written", "zone").drop_nulls().unique()
        readings = self._every_way(others, days_later, is_end)
        rivals = ("mdy", "ymd") if self.date_order == "ymd" else ("mdy",)
        order = "dmy"
        if not all(readings["dmy"].eq_missing(readings[rival]).all() for rival in rivals):
            order = self._order()
            self.used_options.add("date_order")
        readings = readings.with_columns(
            unclear=pl.when(pl.col("is_dotted") | (pl.col("dmy") == pl.col("mdy"))).then("dmy")
        )
        if self.options.year and len(yearless := readings.filter("is_yearless")[order].drop_nulls()):
            self.used_options.add("year")
            self.yearless_months.update(yearless.cast(MOMENT).dt.month().unique())
        cells = cells.join(readings, on=["written", "zone"], how="left", maintain_order="left")
        cells = cells.with_columns(pl.coalesce("moment_us", order))
        # Among times, a bare date is how programs write midnight. A column of dates is no use.
        dates = int(cells["is_date_only"].sum())
        is_date_only = pl.col("is_date_only").fill_null(False) & (dates > cells["moment_us"].count() / 2)
        self.has_bare_dates |= 0 < dates <= cells["moment_us"].count() / 2
        # 1.71829E+09 is hours off. Where any has more digits, the shorter ones just end in zeros.
        is_rounded = pl.col("written").str.contains(r"^\d([.,]\d{1,6})?[eE]\+\d+$")
        is_rounded &= ~pl.col("written").str.contains(r"^\d[.,]\d{7,}[eE]").any()
        causes = {
            "has no time of day": is_date_only,
            "has been rounded by a spreadsheet": is_rounded,
            "has no year; give --year": pl.col("is_yearless") & (self.options.year is None),
            "is in an unknown zone; see --source-timezone and --ignore-offsets": pl.col("is_zone_unknown"),
        }
        return cells.with_columns(
            pl.when(~is_date_only & ~is_rounded).then("moment_us"),
            cause=pl.coalesce(pl.when(test).then(pl.lit(cause)) for cause, test in causes.items()),
        )

    def _every_way(self, cells: pl.DataFrame, days_later: int = 0, is_end: bool = False) -> pl.DataFrame:
        """Adds the moment by each order of dates. A zone named in the text goes before the column `zone`."""
        known = "|".join([zones.ABBREVIATIONS, *zones.abbreviations(self.home)])
        name = rf"(?i)\b({zones.IANA_NAME}|(?:{known}|[ecmp]t)\b|{_LONG_NAME})"
        # Most times have no words, and looking for names is slow.
        worded = pl.when(pl.col("written").str.contains(r"[(\[]|[A-Za-z]{2}")).then("written")
        named = cells.with_columns(worded=worded).select(
            bare=pl.col("worded")
            .str.replace(r"\[.*\]\s*$|\([^()]*\)\s*$", "")
            .str.replace(name, "")
            .fill_null(pl.col("written")),
            bracketed=pl.col("worded").str.extract(_BRACKETED),
            name=pl.col("worded").str.replace(_BRACKETED, "").str.extract(name),
        )
        zone = cells["zone"]
        if not self.options.ignore_offsets:
            remarks = [
                each for each in named["bracketed"].drop_nulls().unique() if zones.is_remark(each, self.home)
            ]
            names = named["bracketed"].set(named["bracketed"].is_in(remarks).fill_null(False), None)
            zone = self._zones(names.fill_null(named["name"]), is_label=False).fill_null(zone)
        parameters = {"ignore_offsets": self.options.ignore_offsets, "year": self.options.year}
        readings = run("other_times", named, later_us=days_later * DAY_US, **parameters)
        moments_us = (
            _moments_us(each, zone, is_end).zip_with(readings["is_wall"], each)
            for each in readings.select("dmy", "mdy", "ymd")
        )
        return cells.hstack(readings).with_columns(*moments_us, is_zone_unknown=zone == zones.UNKNOWN)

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
        counts, short_dates = dict.fromkeys(tests, 0), []
        for times in every_time():
            spellings = times.select("written").unique().with_columns(zone=pl.lit("UTC"))
            readings = times.join(self._every_way(spellings), on="written").sort("line")
            for name, test in tests.items():
                found = readings.filter(test)
                counts[name] += found.height
                if found.height:
                    examples.setdefault(name, _example(found))
            short = readings.filter(dmy.ne_missing(pl.col("ymd")) & dmy.is_not_null())
            short_dates.append(short.unique(pl.col("dmy") // DAY_US, keep="first", maintain_order=True))
        if short_dates and _may_start_with_year(short := pl.concat(short_dates)):
            raise UnreadableError(
                f"{_example(short)} could have the year first. Say which with --date-order ymd, dmy or mdy."
            )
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
        super().__init__(needed.options, needed.home, every_time)
        self._every_needed_time, self.used_options = needed.every_time, needed.used_options

    def _decided_order(self) -> str:
        try:
            return self._order_shown(self._every_needed_time) or super()._decided_order()
        except UnreadableError:
            return "unclear"


def _moments_us(wall_us: pl.Series, zone: str | pl.Series, is_end: bool) -> pl.Series:
    """A time that the clocks show twice is the second, unless that is yet to come.

    So what has just happened is not put in the future. An end is always the second, to cut nothing short.
    """
    if not wall_us.count():
        return wall_us
    if isinstance(zone, pl.Series):
        groups = pl.DataFrame({"wall": wall_us, "zone": zone}).with_row_index("place").partition_by("zone")
        read = (each.with_columns(_moments_us(each["wall"], each["zone"][0], is_end)) for each in groups)
        return pl.concat(read).sort("place")["wall"].alias(wall_us.name)
    last_us = zones.moments_us(wall_us, zone, "last")
    is_to_come = last_us > now_us() + _CLOCK_SKEW_US
    if is_end or not is_to_come.any():
        return last_us
    return zones.moments_us(wall_us, zone, "first").zip_with(is_to_come, last_us)


def _example(readings: pl.DataFrame) -> str:
    return f"{readings['written'][0]!r} in line {readings['line'][0]}"


def _may_start_with_year(dates: pl.DataFrame) -> bool:
    """Whether dates such as 24-06-13 lie closer together, or are more recent, with the year first."""
    dates = dates.filter(~pl.col("is_yearless"))
    is_padded = dates["written"].str.contains(r"^\D*\d\d[-/. ]+\d\d[-/. ]+\d\d\b")
    if dates.is_empty() or not is_padded.all() or dates["ymd"].null_count() > dates.height / 20:
        return False
    ymd, dmy = (sorted((dates[order] // DAY_US).drop_nulls()) for order in ("ymd", "dmy"))
    if ymd[len(ymd) // 2] > now_us() // DAY_US + 90:
        return False
    closer_days = (dmy[-1] - dmy[0]) - (ymd[-1] - ymd[0])
    if abs(closer_days) > 31:
        return bool(closer_days > 0)
    # With dashes the year often comes first, and with other marks seldom.
    return bool(ymd[0] - dmy[0] > (0 if dates["written"].str.contains(r"^\D*\d\d-").all() else 5 * 366))
