"""Settings of the market."""

from datetime import date
from typing import Literal

from pydantic import Field, field_validator

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.settings_group import ClockSettings
from pta_pipeline.travel.settings import TravelSettings


class MarketSettings(TravelSettings, AssignmentSettings, ClockSettings):
    market: Literal["auto", "checkins", "feeds"] = Field(
        "auto", description="Where workers and tasks come from. `auto` is `feeds` once a workspace has tasks."
    )
    instance_minutes: int = Field(10, ge=1, le=60, description="Length of a time instance; divides 60.")
    valid_hours: float = Field(1.0, gt=0, le=24, description="How long a task made from check-ins is open.")
    exclude_visited: bool = Field(
        True,
        description="The own-venue rule: send nobody to a venue where they checked in earlier that day.",
    )
    replay_start: date | None = Field(
        None,
        description="The day on which a replay of the feeds starts afresh. Unset, a replay goes back to the "
        "last midnight that no shift or task crossed.",
    )
    offer_timeout_minutes: float | None = Field(
        None,
        gt=0,
        le=100_000,
        description="An offer unanswered for this long is `ignored`. Unset, it stands.",
    )
    rest_after_ignored: int = Field(
        3, ge=1, description="A worker who has ignored this many offers in a row is rested until heard from."
    )
    overrun_minutes: float = Field(
        60.0, ge=0, le=100_000, description="How long past its planned end an accepted job holds its worker."
    )
    max_shift_hours: float = Field(
        12.0, gt=0, le=168, description="How long a shift with an empty `online_until` lasts."
    )
    answers: Literal["recorded", "simulated"] = Field(
        "recorded",
        description="Whether a replay of the feeds knows only real answers, or simulates them all.",
    )
    reserve_days: int = Field(
        7, ge=1, le=56, description="How many earlier days `selective` tries its candidate reserves on."
    )

    @field_validator("instance_minutes")
    @classmethod
    def _divides_an_hour(cls, minutes: int) -> int:
        if 60 % minutes:
            raise ValueError("must divide 60")
        return minutes
