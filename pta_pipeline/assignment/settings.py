"""Settings of one instance's assignment."""

from pydantic import Field

from pta_pipeline.settings_group import SettingsGroup


class AssignmentSettings(SettingsGroup):
    algorithm: str = Field("pta", description="How workers are matched to tasks.")
    radius_km: float = Field(5.0, gt=0, description="How far a worker goes, unless their own row says.")
    speed_kmh: float = Field(30.0, gt=0, description="How fast a worker travels, unless their own row says.")
    reserve: float | None = Field(
        None,
        ge=0,
        le=1,
        description="`selective` makes no offer worth less than this. Unset, it is chosen from earlier days.",
    )
