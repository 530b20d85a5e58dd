"""Dispatch on Grubhub's meal-delivery instances, timed again by that benchmark's rules.

`python -m benchmarks.meals PATH [INSTANCE...]` takes a folder or zip of the public instances, each a folder
with couriers.txt, orders.txt, restaurants.txt and instance_parameters.txt.
"""

import argparse
import tempfile
import time
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

from pta_pipeline.base.clock import MINUTE_US, to_us
from pta_pipeline.base.geo import EARTH_RADIUS_KM
from pta_pipeline.market.offers.route import planned_stops
from pta_pipeline.stages.engine import open_pipeline
from pta_pipeline.stages.scenario import parse_overrides, resolve_scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.store.ledger.jobs import record_of
from pta_pipeline.workflows.dispatch.decide import decide_and_commit
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

MIDNIGHT = datetime(2018, 6, 5, tzinfo=UTC)
SETTINGS = {
    "algorithm": "soonest",
    "instance_minutes": 2,
    "shift_covers": "start",
    "travel_overhead_minutes": 0.5,
}
HALF_STOP_MINUTES, LIMIT_MINUTES = 2, 90


def _position(x: str, y: str, prefix: str = "") -> list[pl.Expr]:
    """The instance's plane, in metres, laid on the equator."""
    degrees = 180 / np.pi / EARTH_RADIUS_KM / 1000
    return [
        (0.01 + pl.col(y) * degrees).alias(f"{prefix}lat"),
        (10 + pl.col(x) * degrees).alias(f"{prefix}lon"),
    ]


def _moment(minutes: pl.Expr, early_s: int = 0) -> pl.Expr:
    return pl.lit(MIDNIGHT) + pl.duration(seconds=minutes * 60 - early_s)


def stops_planned(couriers: pl.DataFrame, orders: pl.DataFrame, pace: float, settings: dict) -> pl.DataFrame:
    placed = pl.col("placement_time")
    feeds = {
        # A second early, so that the decision of that very minute sees the row.
        "workers": couriers.select(
            *_position("x", "y"),
            worker_id="courier",
            online_from=_moment(pl.col("on_time"), 1),
            online_until=_moment(pl.col("off_time") - HALF_STOP_MINUTES - 1),
            radius_km=50,
            speed_kmh=pace * 60 / 1000,
        ),
        "tasks": orders.select(
            *_position("x_kitchen", "y_kitchen"),
            *_position("x", "y", "dropoff_"),
            task_id="order",
            category="restaurant",
            published_at=_moment(placed, 1),
            ready_at=_moment(pl.col("ready_time") - HALF_STOP_MINUTES),
            expires_at=_moment(placed + LIMIT_MINUTES),
            due_at=_moment(placed + LIMIT_MINUTES),
            service_minutes=2 * HALF_STOP_MINUTES,
            dropoff_minutes=2 * HALF_STOP_MINUTES,
        ),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Folder(Path(scratch, "workspace"))
        for kind, rows in feeds.items():
            rows.write_csv(file := Path(scratch, f"{kind}.csv"))
            ingest_files(folder, [file], IngestOptions(kind=kind, timezone="UTC"))
        with open_pipeline(folder, resolve_scenario(folder, settings)) as pipeline:
            decide_and_commit(pipeline, pipeline.instances(MIDNIGHT.date()))
        with reading_ledger(folder) as ledger:
            record = record_of(ledger, range(1, ledger.next_number("jobs")))
    rows = [
        ((job.opened_us - to_us(MIDNIGHT)) // MINUTE_US, courier, job.task_id, stop.kind)
        for courier, jobs in record.of_worker.items()
        for job, stop in planned_stops(jobs)
    ]
    return pl.DataFrame(rows, ["decided", "courier", "order", "kind"], orient="row")


def click_to_door(
    stops: pl.DataFrame, couriers: pl.DataFrame, orders: pl.DataFrame, pace: float
) -> list[int]:
    """For each order delivered in time. Only the order of each courier's stops, and when each job was given
    out, is taken from the dispatcher."""
    minutes = []
    for courier in couriers.iter_rows(named=True):
        here, clock, picked_up, bag = complex(courier["x"], courier["y"]), 0, {}, []
        own = stops.filter(courier=courier["courier"]).join(orders, on="order", maintain_order="left")
        for stop in own.to_dicts():
            kitchen, door = complex(stop["x_kitchen"], stop["y_kitchen"]), complex(stop["x"], stop["y"])
            there = kitchen if stop["kind"] == "pickup" else door
            if not (
                bag and stop["kind"] == "pickup" and there == here and stop["decided"] <= picked_up[bag[0]]
            ):
                middle, bag = (
                    max(clock, stop["decided"]) + np.ceil(abs(there - here) / pace) + HALF_STOP_MINUTES,
                    [],
                )
            if stop["kind"] == "pickup":
                middle, bag = max(middle, stop["ready_time"]), [*bag, stop["order"]]
                picked_up |= dict.fromkeys(bag, middle)
            elif (
                picked_up[stop["order"]] <= courier["off_time"]
                and middle - stop["placement_time"] <= LIMIT_MINUTES
            ):
                minutes.append(middle - stop["placement_time"])
            here, clock = there, middle + HALF_STOP_MINUTES
    return minutes


def measured(instance: Path | zipfile.Path, settings: dict, is_short_handed: bool) -> dict:
    couriers, orders, kitchens, parameters = (
        pl.read_csv((instance / f"{name}.txt").read_bytes(), separator="\t")
        for name in ("couriers", "orders", "restaurants", "instance_parameters")
    )
    orders, pace = (
        orders.join(kitchens, on="restaurant", suffix="_kitchen"),
        parameters["meters_per_minute"][0],
    )
    couriers = couriers.gather_every(2, 1) if is_short_handed else couriers
    began_s = time.perf_counter()
    offers = stops_planned(couriers, orders, pace, settings)
    seconds, minutes = time.perf_counter() - began_s, click_to_door(offers, couriers, orders, pace)
    lost = 1 - len(minutes) / len(orders)
    return {
        "instance": instance.name,
        "orders": len(orders),
        "click_to_door": np.mean(minutes),
        "lost": lost,
        "lost_as_90": np.mean(minutes) * (1 - lost) + LIMIT_MINUTES * lost,
        "seconds": seconds,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("instances", nargs="*", help="By name, or by how their names begin. Default: all.")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--half", action="store_true", help="With every second courier only.")
    arguments = parser.parse_args()
    root = arguments.path if arguments.path.is_dir() else zipfile.Path(arguments.path)
    found = (
        each
        for each in root.iterdir()
        if each.is_dir() and each.name.startswith(tuple(arguments.instances) or "")
    )
    table = pl.DataFrame(
        measured(each, SETTINGS | parse_overrides(arguments.set), arguments.half) for each in found
    ).sort("instance")
    with pl.Config(tbl_rows=-1, float_precision=4):
        print(table, table.drop("instance").mean(), sep="\n")
