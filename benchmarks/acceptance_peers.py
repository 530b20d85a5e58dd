"""Other learners of answers, to measure `acceptance` against. Each returns offers → chances."""

from collections.abc import Callable

import numpy as np
import polars as pl
from scipy import sparse
from scipy.special import logit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import OneHotEncoder, TargetEncoder

from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.preferences.tucker.tucker_model import fit_tucker

Predict = Callable[[pl.DataFrame], np.ndarray]
HOUR = pl.col("at").dt.hour()
WORKER, CATEGORY = pl.col("worker_id"), pl.col("category")


def evidence(answers: pl.DataFrame, day, timezone: str, **settings) -> Evidence:
    """Every yes is a completed job too."""
    jobs = answers.filter("is_yes").rename({"task_id": "venue_id", "at": "checked_in_at"})
    return Evidence(jobs, day, timezone, PreferenceSettings(**settings), answers=answers)


def ours(name: str) -> Callable[..., Predict]:
    return lambda answers, day, timezone: MODELS[name].fit(evidence(answers, day, timezone)).predict_offers


def _labels(offers: pl.DataFrame) -> np.ndarray:
    part = (HOUR // 4).cast(pl.String)
    labels = [WORKER, CATEGORY, WORKER + CATEGORY, CATEGORY + part, WORKER + "/" + part]
    return offers.select(label.alias(str(n)) for n, label in enumerate(labels)).to_numpy()


def logistic(answers: pl.DataFrame, *_) -> Predict:
    """Terms for the worker, the category, their pair and their hours, and each worker's distance and pay."""
    labels = OneHotEncoder(handle_unknown="ignore").fit(_labels(answers))

    def design(offers: pl.DataFrame):
        marks = labels.transform(_labels(offers))
        numbers = offers.select(pl.col("distance_km") / 2 - 1, (pl.col("pay") / 8).log() * 2).to_numpy()
        own = [marks[:, : len(labels.categories_[0])].multiply(column[:, None]) for column in numbers.T]
        return sparse.hstack([marks, numbers, *own], "csr")

    model = LogisticRegression(C=0.3, max_iter=300).fit(design(answers), answers["is_yes"])
    return lambda offers: model.predict_proba(design(offers))[:, 1]


def boosting(answers: pl.DataFrame, *_) -> Predict:
    """On cross-fitted shares of yeses for the same labels, the numbers, and the way from the usual place."""
    shares = TargetEncoder(target_type="binary")
    usual = answers.filter("is_yes").group_by("worker_id").agg(pl.mean("lat", "lon").name.prefix("usual_"))
    away = (pl.col("lat") - pl.col("usual_lat")) ** 2 + (0.75 * (pl.col("lon") - pl.col("usual_lon"))) ** 2

    def numbers(offers: pl.DataFrame) -> np.ndarray:
        joined = offers.join(usual, on="worker_id", how="left", maintain_order="left")
        return joined.select("distance_km", "pay", HOUR, away).to_numpy()

    is_yes = answers["is_yes"].to_numpy()
    design = np.hstack([shares.fit_transform(_labels(answers), is_yes), numbers(answers)])
    model = HistGradientBoostingClassifier(
        learning_rate=0.05, max_iter=300, max_leaf_nodes=15, random_state=0
    )
    model.fit(design, is_yes)
    return lambda offers: model.predict_proba(
        np.hstack([shares.transform(_labels(offers)), numbers(offers)])
    )[:, 1]


def _tensor(answers: pl.DataFrame, day, timezone: str) -> Predict:
    """The paper's coupled fit, to the share of yeses in each observed cell of worker, category and hour."""
    known = evidence(answers, day, timezone, loss="observed", worker_rank=4, category_rank=4, lambda_ridge=1)
    # Shifted, because the observed loss takes a 0 for a missing entry.
    cells = answers.group_by("worker_id", "category", slot=HOUR.cast(pl.Int64)).agg(
        tasks=pl.len().cast(pl.Int64), share=0.1 + 0.8 * pl.mean("is_yes")
    )
    cells = cells.sort("worker_id", "category", "slot")
    return fit_tucker(
        [cells, cells.clear()],
        (known.time_context.with_columns(period=pl.lit("recent")), known.category_context),
        timezone,
        known.settings,
    ).predict_offers


def with_tensor(answers: pl.DataFrame, day, timezone: str) -> Predict:
    """`acceptance` and the tensor, weighed by how each foretold the last fifth of the answers."""
    split = answers["at"].sort()[len(answers) * 4 // 5].date()
    early, late = (
        answers.filter(pl.col("at").dt.date() < split),
        answers.filter(pl.col("at").dt.date() >= split),
    )

    def both(known: pl.DataFrame, until) -> Predict:
        models = [fit(known, until, timezone) for fit in (ours("acceptance"), _tensor)]
        return lambda offers: np.column_stack([logit(models[0](offers)), models[1](offers)])

    stack, signals = LogisticRegression().fit(both(early, split)(late), late["is_yes"]), both(answers, day)
    return lambda offers: stack.predict_proba(signals(offers))[:, 1]


LEARNERS = {
    "`acceptance`": ours("acceptance"),
    "with the tensor": with_tensor,
    "logistic": logistic,
    "boosting": boosting,
    "`blend`": ours("blend"),
}
