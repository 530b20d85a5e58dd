"""All settings of a workspace, as they stand in its `pta.toml`."""

import re

from pydantic import Field, field_validator

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.clock import zone
from pta_pipeline.base.settings_group import SettingsGroup
from pta_pipeline.evaluation.paper.settings import ReproductionSettings
from pta_pipeline.ingest.settings import IngestSettings
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.preferences.settings import PreferenceSettings


class OperationSettings(SettingsGroup):
    live: bool | None = Field(
        None,
        description="Whether the nightly fit and the dispatch schedule start switched on. Unset, they do "
        "while the workspace has tasks from the last seven days.",
    )
    max_dispatch_delay_s: float = Field(
        180, gt=0, le=3600, description="A scheduled dispatch that is later than this makes no offers."
    )
    inbox_quiet_s: float = Field(
        5, ge=0, le=3600, description="How long a file in the inbox must lie unchanged before it is read."
    )
    inbox_keep_days: float = Field(7, ge=0, description="How long ingested files stay in `inbox/done`.")
    warn_reject_share: float = Field(
        0.05, ge=0, le=1, description="The `reject_rate` check fails past this share of a file's rows."
    )
    cluster: bool = Field(
        False, description="Keep Dagster's history in Postgres, and leave its runs to `pta worker`."
    )
    ui_hosts: tuple[str, ...] = Field(
        (),
        description="Further names that the UI answers to, such as a proxy's: `NAME` or `NAME:PORT`.",
    )

    @field_validator("ui_hosts", mode="before")
    @classmethod
    def _one_or_many(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names

    @field_validator("ui_hosts")
    @classmethod
    def _bare_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"([\w.-]+|\[[\da-fA-F:.]+\])(:\d{1,5})?", name, re.ASCII) for name in names):
            raise ValueError('Write each as "pta.example.com" or "pta.example.com:8443"')
        return tuple(name.lower() for name in names)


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
