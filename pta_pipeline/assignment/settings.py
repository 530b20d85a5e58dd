"""Settings of one instance's assignment."""

from typing import Literal

from pydantic import Field

from pta_pipeline.base.settings_group import SettingsGroup


class AssignmentSettings(SettingsGroup):
    algorithm: str = Field("pta", description="How workers are matched to tasks.")
    radius_km: float = Field(5.0, gt=0, description="How far a worker goes, unless their own row says.")
    speed_kmh: float = Field(30.0, gt=0, description="How fast a worker travels, unless their own row says.")
    travel_overhead_minutes: float = Field(
        0.0,
        ge=0,
        le=1440,
        description="Added to every trip in the feeds, for parking and the like, until `trips` teach it.",
    )
    service_minutes: float = Field(
        0.0, ge=0, le=100_000, description="The time on site of a task in the feeds that states none."
    )
    offer_ahead_minutes: float = Field(
        60.0, ge=0, description="A task is not offered longer than this before its `ready_at`."
    )
    shift_covers: Literal["decision", "start", "end"] = Field(
        "decision",
        description="What must fall within a worker's shift: the decision, a job's start, or its end.",
    )
    max_jobs: int = Field(
        1,
        ge=1,
        le=1000,
        description="The unfinished jobs that a worker may hold under `soonest` and `routes`, unless their "
        "own row says.",
    )
    preference_minutes: float = Field(
        10.0, ge=0, le=1440, description="The travel that a preference of 1 is worth to `routes`."
    )
    reserve: float | None = Field(
        None,
        ge=0,
        le=1,
        description="`selective` makes no offer worth less than this. Unset, it is chosen from earlier days.",
    )
    travel_penalty_per_km: float = Field(
        0.0, ge=0, le=1, description="`selective` lowers an offer's value by this for each kilometre."
    )
    urgency_bonus: float = Field(
        0.0,
        ge=0,
        le=1,
        description="`selective` raises an offer's value by this times the share of the task's life gone by.",
    )
    workload_penalty: float = Field(
        0.0,
        ge=0,
        le=1,
        description="For each task that a worker has had that day, `selective` lowers an offer's value "
        "by this, and `soonest` counts this many hours of delay.",
    )
    last_chance_minutes: float = Field(
        0.0,
        ge=0,
        description="If above 0, `selective` lets a task take anyone eligible once it expires within this "
        "many minutes, or by the next decision.",
    )
    exploration: float = Field(
        0.0,
        ge=0,
        le=1,
        description="With `acceptance`, the most that is added to an offer's chance so that new and changed "
        "workers get asked.",
    )
    tie_seed: int = Field(
        0, ge=0, lt=2**63, description="Seeds the hash by which `mcta` chooses its pairs, and `exploration`."
    )
