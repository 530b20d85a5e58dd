"""Local days and time instances. Moments are whole microseconds since the epoch, named `..._us`."""

import os
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo, available_timezones, reset_tzpath

from pta_pipeline.errors import UsageError, unknown_name

SLOTS_PER_DAY = 24
MINUTE_US = 60_000_000
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US
ONE_DAY = timedelta(1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def use_packaged_zone_rules() -> None:
    """Puts the `tzdata` package before the system's rules, in this process and those that it starts.

    It cannot be for our own zones alone, since Dagster cuts partitions and runs schedules by `zoneinfo`.
    """
    os.environ["PYTHONTZPATH"] = str(files("tzdata") / "zoneinfo")
    reset_tzpath()
    ZoneInfo.clear_cache()


@cache
def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = available_timezones()
        same_city = sorted(z for z in known if z.lower().endswith(name.lower().replace(" ", "_")))
        error = unknown_name("time zone", name, same_city[:3] if name and same_city else known)
        raise UsageError(f"{error} Use an IANA name such as America/New_York.") from None


def fixed_offset_advice(name: str) -> str | None:
    """For a zone that is easily taken for a city's time, and is an hour off it all summer."""
    city = {"EST": "America/New_York", "MST": "America/Denver", "GMT": "Europe/London"}.get(name)
    if city or name.startswith(("Etc/GMT+", "Etc/GMT-")):
        example = city or "Europe/Paris"
        return f"{name} has no summer time. If the clocks change there, name a city, such as {example}."
    return None


def to_us(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def now_us() -> int:
    return to_us(datetime.now(UTC))


def local_time(moment_us: int, timezone: str) -> datetime:
    return (_EPOCH + timedelta(microseconds=moment_us)).astimezone(zone(timezone))


def midnight_us(day: date, timezone: str) -> int:
    """When the local day begins."""
    return to_us(datetime.combine(day, time(), zone(timezone)))


def day_span_us(day: date, timezone: str) -> tuple[int, int]:
    """When the local day begins, and when the next does."""
    return midnight_us(day, timezone), midnight_us(day + timedelta(1), timezone)


def days_between(first: date, last: date) -> list[date]:
    """Both ends included."""
    return [first + timedelta(n) for n in range((last - first).days + 1)]


@dataclass(frozen=True, order=True)
class Instance:
    """The window [start, decision). Its day and slot are those of its start."""

    start_us: int
    decision_us: int
    day: date
    slot: int


def day_instances(day: date, timezone: str, instance_minutes: int) -> list[Instance]:
    length_us = instance_minutes * MINUTE_US
    starts = range(*day_span_us(day, timezone), length_us)
    return [Instance(start, start + length_us, day, local_time(start, timezone).hour) for start in starts]


def instances_between(from_us: int, to_us: int, timezone: str, instance_minutes: int) -> list[Instance]:
    """The instances that start in [from, to)."""
    days = days_between(local_time(from_us, timezone).date(), local_time(to_us, timezone).date())
    every = (instance for day in days for instance in day_instances(day, timezone, instance_minutes))
    return [instance for instance in every if from_us <= instance.start_us < to_us]


def as_day(day: date | str) -> date:
    if isinstance(day, date):
        return day.date() if isinstance(day, datetime) else day
    try:
        parsed = date.fromisoformat(day)
    except (ValueError, TypeError):
        raise UsageError(f"{day!r} is not a day. Write it as YYYY-MM-DD.") from None
    _require_year(parsed.year, day)
    return parsed


def as_moment_us(text: str, timezone: str) -> int:
    """An ISO time; without an offset it is in that zone."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(
            f"{text!r} is not a time. Write it as 'YYYY-MM-DD HH:MM', with an offset if need be."
        ) from None
    _require_year(moment.year, text)
    return to_us(moment if moment.tzinfo else moment.replace(tzinfo=zone(timezone)))


def _require_year(year: int, text: str) -> None:
    """Windows reach back and ahead from a day, and must stay within the calendar."""
    if not 1000 <= year <= 9000:
        raise UsageError(f"{text!r} is too far off. Choose a year from 1000 to 9000.")


def today_in(timezone: str) -> date:
    return datetime.now(zone(timezone)).date()
