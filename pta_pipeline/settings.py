"""All settings of a workspace, as they stand in its `pta.toml`."""

from pydantic import Field, field_validator

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.clock import zone
from pta_pipeline.evaluation.settings import ReproductionSettings
from pta_pipeline.ingest.settings import IngestSettings
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.operation_settings import OperationSettings
from pta_pipeline.preferences.settings import PreferenceSettings


class Settings(
    OperationSettings,
    ReproductionSettings,
    MarketSettings,
    AssignmentSettings,
    PreferenceSettings,
    IngestSettings,
):
    timezone: str | None = Field(None, description="The workspace's IANA zone, fixed by the first ingest.")
    model: str = Field("blend", description="The preference model.")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return None if name is None else zone(name).key
