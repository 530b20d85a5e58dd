"""Settings of the preference models."""

from typing import Literal

from pydantic import Field

from pta_pipeline.base.settings_group import ClockSettings

Loss = Literal["zeros", "observed"]


class PreferenceSettings(ClockSettings):
    history_weeks: int = Field(4, ge=1, le=52, description="Weeks of history before the most recent day.")
    blend_history_weeks: int = Field(
        12,
        ge=1,
        le=52,
        description="Weeks of history for `blend` and `acceptance`, which gain from more than the others.",
    )
    seed: int = Field(0, ge=0, description="Seeds the fit.")
    loss: Loss = Field(
        "zeros",
        description="Whether a tensor fit counts missing entries as `zeros` or sees `observed` ones only.",
    )
    solver: Literal["block", "gradient"] = Field(
        "block", description="Closed-form `block` updates, or the paper's `gradient` descent."
    )
    worker_rank: int | None = Field(
        None, ge=1, le=64, description="Latent factors per worker. Unset: 20, or 1 under the observed loss."
    )
    category_rank: int | None = Field(
        None,
        ge=1,
        le=48,
        description="Latent factors per category and per time slot. Unset: 20, or 2 under the observed loss.",
    )
    lambda_time: float = Field(0.01, ge=0, le=1e6, description="λ1, the weight of the time context Y.")
    lambda_category: float = Field(
        0.01, ge=0, le=1e6, description="λ2, the weight of the category context Z."
    )
    lambda_ridge: float = Field(
        0.01, ge=1e-8, le=1e6, description="λ3, the penalty on the size of all factors."
    )
    max_iterations: int = Field(500, ge=1, description="A tensor fit stops after this many iterations.")
    tolerance: float = Field(
        1e-4,
        ge=0,
        lt=1,
        description="A tensor fit has converged once an iteration gains less than this share.",
    )
    raw_time_context: bool = Field(False, description="Fit Y as raw counts instead of shares of each slot.")
    category_features: str | None = Field(
        None, description="A CSV or Parquet file with a `category` column and numeric features to add to Z."
    )
