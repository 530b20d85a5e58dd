"""All settings of a workspace, as they stand in its `pta.toml`."""

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import Field, TypeAdapter, ValidationError, field_serializer, field_validator

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.clock import zone
from pta_pipeline.base.settings_group import SettingsGroup
from pta_pipeline.base.web_address import is_web_address
from pta_pipeline.errors import UsageError, unknown_name
from pta_pipeline.evaluation.paper.settings import ReproductionSettings
from pta_pipeline.ingest.kinds import FileKind, Kind
from pta_pipeline.ingest.options import Box, IngestOptions
from pta_pipeline.ingest.settings import IngestSettings
from pta_pipeline.market.settings import MarketSettings
from pta_pipeline.preferences.settings import PreferenceSettings

_READING_OPTIONS = [
    each.name for each in fields(IngestOptions) if each.name not in ("kind", "timezone", "dry_run", "save")
]
# They may hold secrets, and no result depends on them.
_UNRECORDED = ("webhook_url", "sources", "reading")


class DatabaseSource(SettingsGroup):
    """A section `[sources.NAME]`."""

    kind: FileKind
    query: str = Field(pattern=r"\S")
    changed_column: str = Field(pattern=r"\S")
    url_env: str = "PTA_DATABASE_URL"

    @field_validator("url_env")
    @classmethod
    def _is_a_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise ValueError("It is the name of an environment variable, which in turn holds the URL")
        return name


class OperationSettings(SettingsGroup):
    live: bool | None = Field(
        None,
        description="Whether the nightly fit and the dispatch schedule start switched on. Unset, they do "
        "while the workspace has tasks from the last seven days.",
    )
    paused: bool = Field(
        False, description="Make no new offers. Answers, time-outs and revocations go on as usual."
    )
    max_dispatch_delay_s: float = Field(
        180, gt=0, le=3600, description="A scheduled dispatch that is later than this makes no offers."
    )
    inbox_quiet_s: float = Field(
        5, ge=0, le=3600, description="How long a file in the inbox must lie unchanged before it is read."
    )
    inbox_keep_days: float = Field(7, ge=0, description="How long ingested files stay in `inbox/done`.")
    keep_positions_days: float | None = Field(
        None, ge=1, description="Positions older than this are deleted. Unset, all are kept."
    )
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
    webhook_url: str | None = Field(
        None, repr=False, description="Where each decision's offers are [posted](platform.md#the-webhook)."
    )
    webhook_timeout_s: float = Field(10, gt=0, le=120, description="How long one post may take.")
    sources: dict[str, DatabaseSource] = Field(
        {},
        repr=False,
        description="The [queries](databases.md) to poll before each decision.",
    )
    database_timeout_s: float = Field(
        15, gt=0, le=3600, description="How long a database may take to connect, or to send further rows."
    )
    late_commit_s: float = Field(
        600,
        ge=0,
        description="How long after taking its `changed_column` a row may commit and still be found.",
    )
    max_source_age_minutes: float = Field(
        30, ge=0, description="No offers are made while a source has been out of reach for longer than this."
    )
    reading: dict[FileKind, dict[str, Any]] = Field(
        {},
        description="By kind, [how to read](inputs.md#your-own-headers) its files and its sources.",
    )
    max_quiet_hours: dict[Kind, Annotated[float, Field(gt=0)]] = Field(
        {"tasks": 12, "positions": 12, "workers": 24, "outcomes": 24},
        description="The `feeds` check fails when one of these kinds, if in use, has no news for so long.",
    )
    max_delivery_lag_minutes: float = Field(
        5, ge=0, description="The `delivery` check fails when an event has waited longer for the webhook."
    )
    max_model_age_days: int = Field(
        1, ge=0, description="The `model` check fails when the last decision's model is older."
    )

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @classmethod
    def checked(cls, values: Mapping[str, object]) -> Self:
        """The usual message quotes the wrong value, which here may hold a password."""
        url = values.get("webhook_url")
        if url not in (None, "") and not (isinstance(url, str) and is_web_address(url)):
            raise UsageError(
                "webhook_url must look like https://host/path, with any special characters percent-encoded."
            )
        for group in ("sources", "reading"):
            sections = values.get(group, {})
            if not (isinstance(sections, dict) and all(isinstance(each, dict) for each in sections.values())):
                raise UsageError(
                    f"Write {group} as sections, such as [{group}.tasks], after all other settings."
                )
            for name, section in sections.items():
                try:
                    _check_section(group, name, section)
                except ValidationError as error:
                    fault = error.errors()[0]
                    cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
                    raise UsageError(
                        ": ".join([f"[{group}.{name}]", *map(str, fault["loc"][:1]), f"{cause}."])
                    ) from None
                except UsageError as error:
                    raise UsageError(f"[{group}.{name}]: {error}") from None
        return super().checked(values)

    @field_serializer(*_UNRECORDED, when_used="json")
    def _as_if_unset(self, value: object) -> dict[str, Any] | None:
        """JSON is what the ledger, the scenarios and the reports keep."""
        return {} if isinstance(value, dict) else None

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

    def reading_options(self, kind: str, root: Path) -> IngestOptions:
        """For rows of this kind that come unattended. Relative paths start at `root`."""
        sections = {str(name): section for name, section in self.reading.items()}
        options = _reading_options(kind, sections.get(kind, {}), root)
        return replace(options, timezone=self.timezone) if options.query else options

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return None if name is None else zone(name).key


def _check_section(group: str, name: str, section: Mapping[str, Any]) -> None:
    known = _READING_OPTIONS if group == "reading" else list(DatabaseSource.model_fields)
    for key in section:
        if key not in known and key in Settings.model_fields:
            raise UsageError(f"{key} does not belong here. Move it above the first section.")
        if key not in known:
            raise unknown_name("option", key, known)
    if group == "reading":
        if name not in get_args(FileKind):
            raise unknown_name("kind", name, get_args(FileKind))
        _reading_options(name, section, Path())
    elif re.fullmatch(r"[\w-]{1,60}", name, re.ASCII):
        DatabaseSource.model_validate(section)
    else:
        raise UsageError("A source's name is 1 to 60 letters, digits, - or _.")


def _reading_options(kind: str, section: Mapping[str, Any], root: Path) -> IngestOptions:
    values = {**section, "kind": kind}
    if box := values.get("bbox"):
        values["bbox"] = Box.parse(",".join(map(str, box)) if isinstance(box, list) else str(box))
    if isinstance(columns := values.get("columns"), dict):
        values["columns"] = {field: str(header) for field, header in columns.items()}
    values |= {name: root / str(values[name]) for name in ("venues", "category_tree") if name in values}
    options = TypeAdapter(IngestOptions).validate_python(values)
    if not 0 <= (options.max_reject_share or 0) <= 1 or options.category_level < 1:
        raise UsageError("max_reject_share is from 0 to 1, and category_level is 1 or more.")
    return options
