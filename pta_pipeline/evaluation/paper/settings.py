"""Settings of `pta reproduce`."""

from typing import Self

from pydantic import Field, model_validator

from pta_pipeline.base.settings_group import SettingsGroup


class ReproductionSettings(SettingsGroup):
    reproduce_from_hour: int = Field(
        10, ge=0, le=23, description="The local hour at which `pta reproduce` starts each day's market."
    )
    reproduce_to_hour: int = Field(14, ge=1, le=24, description="The local hour at which it ends it.")
    reproduce_seeds: int = Field(
        3, ge=1, le=100, description="How many seeds, from `seed` on, hide entries and sample tasks."
    )

    @model_validator(mode="after")
    def _hours_in_order(self) -> Self:
        if self.reproduce_from_hour >= self.reproduce_to_hour:
            raise ValueError("reproduce_from_hour must be before reproduce_to_hour")
        return self
