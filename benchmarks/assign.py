"""`assign`, from frames to a frame, against a KD-tree and the paper's graph in other solvers."""

import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from statistics import geometric_mean

import numpy as np
import polars as pl
import pylmcf
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from benchmarks.harness import Measured, Row, measure
from pta_pipeline.assignment.algorithms import MATCHERS
from pta_pipeline.assignment.assign import assign
from pta_pipeline.base.geo import EARTH_RADIUS_KM, haversine_km, points_km

AT = datetime(2024, 5, 1, 12, tzinfo=UTC)
RADIUS_KM, SPEED_KMH, RESERVE, KM_PER_DEGREE = 5.0, 30.0, 0.1, 111.2


@dataclass(frozen=True)
class City:
    """Synthetic workers and tasks, spread evenly over a square. No task in range is too far to reach."""

    workers: int
    tasks: int
    # Unset, the square is of the size at which a worker has about 100 tasks in range.
    side_km: float | None = None
    most_places: int = 1
    # The share of categories for which a worker has a preference. The others tie at 0.
    liked: float = 1.0
    # Instead, a Gaussian cloud with as many pairs, and 100 categories of Zipf popularity.
    is_cloud: bool = False

    @property
    def categories(self) -> int:
        return 100 if self.is_cloud else 20

    def frames(self) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        random = np.random.default_rng(0)
        side_km = self.side_km or RADIUS_KM * np.sqrt(np.pi * self.tasks / 100)

        def placed(name: str, rows: int) -> pl.DataFrame:
            if self.is_cloud:
                lat, lon = random.normal(0, side_km / np.sqrt(4 * np.pi) / KM_PER_DEGREE, (2, rows))
            else:
                lat, lon = random.uniform(0, side_km / KM_PER_DEGREE, (2, rows))
            return pl.DataFrame({name: [f"{name[0]}{n:06d}" for n in range(rows)], "lat": lat, "lon": lon})

        names = pl.Series("category", [f"c{n}" for n in range(self.categories)])
        zipf = 1 / np.arange(1, self.categories + 1)
        popularity = zipf / zipf.sum() if self.is_cloud else None
        workers = placed("worker_id", self.workers)
        published_at = AT - pl.duration(seconds=pl.Series(random.integers(1, 2900, self.tasks)))
        tasks = placed("task_id", self.tasks).with_columns(
            category=names.gather(random.choice(self.categories, self.tasks, p=popularity)),
            published_at=published_at,
            expires_at=published_at + timedelta(hours=1),
            max_workers=random.integers(1, self.most_places + 1, self.tasks),
        )
        likes = workers.select("worker_id").join(names.to_frame(), how="cross", maintain_order="left_right")
        likes = likes.with_columns(preference=random.random(likes.height))
        return workers, tasks, likes.filter(random.random(likes.height) < self.liked)


def costs(algorithm: str, preference: np.ndarray, km: np.ndarray, life_left: np.ndarray) -> np.ndarray:
    cost = {
        "pta": lambda: 1 / (1 + preference),
        "spta": lambda: 1 / (1 + preference * (1 - km / RADIUS_KM)),
        "tpta": lambda: 1 / (1 + preference) + life_left,
        "mcta": lambda: np.random.default_rng(0).random(len(km)),
        "nearest": lambda: km / RADIUS_KM,
        "selective": lambda: RESERVE - preference,
        "soonest": lambda: 1.1 * km / SPEED_KMH,
    }[algorithm]()
    return np.rint(cost * 1e6).astype(np.int64)


def share_of_life_left(tasks: pl.DataFrame) -> np.ndarray:
    return (tasks["expires_at"] - AT).dt.total_seconds().to_numpy() / 3600


def optimum(algorithm: str, cost: np.ndarray) -> tuple[int | None, int | None]:
    """What must agree. `selective` promises no count, and the peer's `mcta` has random costs of its own."""
    return None if algorithm == "selective" else len(cost), None if algorithm == "mcta" else int(cost.sum())


