"""Ingested data. These assets are external, so no backfill can widen through their trailing windows."""

import dagster as dg

from pta_pipeline.orchestration.partitions import Calendar

_DESCRIPTIONS = {
    "checkins": "Who was at which venue when: one row per worker, venue and time.",
    "workers": "A platform's shifts and position reports.",
    "tasks": "A platform's tasks; a later row updates an earlier one.",
    "outcomes": "Offers completed or declined. Completed ones become history.",
}


def input_assets(calendar: Calendar) -> list[dg.AssetSpec]:
    return [
        dg.AssetSpec(
            kind, description=description, group_name="inputs", partitions_def=calendar.days, kinds={"duckdb"}
        )
        for kind, description in _DESCRIPTIONS.items()
    ]
