"""Ingested data. These assets are external, so no backfill can widen through their trailing windows."""

from collections.abc import Iterable
from datetime import date, timedelta

import dagster as dg
import polars as pl

from pta_pipeline.ingest.kinds import SHAPES
from pta_pipeline.orchestration.assets.metadata import COLUMN_SCHEMA, PARTITION_ROWS, table_schema
from pta_pipeline.orchestration.assets.names import PLAIN, Names
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.snapshot import Inputs, Kind
from pta_pipeline.workflows.inbox import Receipt

_DESCRIPTIONS: dict[Kind, str] = {
    "checkins": "Who was at which venue when: one row per worker, venue and time.",
    "workers": "A platform's shifts.",
    "tasks": "A platform's tasks; a later row updates an earlier one.",
    "outcomes": "Workers' answers to offers. Completed ones become history.",
    "positions": "Where workers were, and when they went offline.",
    "trips": "Journeys that were made, with how long they took.",
}
# Those that the market reads.
FEEDS = ("workers", "tasks", "outcomes", "positions")
_CHECK = "reject_rate"
_VERSION_TAG = "dagster/data_version"
_NO_ROWS = "empty"


def input_assets(calendar: Calendar, names: Names) -> list[dg.AssetSpec]:
    return [
        dg.AssetSpec(
            names.key(kind),
            description=description,
            group_name=names("history" if kind == "checkins" else "feeds"),
            partitions_def=calendar.days,
            kinds={"duckdb"},
            metadata={COLUMN_SCHEMA: table_schema(SHAPES[kind].schema)},
        )
        for kind, description in _DESCRIPTIONS.items()
    ]


def input_checks(folder: Folder, names: Names) -> list[dg.AssetChecksDefinition]:
    return [_input_check(folder, kind, names) for kind in _DESCRIPTIONS]


def _input_check(folder: Folder, kind: Kind, names: Names) -> dg.AssetChecksDefinition:
    description = "No file from the last 24 hours of ingests had more than warn_reject_share rejected."

    @dg.asset_check(asset=names.key(kind), name=_CHECK, description=description)
    def check() -> dg.AssetCheckResult:
        with folder.reading():
            found = _reject_rate(folder, Inputs(folder), kind, names)
        return dg.AssetCheckResult(
            passed=found.passed,
            severity=found.severity,
            description=found.description,
            metadata=found.metadata,
        )

    return check


def _reject_rate(folder: Folder, inputs: Inputs, kind: Kind, names: Names) -> dg.AssetCheckEvaluation:
    at = pl.col("ingested_at")
    files = inputs.latest_sources(kind).filter(pl.col("rows") > 0).filter(at > at.max() - timedelta(1))
    shares = [(row["rejects"] / row["rows"], row["file"]) for row in files.iter_rows(named=True)]
    share, file = max(shares, default=(0.0, None))
    return dg.AssetCheckEvaluation(
        names.key(kind),
        _CHECK,
        passed=share <= folder.settings().warn_reject_share,
        severity=dg.AssetCheckSeverity.WARN,
        description=f"{share:.1%} of {file} was rejected; see the view `rejects`." if share else None,
        metadata={"reject_share": share, "rejects": int(files["rejects"].sum()), "files": len(files)},
    )


def report_inputs(folder: Folder, instance: dg.DagsterInstance, names: Names = PLAIN) -> int:
    """Tell Dagster of each day whose rows have changed, as `pta ingest` does not. Returns how many."""
    reported = 0
    with folder.lock("reported_inputs"), folder.reading():
        inputs = Inputs(folder)
        for kind in _DESCRIPTIONS:
            known = _reported_versions(instance, key := names.key(kind))
            # A day that has lost all its rows has changed too.
            days = sorted({*inputs.days(kind), *map(date.fromisoformat, known)})
            versions = {day: inputs.digest(kind, day, day) or _NO_ROWS for day in days}
            changed = [day for day in days if versions[day] != known.get(str(day))]
            for day in changed:
                rows = {
                    PARTITION_ROWS: inputs.row_count(kind, day),
                    "dagster/row_count": inputs.row_count(kind),
                }
                # Dagster judges staleness by observations, and shows partitions by materializations.
                for event in (dg.AssetObservation, dg.AssetMaterialization):
                    instance.report_runless_asset_event(
                        event(key, partition=str(day), metadata=rows, tags={_VERSION_TAG: versions[day]})
                    )
            if changed:
                instance.report_runless_asset_event(_reject_rate(folder, inputs, kind, names))
            reported += len(changed)
    return reported


def _reported_versions(instance: dg.DagsterInstance, key: dg.AssetKey) -> dict[str, str]:
    tags_of_day = instance.event_log_storage.get_latest_tags_by_partition(
        key, dg.DagsterEventType.ASSET_MATERIALIZATION, [_VERSION_TAG]
    )
    return {day: tags[_VERSION_TAG] for day, tags in tags_of_day.items()}


def log_receipts(log: dg.DagsterLogManager, receipts: Iterable[Receipt]) -> list[Receipt]:
    """Returns those of the files that were set aside."""
    set_aside = []
    for receipt in receipts:
        (log.error if receipt.is_set_aside else log.info)(receipt.text)
        set_aside += [receipt] if receipt.is_set_aside else []
    return set_aside
