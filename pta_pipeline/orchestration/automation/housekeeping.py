"""What keeps a workspace that runs for years from growing without end."""

from collections.abc import Collection
from datetime import UTC, datetime

import dagster as dg

from pta_pipeline.base.plural import counted
from pta_pipeline.orchestration.assets.names import PLAIN, Names
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.orchestration.automation.pruning import prune_runs, prune_ticks
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.old_positions import delete_old_positions

_INTERVAL_S = 300


def housekeeping_sensors(
    folder: Folder, calendar: Calendar, names: Names, others: Collection[str]
) -> list[dg.SensorDefinition]:
    """`others` names the workspace's other sensors, and its schedules."""
    status, ours = dg.DefaultSensorStatus.RUNNING, {*others, names("old_history"), names("old_positions")}

    @dg.sensor(name=names("old_history"), minimum_interval_seconds=_INTERVAL_S, default_status=status)
    def old_history(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Deletes this workspace's routine runs and ticks: successes after three days, failures after 30."""
        now = datetime.now(UTC)
        if origin := context.code_location_origin:
            prune_ticks(context.instance, origin.location_name, ours, now)
        count = prune_runs(context.instance, folder, names, calendar.first_dispatched or calendar.first, now)
        return dg.SkipReason(f"Deleted {counted(count, 'old record')}.")

    @dg.sensor(name=names("old_positions"), minimum_interval_seconds=_INTERVAL_S, default_status=status)
    def old_positions() -> dg.SkipReason:
        """Deletes the positions that are older than keep_positions_days, if that is set."""
        return dg.SkipReason(f"Deleted {counted(_delete_positions(folder), 'position')}.")

    return [old_history, old_positions]


def keep_house(folder: Folder, instance: dg.DagsterInstance) -> None:
    """What the sensors do, as often, for a workspace that is dispatched by command and has no daemon."""
    mark, now = folder.dagster_home / "housekept", datetime.now(UTC)
    if mark.exists() and 0 <= now.timestamp() - mark.stat().st_mtime < _INTERVAL_S:
        return
    mark.touch()
    with folder.reading():
        calendar = Calendar.of(Sources(folder), folder.settings())
    prune_runs(instance, folder, PLAIN, calendar.first_dispatched or calendar.first, now)
    _delete_positions(folder)


def _delete_positions(folder: Folder) -> int:
    """Behind a long ingest it would hold up the other sensors, so it leaves that turn out."""
    if (settings := folder.settings()).keep_positions_days is None:
        return 0
    with folder.lock("inputs", wait=False) as is_free:
        pass
    return delete_old_positions(folder, settings) if is_free else 0
