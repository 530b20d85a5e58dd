"""The base of each package's group of settings."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pta_pipeline.errors import UsageError, unknown_name


class SettingsGroup(BaseModel):
    """Names are flat and unique across groups. A field's description is its line in the reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def checked(cls, values: Mapping[str, object]) -> Self:
        """Validate, naming the first setting that is wrong."""
        for name in values:
            if name not in cls.model_fields:
                raise unknown_name("setting", name, cls.model_fields)
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
            where = f"Setting {fault['loc'][0]} = {fault['input']!r}" if fault["loc"] else "Settings"
            raise UsageError(f"{where}: {cause}.") from None


class ClockSettings(SettingsGroup):
    hours: Literal["workspace", "local"] = Field(
        "workspace",
        description="Whether the hour of a row is that of the workspace's zone, or of where it lies.",
    )
