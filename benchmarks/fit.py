"""HCTD against TensorLy's dense Tucker, and `hctd` and `blend` at the paper's size and ten times it."""

import os
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import tensorly as tl
from tensorly.decomposition import tucker

from benchmarks.harness import Row, measure
from pta_pipeline import Workspace, fit_hctd
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.model import to_arrays
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.threads import one_blas_thread
from pta_pipeline.store.folder import Folder
from pta_pipeline.synthetic.city import synthetic_checkins
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

DAY, TIMEZONE = date(2012, 5, 14), "America/New_York"
SECONDS_AT_PAPER_SIZE = {"hctd": 5, "blend": 15}


def write_synthetic(path: Path, workers: int, venues: int, categories: int, checkins: int) -> None:
    """All of it falls in the 29 days before `DAY`."""
    sizes = {"workers": workers, "venues": venues, "categories": categories, "checkins": checkins}
    synthetic_checkins(**sizes, days=29, first_day=date(2012, 4, 15), timezone=TIMEZONE).write_parquet(path)


def write_city(path: Path) -> str:
    """New York where the public data is at hand. Returns what was written."""
    if not os.environ.get("PTA_REAL_DATA"):
        write_synthetic(path, 1000, 5000, 200, 35_000)
        return "a synthetic city of New York's size"
    source, workspace = Path(os.environ["PTA_REAL_DATA"]) / "nyc_2012.txt.gz", path.parent / "workspace"
    list(ingest_files(Folder(workspace), [source], IngestOptions(timezone=TIMEZONE)))
    Workspace(workspace).sql("select * from checkins").write_parquet(path)
    return "New York"


def dense_tensor(checkins: pl.DataFrame) -> np.ndarray:
    evidence = Evidence(checkins, DAY, TIMEZONE, PreferenceSettings())
    workers, categories = Axis(evidence.window["worker_id"]), Axis(evidence.window["category"])
    tensor = np.zeros((len(workers), len(categories), 2 * SLOTS_PER_DAY))
    for period, entries in enumerate([evidence.recent_tensor, evidence.historical_tensor]):
        slots = entries["slot"].to_numpy() + period * SLOTS_PER_DAY
        tensor[workers.codes(entries["worker_id"]), categories.codes(entries["category"]), slots] = entries[
            "share"
        ]
    return tensor


def relative_error(tensor: np.ndarray, core: np.ndarray, factors: list[np.ndarray]) -> float:
    return float(np.linalg.norm(tensor - tl.tucker_to_tensor((core, factors))) / np.linalg.norm(tensor))


def best_of(repeats: int, work):
    """The least time that `work` takes, and its result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def sparse_fit(path: Path, repeats: int) -> tuple[float, int]:
    checkins = pl.read_parquet(path)
    seconds, model = best_of(repeats, lambda: fit_hctd(checkins, day=DAY, timezone=TIMEZONE))
    return seconds, len(model.loss_curve) - 1


def dense_fit(path: Path, repeats: int) -> tuple[float, float]:
    tensor = dense_tensor(pl.read_parquet(path))
    options = {"rank": [20, 20, 20], "n_iter_max": 10, "tol": 0, "svd": "randomized_svd", "random_state": 0}
    seconds, (core, factors) = best_of(repeats, lambda: tucker(tensor, **options))
    # On a busy machine threads slow the peer down, which would flatter us.
    with one_blas_thread():
        seconds = min(seconds, best_of(repeats, lambda: tucker(tensor, **options))[0])
    return seconds, relative_error(tensor, core, factors)


def uncoupled_error(checkins: pl.DataFrame) -> float:
    arrays = to_arrays(fit_hctd(checkins, day=DAY, timezone=TIMEZONE, lambda_time=0, lambda_category=0))
    factors = [arrays[name] for name in ("workers", "categories", "slots")]
    return relative_error(dense_tensor(checkins), arrays["core"], factors)


def model_fit(path: Path, name: str, repeats: int) -> float:
    checkins = pl.read_parquet(path)

    def fit() -> None:
        MODELS[name].fit(Evidence(checkins, DAY, TIMEZONE, PreferenceSettings()))

    return best_of(repeats, fit)[0]


def against_tensorly(path: Path, repeats: int) -> Row:
    city = write_city(path)
    ours, peer = measure(sparse_fit, path, repeats), measure(dense_fit, path, repeats)
    error = uncoupled_error(pl.read_parquet(path))
    return Row(
        f"`fit_hctd` from a frame, {city}",
        ours,
        "TensorLy's `tucker`, 10 iterations on the ready dense tensor",
        peer,
        "20 times faster, error within 1%",
        peer.seconds >= 20 * ours.seconds and error <= 1.01 * peer.result,
        f"{ours.result} iterations; relative error without couplings {error:.4f} against {peer.result:.4f}",
    )


def at_scale(folder: Path, scale: float) -> list[Row]:
    paths = {times: folder / f"{times}.parquet" for times in (1, 10)}
    sizes = {times: [round(times * scale * size) for size in (61_412, 62_462, 1_000_000)] for times in paths}
    for times, (workers, venues, checkins) in sizes.items():
        write_synthetic(paths[times], workers, venues, 400, checkins)
    rows = []
    for name, limit in SECONDS_AT_PAPER_SIZE.items():
        small, large = (measure(model_fit, path, name, 1) for path in paths.values())
        work = [
            f"`{name}`, {workers:,} workers, {checkins:,} synthetic check-ins"
            for workers, _, checkins in sizes.values()
        ]
        met, growth = small.seconds <= limit and small.peak_mb < 1500, large.seconds / small.seconds
        rows.append(Row(work[0], small, target=f"{limit} s, 1.5 GB", met=met))
        rows.append(
            Row(work[1], large, target="12 times the time", met=growth <= 12, note=f"{growth:.1f} times")
        )
    return rows


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        first = against_tensorly(Path(folder) / "city.parquet", 1 if quick else 3)
        return [first, *at_scale(Path(folder), 0.02 if quick else 1)]
