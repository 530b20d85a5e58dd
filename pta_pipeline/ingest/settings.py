"""Settings for reading users' files."""

from pta_pipeline.settings_group import SettingsGroup


class IngestSettings(SettingsGroup):
    pass
