"""Settings for reading users' files."""

from typing import Literal

from pydantic import Field

from pta_pipeline.base.settings_group import SettingsGroup


class IngestSettings(SettingsGroup):
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None,
        description="Whether 03/04/12 starts with the day, month or year. Unset, each file must show which.",
    )
    max_reject_share: float = Field(
        0.5, ge=0, le=1, description="An ingest fails if more than this share of a file's rows is rejected."
    )
    venue_match_m: float = Field(
        100, gt=0, le=5000, description="How far a check-in without a venue id may be from its venue."
    )
