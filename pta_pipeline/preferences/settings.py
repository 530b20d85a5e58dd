"""Settings of the preference models."""

from pydantic import Field

from pta_pipeline.settings_group import SettingsGroup


class PreferenceSettings(SettingsGroup):
    history_weeks: int = Field(4, ge=1, le=52, description="Weeks of history before the most recent day.")
    seed: int = Field(0, ge=0, description="Seeds the fit.")