def ours(city: City, algorithm: str) -> tuple[float, tuple]:
    workers, tasks, likes = city.frames()
    started = time.perf_counter()
    rows = assign(workers, tasks, at=AT, preferences=likes, algorithm=algorithm, reserve=RESERVE)
    seconds = time.perf_counter() - started
    rows = rows.join(tasks, on="task_id")
    cost = costs(algorithm, *rows.select("preference", "distance_km").to_numpy().T, share_of_life_left(rows))
    return seconds, optimum(algorithm, cost)


def peer(city: City, algorithm: str, solver: str = "OR-Tools") -> tuple[float, tuple]:
    workers, tasks, likes = city.frames()
    started = time.perf_counter()
    origins, targets = (frame.select("lat", "lon").to_numpy().T for frame in (workers, tasks))
    chord_km = 2 * EARTH_RADIUS_KM * np.sin(RADIUS_KM / 2 / EARTH_RADIUS_KM)
    near = KDTree(points_km(*origins)).sparse_distance_matrix(
        KDTree(points_km(*targets)), chord_km, output_type="ndarray"
    )
    worker, task = near["i"], near["j"]
    km = haversine_km(*origins[:, worker], *targets[:, task])
    worker_row, category_code = (pl.col(name).str.slice(1).cast(int) for name in ("worker_id", "category"))
    table = np.zeros((workers.height, city.categories))
    table[tuple(likes.select(worker_row, category_code).to_numpy().T)] = likes["preference"]
    preference = table[worker, tasks.select(category_code).to_series().to_numpy()[task]]
    cost = costs(algorithm, preference, km, share_of_life_left(tasks)[task])
    if algorithm == "selective":
        worker, task, cost = worker[cost < 0], task[cost < 0], cost[cost < 0]
    chosen_cost = SOLVERS[solver](worker, task, cost, workers.height, tasks["max_workers"].to_numpy())
    return time.perf_counter() - started, optimum(algorithm, chosen_cost)


