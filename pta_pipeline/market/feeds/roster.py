"""Which workers a decision can plan with, from where and when, and within what limits."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.assignment.algorithms import algorithm
from pta_pipeline.assignment.problem import NEVER_US, NextStops, Tasks, Workers
from pta_pipeline.base.arrays import Floats, Ints, Texts
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.market.feeds.publications import Publications
from pta_pipeline.market.feeds.workday import Workday
from pta_pipeline.market.offers.record import Job, Record
from pta_pipeline.market.offers.route import RouteStop, first_call, route_of
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.market.snapshot import Absence, Availability, Held


class Facts(Protocol):
    """What the roster needs of the market."""

    record: Record
    rules: MarketSettings
    tasks: Tasks
    publications: Publications
    day_start_us: int
    day_end_us: int
    overrun_us: int

    def max_jobs(self, worker_id: str, now_us: int) -> int: ...

    def is_for_later(self, job: Job, now_us: int) -> bool: ...


class Roster:
    def __init__(
        self,
        worker_ids: Texts,
        code: Ints,
        first_row: Ints,
        reports: Mapping[str, NDArray[Any]],
        allowed: Mapping[int, Ints],
    ) -> None:
        """`reports` are the market's workers by id and time, each with its worker's `code`."""
        self._ids, self._code, self._first_row, self._reports = worker_ids, code, first_row, reports
        self._shifts, self._allowed = np.flatnonzero(reports["from_us"] < reports["until_us"]), allowed

    def available(self, market: Facts, now_us: int, looks_ahead_us: int) -> Availability:
        reports, shifts, method = self._reports, self._shifts, algorithm(market.rules.algorithm)
        on_shift = shifts[(reports["from_us"][shifts] < now_us) & (now_us <= reports["until_us"][shifts])]
        is_ended = reports["off_us"][on_shift] <= now_us
        covering, ended = on_shift[~is_ended], on_shift[is_ended]
        codes, owner = np.unique(self._code[covering], return_inverse=True)
        absent = {
            self._ids[self._code[row]]: Absence("logged off", int(reports["off_us"][row]))
            for row in ended[~np.isin(self._code[ended], codes)]
        }
        # The newest position counts even if the row that gave it has ended.
        begun_rows = np.flatnonzero(reports["from_us"] < now_us)
        newest, online = begun_rows[np.searchsorted(begun_rows, self._first_row[codes + 1]) - 1], len(codes)
        if method.plans_days:
            later = self._later_shifts(covering, now_us, market.day_end_us)
            owner, covering = np.r_[owner, online + np.arange(len(later))], np.r_[covering, later]
            codes, newest = np.r_[codes, self._code[later]], np.r_[newest, later]
        rows = _Rows(
            self._ids[codes],
            reports,
            newest,
            covering,
            owner,
            now_us,
            market.rules.instance_minutes * MINUTE_US,
        )
        max_jobs = [market.max_jobs(worker_id, now_us) for worker_id in rows.ids[:online]]
        for row, worker_id in enumerate(rows.ids[:online]):
            rows.room[row] = max_jobs[row]
            if not market.record.of_worker[worker_id]:
                continue
            queues_until_us = min(now_us + looks_ahead_us, rows.until_us[row])
            day = Workday(market.record, worker_id, now_us, queues_until_us, market.overrun_us)
            rest = day.rest(rows.placed_us[row], market.rules.rest_after_ignored)
            if method.plans_days or max_jobs[row] > 1:
                absence = day.held_then() or rows.follow_route(row, day, market, plans_days=method.plans_days)
            else:
                absence = day.held_then() or day.absence()
                rows.follow_last_job(row, day)
            if absence := absence or rest:
                absent[worker_id] = absence
            rows.workload[row], rows.done_by_us[row] = day.workload(market.day_start_us), day.done_by_us
            rows.use_capacity(row, day.jobs, market)
        free = np.array([row >= online or who not in absent for row, who in enumerate(rows.ids)], bool)
        free_row = np.cumsum(free) - 1
        allowed = {
            int(free_row[who]): self._allowed[row]
            for row, who in (zip(covering.tolist(), owner.tolist(), strict=True) if self._allowed else ())
            if row in self._allowed and free[who]
        }
        under_way, held = (
            {int(free_row[row]): stops for row, stops in each.items() if free[row] and stops}
            for each in (rows.under_way, rows.later)
        )
        has_routes = method.plans_days or max(max_jobs, default=1) > 1
        routes = Held(under_way, held, rows.room[free]) if has_routes else None
        workers = rows.workers(np.flatnonzero(free), allowed, market.rules)
        return Availability(workers, codes[free], rows.placed_us[free], absent, rows.last_job, routes)

    def _later_shifts(self, covering: Ints, now_us: int, until_us: int) -> Ints:
        """Those of the day that begin after any that their worker is on has ended."""
        reports, shifts = self._reports, self._shifts
        busy_until_us = np.zeros(len(self._ids), np.int64)
        np.maximum.at(busy_until_us, self._code[covering], reports["stint_until_us"][covering])
        later = []
        for row in shifts[(now_us <= reports["from_us"][shifts]) & (reports["from_us"][shifts] < until_us)]:
            if reports["from_us"][row] > busy_until_us[self._code[row]]:
                later.append(row)
                busy_until_us[self._code[row]] = reports["stint_until_us"][row]
        return np.array(later, np.int64)


class _Rows:
    """A row for each worker who is online, and for each later shift."""

    def __init__(
        self,
        ids: Texts,
        reports: Mapping[str, NDArray[Any]],
        newest: Ints,
        covering: Ints,
        owner: Ints,
        now_us: int,
        instance_us: int,
    ) -> None:
        """`newest` is each row's last report, and `owner` the row of each `covering` shift."""
        self.ids, self._reports, self._covering, self._owner, self._now_us = (
            ids,
            reports,
            covering,
            owner,
            now_us,
        )
        self.lat, self.lon, self.placed_us = (reports[name][newest] for name in ("lat", "lon", "from_us"))
        self.from_us, self.until_us = np.full(len(ids), NEVER_US), np.zeros(len(ids), np.int64)
        np.minimum.at(self.from_us, owner, reports["from_us"][covering])
        np.maximum.at(self.until_us, owner, reports["stint_until_us"][covering])
        # Nothing is offered for a shift until the first decision after its beginning.
        self.free_us = now_us + np.maximum((self.from_us - now_us) // instance_us + 1, 0) * instance_us
        self.done_by_us, self.workload, self.room = (np.full(len(ids), each) for each in (NEVER_US, 0, 0))
        self.capacity = np.nan_to_num(self._stated("capacity"), nan=np.inf)
        end_lat, end_lon = self._stated("end_lat"), self._stated("end_lon")
        home_us = np.where(np.isnan(end_lat + end_lon), NEVER_US, self.until_us)
        self.next_stops = NextStops(np.nan_to_num(end_lat), np.nan_to_num(end_lon), home_us)
        self.last_job: dict[str, int] = {}
        self.under_way: dict[int, Sequence[RouteStop]] = {}
        self.later: dict[int, Sequence[RouteStop]] = {}

    def follow_last_job(self, row: int, day: Workday) -> None:
        if (last := day.last_job) and (end := last.end).since_us > self.placed_us[row]:
            self.lat[row], self.lon[row], self.placed_us[row] = end
            if end.since_us > self._now_us:
                self.free_us[row], self.last_job[last.worker_id] = end.since_us, last.number
        if stop := day.next_stop:
            self.next_stops.lat[row], self.next_stops.lon[row] = stop.lat, stop.lon
            self.next_stops.starts_us[row] = stop.starts_us

    def follow_route(self, row: int, day: Workday, market: Facts, *, plans_days: bool) -> Absence | None:
        """A day is planned for a worker who can take no job just now. A bundle is not."""
        now_us = self._now_us
        route = route_of((job for job in day.jobs if job.opened_us <= now_us), now_us, market.overrun_us)
        jobs = {job for job, _ in route}
        ends = (job.end for job in day.jobs if job.stands and job.now.terms and job not in jobs)
        end = max(
            (each for each in ends if each.since_us <= now_us), key=lambda each: each.since_us, default=None
        )
        if end and end.since_us > self.placed_us[row]:
            self.lat[row], self.lon[row], self.placed_us[row] = end
        if not route:
            return None
        (job, stop), self.room[row] = route[0], max(self.room[row] - len(jobs), 0)
        if any(market.publications.row(each.task_id, now_us) is None for each in jobs):
            return Absence("busy", route[-1].stop.ends_us, route[-1].job.task_id)
        first = [] if stop.kind != "dropoff" and market.is_for_later(job, now_us) else first_call(route)
        self.under_way[row], self.later[row] = first, route[len(first) :]
        if first:
            self.lat[row], self.lon[row], self.placed_us[row] = stop.lat, stop.lon, stop.ends_us
            self.free_us[row] = max(stop.ends_us, now_us)
        if is_overrunning := stop.ends_us <= now_us and job.now.state == "accepted":
            self.room[row] = 0
        if plans_days or self.room[row]:
            return None
        if is_overrunning:
            return Absence("overrunning", job.held_until_us(market.overrun_us), job.task_id)
        job, stop = next(each for each in route if each.stop.kind != "pickup")
        return Absence("busy", stop.ends_us, job.task_id)

    def use_capacity(self, row: int, jobs: Sequence[Job], market: Facts) -> None:
        """Takes off the loads of the shift's visits and those on board, as of the start of the open route."""
        if self.capacity[row] == np.inf or not (work := market.tasks.work):
            return
        ahead = {(job, stop.kind) for job, stop in self.later.get(row, ())}
        for job in jobs:
            task = market.publications.row(job.task_id, self._now_us)
            if not (job.stands and (terms := job.now.terms)) or task is None:
                continue
            if len(terms.stops) == 1:
                is_loaded = self.from_us[row] < terms.ends_us and terms.leave_by_us <= self.until_us[row]
                is_loaded = is_loaded and (job, "visit") not in ahead
            else:
                is_loaded = (job, "dropoff") in ahead and (job, "pickup") not in ahead
            self.capacity[row] -= work.load[task] * is_loaded

    def workers(self, rows: Ints, allowed: Mapping[int, Ints], rules: MarketSettings) -> Workers:
        speed_kmh, is_bound = self._stated("speed_kmh")[rows], (self.next_stops.starts_us < NEVER_US).any()
        return Workers(
            ids=self.ids[rows],
            lat=self.lat[rows],
            lon=self.lon[rows],
            radius_km=np.nan_to_num(self._stated("radius_km")[rows], nan=rules.radius_km),
            speed_kmh=np.nan_to_num(speed_kmh, nan=rules.speed_kmh),
            workload=self.workload[rows],
            done_by_us=self.done_by_us[rows] if (self.done_by_us < NEVER_US).any() else None,
            allowed=allowed,
            free_us=self.free_us[rows],
            shift_until_us=self.until_us[rows],
            is_speed_stated=~np.isnan(speed_kmh),
            next_stops=NextStops._make(column[rows] for column in self.next_stops) if is_bound else None,
            capacity=self.capacity[rows] if (self.capacity < np.inf).any() else None,
        )

    def _stated(self, name: str) -> Floats:
        """The newest covering row that states it wins, so a bare position report lifts no limit."""
        values, given = np.full(len(self.ids), np.nan), self._reports[name][self._covering]
        values[self._owner[~np.isnan(given)]] = given[~np.isnan(given)]
        return values
