"""Fitting `acceptance` to a million answers and scoring a million pairs, against gradient boosting."""

import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Row, measure
from pta_pipeline.synthetic.platform import SyntheticPlatform

PLATFORM = SyntheticPlatform(categories=40, days=28)
DAY = PLATFORM.first_day + timedelta(PLATFORM.days)


def write_answers(path: Path, count: int, per_worker: int) -> None:
    """Offers made at random, which is quicker than playing a past policy."""
    platform = SyntheticPlatform(
        count // per_worker, 1 + count // 4 // PLATFORM.days, PLATFORM.categories, PLATFORM.days
    )
    random = np.random.default_rng(0)
    offers = platform.tasks.sample(count, with_replacement=True, seed=0).with_columns(
        worker_id=platform._worker_ids.sample(count, with_replacement=True, seed=1),
        at="published_at",
        distance_km=random.uniform(0, 5, count),
    )
    offers.with_columns(is_yes=random.random(count) < platform.true_chance(offers)).write_parquet(path)


def fit_and_score(path: Path, learner: str) -> tuple[float, float]:
    """CPU seconds of each."""
    from benchmarks.acceptance_peers import LEARNERS

    answers = pl.read_parquet(path)
    started = time.process_time()
    predict = LEARNERS[learner](answers, DAY, PLATFORM.timezone)
    fitted = time.process_time()
    predict(answers)
    return fitted - started, time.process_time() - fitted


def run(quick: bool) -> list[Row]:
    count, rows = 20_000 if quick else 1_000_000, []
    for per_worker in (120, 20):
        with tempfile.TemporaryDirectory() as folder:
            write_answers(path := Path(folder) / "answers.parquet", count, per_worker)
            ours, peer = (measure(fit_and_score, path, name) for name in ("`acceptance`", "boosting"))
        rows.append(
            Row(
                f"`acceptance`, {count:,} synthetic answers, {count // per_worker:,} workers (CPU)",
                ours,
                "scikit-learn's gradient boosting",
                peer,
                "30 s, 2 GB; scored in 1 s",
                ours.seconds <= 30 and ours.peak_mb <= 2000 and ours.result <= 1,
                f"`predict_offers` of as many takes {ours.result:.2f} s against {peer.result:.1f} s",
            )
        )
    return rows
