"""Travel: learned times against a fitted line, a large table of routes, and what matching on roads saves.

The rows on real data need `PTA_REAL_DATA`, and those on roads also need the `roads` extra.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment

from benchmarks.harness import Row, measure
from pta_pipeline.base.clock import MINUTE_US
from pta_pipeline.base.geo import haversine_km
from pta_pipeline.travel.learned.model import TravelModel, learn, trip_minutes
from pta_pipeline.travel.legs import Legs, Origins
from pta_pipeline.travel.roads.network import Roads, open_roads
from pta_pipeline.travel.settings import TravelSettings
from pta_pipeline.travel.trips import trip_legs
from tests.travel.cities import NOISES, ZONE, city_trips

FOLDS = 5


def held_back(splits: Iterable[tuple[pl.DataFrame, pl.DataFrame]], roads: Roads | None = None):
    """Seconds for a fit; our mean error and a least-squares line's, in seconds, and the share on time."""
    seconds, figures = [], []
    for taught, held in splits:
        began = time.process_time()
        day = taught["ended_at"].dt.convert_time_zone(ZONE).max().date() + timedelta(1)
        model = learn(TravelModel(ZONE, 30), taught, day, 0.9, roads)
        seconds.append(time.process_time() - began)
        minutes, safe = (us / MINUTE_US for us in model.travel(roads).durations(trip_legs(held, 30)))
        plain = TravelModel(ZONE, 30).travel(roads)
        x_taught, x_held = (plain.durations(trip_legs(trips, 30))[0] / MINUTE_US for trips in (taught, held))
        has_way = np.isfinite(x_taught)
        line = np.polyfit(x_taught[has_way], trip_minutes(taught)[has_way], 1)
        real = trip_minutes(held)
        rows = [60 * abs(real - minutes), 60 * abs(real - np.polyval(line, x_held)), real <= safe]
        figures.append(np.array(rows)[:, np.isfinite(minutes)])
    return float(np.mean(seconds)), np.hstack(figures).mean(axis=1)


def synthetic(noise: str, trips: int, rush: float):
    cities = (city_trips(trips + 2000, noise, rush=rush, seed=seed) for seed in range(FOLDS))
    return held_back((city[:trips], city[trips:]) for city in cities)


def manhattan(data: Path, graphs: Path, profile: str = "car") -> Roads:
    settings = TravelSettings(travel="roads", roads_file="manhattan.osm.pbf", roads_profile=profile)
    roads = open_roads(settings, data, graphs)
    roads.prepare()
    return roads


def taxis(data: Path, graphs: Path | None):
    trips = pl.read_csv(data / "taxi_midtown.csv", try_parse_dates=True)
    trips = trips.with_columns(pl.col("started_at", "ended_at").dt.replace_time_zone(ZONE))
    fold = np.random.default_rng(0).permutation(trips.height) % FOLDS
    splits = ((trips.filter(fold != each), trips.filter(fold == each)) for each in range(FOLDS))
    return held_back(splits, graphs and manhattan(data, graphs))


def venues(data: Path, roads: Roads) -> np.ndarray:
    """(lat, lon) of the New York check-ins' venues that can reach Times Square and be reached from it."""
    rows = pl.read_csv(
        data / "nyc_2012.txt.gz", separator="\t", has_header=False, quote_char=None, encoding="utf8-lossy"
    )
    points, square = np.unique(rows[:, 4:6].to_numpy(), axis=0), np.array([[40.758, -73.9855]])
    points = points[(abs(points - square) < [0.13, 0.08]).all(axis=1)]
    there, back = (roads.durations(all_pairs(*ends))[0] for ends in ((points, square), (square, points)))
    return points[np.isfinite(there + back)]


def all_pairs(workers: np.ndarray, tasks: np.ndarray) -> Legs:
    count = len(workers)
    origins = Origins(*workers.T, np.zeros(count, np.int64), np.full(count, 30.0), np.zeros(count, bool))
    origin, target = np.divmod(np.arange(count * len(tasks)), len(tasks))
    return Legs(origins, *tasks.T, origin, target, haversine_km(*workers[origin].T, *tasks[target].T))


def table(data: Path, graphs: Path, size: int, profile: str):
    """Seconds, and the seconds that the same legs take when asked for again."""
    points = np.random.default_rng(0).permutation(venues(data, manhattan(data, graphs, profile)))
    roads, legs = manhattan(data, graphs, profile), all_pairs(points[:size], points[size : 2 * size])
    return cpu_seconds(lambda: roads.durations(legs)), cpu_seconds(lambda: roads.durations(legs))


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def saving(data: Path, graphs: Path, workers: int, tasks: int, rounds: int):
    """The share of road time that is saved by matching on it, and not on straight distance."""
    roads, random = manhattan(data, graphs), np.random.default_rng(0)
    points, totals, began = venues(data, roads), np.zeros(2), time.process_time()
    for _ in range(rounds):
        chosen = random.permutation(points)
        legs = all_pairs(chosen[:workers], chosen[-tasks:])
        road_us = roads.durations(legs).expected_us.reshape(workers, tasks)
        for which, cost in enumerate([road_us, legs.distance_km.reshape(workers, tasks)]):
            totals[which] += road_us[linear_sum_assignment(cost)].sum()
    return (time.process_time() - began) / rounds, 1 - totals[0] / totals[1]


def accuracy_row(work: str, function: Callable, *arguments: object) -> Row:
    ours = measure(function, *arguments)
    error, lines_error, on_time = ours.result
    met = bool(error <= lines_error and 0.87 <= on_time <= 0.93)
    note = f"error {error:.1f} s, a line's {lines_error:.1f} s; {on_time:.1%} on time"
    return Row(work, ours, target="no worse than a line, 87–93% on time", met=met, note=note)


def run(quick: bool) -> list[Row]:
    cities = [(trips, rush) for trips in ([200] if quick else [200, 5000]) for rush in (1.0, 1.6)]
    rows = [
        accuracy_row(
            f"Learn {trips:,} synthetic trips, {noise}, rush × {rush}", synthetic, noise, trips, rush
        )
        for noise in list(NOISES)[: 1 if quick else None]
        for trips, rush in cities
    ]
    if not os.environ.get("PTA_REAL_DATA"):
        return rows
    data = Path(os.environ["PTA_REAL_DATA"]).resolve()
    rows.append(accuracy_row("Learn Midtown's taxis, straight", taxis, data, None))
    if not find_spec("osrm"):
        return rows
    with tempfile.TemporaryDirectory() as folder:
        graphs, size = Path(folder), 100 if quick else 1000
        manhattan(data, graphs)
        rows.append(accuracy_row("Learn Midtown's taxis, on roads", taxis, data, graphs))
        for profile in ("car", "bike", "foot"):
            ours = measure(table, data, graphs, size, profile)
            row = Row(f"Route {size:,} × {size:,}, {profile}", ours, note=f"again in {ours.result:.2f} s")
            rows.append(replace(row, target="under 3 s", met=ours.seconds < 3))
        for workers, tasks in ((100, 100), (300, 100)):
            ours = measure(saving, data, graphs, workers, tasks, 2 if quick else 20)
            note = f"{ours.result:.1%} less travel than by the straight line"
            rows.append(Row(f"Match {workers} workers to {tasks} tasks on roads", ours, note=note))
    return rows
