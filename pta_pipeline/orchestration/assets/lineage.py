"""Which stages are assets, how each is shown, and what it reads."""

from collections.abc import Iterable
from dataclasses import dataclass

from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.models import TENSOR_STAGES, days_back
from pta_pipeline.stages.replay import chooses_reserve, simulates


@dataclass(frozen=True)
class Shown:
    group: str
    kind: str
    description: str
    # The assets of the same day that it may read, whichever model and algorithm are chosen.
    parents: tuple[str, ...] = ()


ASSETS = {
    "recent_tensor": Shown(
        "tensors", "polars", "Xr: each worker's share of categories by hour, on the day before."
    ),
    "historical_tensor": Shown("tensors", "polars", "Xh: the same shares over the weeks before that."),
    "time_context": Shown("tensors", "polars", "Y: tasks done by hour and category, recent and historical."),
    "category_context": Shown("tensors", "polars", "Z: ten features of each category, and the user's own."),
    "hctd_model": Shown(
        "models", "numpy", "The Tucker decomposition of X, coupled to Y and Z.", TENSOR_STAGES
    ),
    "preference_model": Shown(
        "models",
        "numpy",
        "The scenario's model: how much each worker likes each category at each hour of this day.",
        ("hctd_model", "recent_tensor", "historical_tensor"),
    ),
    "travel_model": Shown("models", "numpy", "How long trips take at each hour, learned from earlier ones."),
    "simulator": Shown(
        "replay", "numpy", "Answers the offers of a what-if replay. It is fitted apart from the policy."
    ),
    "market": Shown("market", "polars", "The day's workers and tasks, from check-ins or from feeds."),
    "reserve": Shown(
        "market", "ortools", "The least that `selective` offers, chosen by replaying earlier days."
    ),
    "assignments": Shown(
        "replay",
        "ortools",
        "The day replayed: a min-cost flow for each time instance.",
        ("market", "preference_model", "reserve", "travel_model", "simulator"),
    ),
    "metrics": Shown(
        "evaluation",
        "polars",
        "Assignments, successes, travel and solve time per instance.",
        ("assignments",),
    ),
    "prediction_quality": Shown(
        "evaluation",
        "polars",
        "How well the model foretold the day's check-ins and answers.",
        ("preference_model",),
    ),
}
# What the nightly fit makes, and what of it a dispatch reads.
FITTED = [*TENSOR_STAGES, "hctd_model", "preference_model", "reserve", "travel_model"]
READ_BY_DISPATCH = ["preference_model", "reserve", "travel_model"]


def in_use(stages: Iterable[str], pipeline: Pipeline) -> list[str]:
    """A parent that is never made would only draw warnings."""
    settings = pipeline.settings
    is_used = {
        "reserve": chooses_reserve(settings),
        "simulator": simulates(settings),
        # Also without trips, since they may arrive before the definitions are loaded again.
        "travel_model": pipeline.from_feeds or settings.travel == "roads",
    }
    return [stage for stage in stages if is_used.get(stage, True)]


def input_windows(stage: str, pipeline: Pipeline) -> dict[str, tuple[int, int]]:
    """For each kind of input: the furthest and the nearest day that a stage reads, counted back."""
    settings = pipeline.settings
    if stage == "travel_model":
        return {"trips": (28, 1)}
    if stage == "simulator":
        return {"outcomes": days_back(stage, settings)}
    if stage == "reserve":
        window = days_back("preference_model", settings)[0] + settings.reserve_days, 1
    elif stage in (*TENSOR_STAGES, "preference_model", "prediction_quality"):
        window = days_back(stage, settings)
    else:
        return {}
    # An outcome becomes history only through its task.
    return dict.fromkeys(["checkins", *(["outcomes"] if pipeline.sources.has_tasks else [])], window)
