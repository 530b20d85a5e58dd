"""Small invented workspaces, and the pipeline called without Dagster."""

import math
from datetime import date, datetime, timedelta
from itertools import count
from zoneinfo import ZoneInfo

import polars as pl

from pta_pipeline import Workspace
from pta_pipeline.base.clock import instances_between, to_us
from pta_pipeline.stages.engine import RESULTS, open_pipeline
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.synthetic.city import synthetic_checkins
from pta_pipeline.workflows.dispatch.decide import decide_and_commit
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

ZONE = "America/Chicago"
DAY = date(2024, 4, 10)
LAT, LON = 41.0, -87.0
DEGREES_PER_KM = 180 / math.pi / 6371.0088


def at(clock, day=DAY):
    """`25:30` is half past one on the next day."""
    hours, minutes = map(int, clock.split(":"))
    return datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(ZONE)) + timedelta(
        hours=hours, minutes=minutes
    )


def place(km):
    """Everything stands on one meridian, so distances are differences."""
    return {"lat": LAT + km * DEGREES_PER_KM, "lon": LON}


def worker(worker_id, km, since="09:00", until="17:00", **more):
    return {"worker_id": worker_id, **place(km), "online_from": at(since), "online_until": at(until), **more}


def task(task_id, km, published="09:01", expires="11:00", category="Parcels", **more):
    times = {"published_at": at(published), "expires_at": at(expires)}
    return {"task_id": task_id, "category": category, **place(km), **times, **more}


def outcome(worker_id, task_id, clock, status):
    return {"worker_id": worker_id, "task_id": task_id, "at": at(clock), "status": status}


def position(worker_id, km, clock, status="online"):
    return {"worker_id": worker_id, "at": at(clock), **place(km), "status": status}


def trip(from_km, to_km, clock, minutes):
    ends = {
        f"{end}_{name}": value
        for end, km in (("from", from_km), ("to", to_km))
        for name, value in place(km).items()
    }
    return ends | {"started_at": at(clock), "ended_at": at(clock) + timedelta(minutes=minutes)}


def dropoff(km, minutes=0):
    return {"dropoff_lat": place(km)["lat"], "dropoff_lon": LON, "dropoff_minutes": minutes}


def checkin(worker_id, venue_id, km, when, category="Coffee"):
    moment = at(when) if isinstance(when, str) else when
    return {
        "worker_id": worker_id,
        "venue_id": venue_id,
        "category": category,
        **place(km),
        "checked_in_at": moment,
    }


def small_city(**changes):
    """Synthetic check-ins from 1 to 12 April 2024."""
    sizes = {"workers": 40, "venues": 60, "categories": 6, "checkins": 1500, "days": 12, "timezone": ZONE}
    return synthetic_checkins(**(sizes | changes))


class Town:
    def __init__(self, path, timezone=ZONE):
        self.path, self.timezone = path / "workspace", timezone
        self.folder, self._files = Folder(self.path), (path / f"file-{n}.csv" for n in count())

    def ingest(self, **rows_of_kind):
        for kind, rows in rows_of_kind.items():
            file = next(self._files)
            pl.DataFrame(rows, infer_schema_length=None).write_csv(file)
            ingest_files(self.folder, [file], IngestOptions(kind=kind, timezone=self.timezone))
        return self

    def pipeline(self, name=None, **settings):
        return open_pipeline(
            self.folder, resolve_scenario(self.folder, {"model": "frequency"} | settings, name)
        )

    def replay(self, *days, name=None, **settings):
        with self.pipeline(name, **settings) as pipeline:
            pipeline.register()
            for day in days or [DAY]:
                for stage in RESULTS:
                    pipeline.ensure(stage, day)

    def dispatch(self, since, until, redo=False, fit=True, **settings):
        with self.pipeline(**settings) as pipeline:
            instances = instances_between(
                to_us(at(since)), to_us(at(until)), self.timezone, pipeline.settings.instance_minutes
            )
            return decide_and_commit(pipeline, instances, redo=redo, fit=fit)

    def sql(self, query):
        return Workspace(self.path).sql(query)

    def offers(self, view="dispatches"):
        """As (start of the instance, worker, task)."""
        order = "ORDER BY instance_start, worker_id"
        return self.sql(
            f"SELECT strftime(instance_start, '%H:%M'), worker_id, task_id FROM {view} {order}"
        ).rows()