def papers_graph(worker, task, cost, workers: int, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """Tails, heads, capacities, costs and supplies. The pairs' arcs come first."""
    source, sink = workers + len(places), workers + len(places) + 1
    arcs = [
        np.broadcast_arrays(worker, workers + task, 1, cost),
        np.broadcast_arrays(source, np.arange(workers), 1, 0),
        np.broadcast_arrays(workers + np.arange(len(places)), sink, places, 0),
    ]
    supply = np.zeros(sink + 1, np.int64)
    supply[[source, sink]] = workers, -workers
    return *(np.concatenate(column) for column in zip(*arcs, strict=True)), supply


def or_tools(worker, task, cost, workers: int, places: np.ndarray) -> np.ndarray:
    *arcs, supply = papers_graph(worker, task, cost, workers, places)
    flow = SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(*arcs)
    if cost.max() < 0:  # `selective` may leave workers free.
        flow.add_arc_with_capacity_and_unit_cost(len(supply) - 2, len(supply) - 1, workers, 0)
    flow.set_nodes_supplies(np.arange(len(supply)), supply)
    if flow.solve_max_flow_with_min_cost() != flow.OPTIMAL:
        raise RuntimeError("OR-Tools found no optimum")
    return cost[flow.flows(np.arange(len(cost))) > 0]


def lemon(worker, task, cost, workers: int, places: np.ndarray) -> np.ndarray:
    *arcs, supply = papers_graph(worker, task, cost, workers, places)
    bypass = len(supply) - 2, len(supply) - 1, workers, cost.max() * workers
    arcs = [np.append(column, value) for column, value in zip(arcs, bypass, strict=True)]
    order = np.argsort(arcs[0] * len(supply) + arcs[1])
    used = order[pylmcf.pylmcf_cpp.lmcf(supply, *(column[order] for column in arcs)) > 0]
    return cost[used[used < len(cost)]]


def scipy_sparse(worker, task, cost, workers: int, places: np.ndarray) -> np.ndarray:
    """For tasks of one place. Each worker has a column for staying free.

    Without those columns the matrix is square, and SciPy then runs for minutes on the ties of `pta`.
    """
    rows = np.arange(workers)
    ends = np.append(worker, rows), np.append(task, len(places) + rows)
    matrix = csr_array((np.append(cost, np.full(workers, cost.max() * workers)), ends))
    matched, column = min_weight_full_bipartite_matching(matrix)
    return matrix[matched, column][column < len(places)]


SOLVERS = {"OR-Tools": or_tools, "LEMON": lemon, "SciPy sparse": scipy_sparse}


def every_algorithm(side, city: City) -> tuple[float, dict]:
    results = {algorithm: side(city, algorithm) for algorithm in MATCHERS}
    return sum(seconds for seconds, _ in results.values()), results


def verdict(same: bool) -> str:
    return "same optimum" if same else "**different optimum**"


def against_peers(city: City, work: str, solvers: list[str]) -> list[Row]:
    mine, rows = measure(ours, city, "pta"), []
    for solver in solvers:
        theirs = measure(peer, city, "pta", solver)
        rows.append(Row(work, mine, f"KD-tree, {solver}", theirs, note=verdict(mine.result == theirs.result)))
    return rows


def large_row(work: str, city: City, tenth: Measured) -> Row:
    large = measure(ours, city, "pta")
    return Row(work, large, note=f"{large.seconds / tenth.seconds:.0f} times the time of a tenth the size")


def shape_rows(shapes: dict[str, City]) -> list[Row]:
    """A row for each shape, and one for the geometric mean of them all."""
    rows, seconds = [], []
    for shape, city in shapes.items():
        mine, theirs = measure(every_algorithm, ours, city), measure(every_algorithm, peer, city)
        pairs = {name: (mine.result[name][0], theirs.result[name][0]) for name in MATCHERS}
        ratios = ", ".join(f"{name} {slow / fast:.1f}" for name, (fast, slow) in pairs.items())
        same = all(mine.result[name][1] == theirs.result[name][1] for name in MATCHERS)
        work = f"Every algorithm, {city.workers:,} × {city.tasks:,}, {shape}"
        rows.append(Row(work, mine, "KD-tree, OR-Tools", theirs, note=f"{verdict(same)}; ratios: {ratios}"))
        seconds += pairs.values()
    peak_mb, lowest = max(row.ours.peak_mb for row in rows), min(slow / fast for fast, slow in seconds)
    mine, theirs = (Measured(geometric_mean(side), peak_mb) for side in zip(*seconds, strict=True))
    work = "One algorithm on one shape, geometric mean"
    return [*rows, Row(work, mine, "KD-tree, OR-Tools", theirs, note=f"lowest ratio {lowest:.1f}")]


def run(quick: bool) -> list[Row]:
    size = 1_000 if quick else 10_000
    city, work = City(size, size), f"`assign`, {size:,} × {size:,}, about {100 * size:,} pairs"
    liking = against_peers(city, work, list(SOLVERS))
    tying = against_peers(replace(city, liked=0.15), "The same, most preferences 0", ["OR-Tools", "LEMON"])
    cloud = replace(city, most_places=2, liked=0.2, is_cloud=True)
    large = City(10 * size, 10 * size)
    shapes = {
        "spread out": city,
        "spread out, workers scarce": City(size // 2, size),
        "spread out, tasks scarce": City(size, size // 2),
        "spread out, up to 20 places a task": City(size, size // 10, most_places=20),
        "in 1 km²": City(size // 10, size // 10, side_km=1),
        "in 1 km², workers scarce": City(size // 25, size // 4, side_km=1),
        "in 1 km², tasks scarce": City(size // 4, size // 25, side_km=1),
    }
    return [
        *liking,
        *tying,
        *against_peers(cloud, "The same size, a Gaussian cloud, 1–2 places a task", ["OR-Tools"]),
        large_row(f"`assign`, {10 * size:,} × {10 * size:,}", large, liking[0].ours),
        large_row("The same, most preferences 0", replace(large, liked=0.15), tying[0].ours),
        *shape_rows(shapes),
    ]
