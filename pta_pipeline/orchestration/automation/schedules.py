"""The nightly fit and the dispatch of each instance as it ends."""

from datetime import date

import dagster as dg

from pta_pipeline.base.clock import MINUTE_US, instances_between, local_time, to_us
from pta_pipeline.orchestration.assets.dispatches import too_late
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.stages.engine import open_pipeline
from pta_pipeline.stages.plan import plan_models
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder

# Late enough for the evening's last file to be in, and early enough for the day's first dispatch.
_NIGHTLY = "2 0 * * *"


def schedules(folder: Folder, calendar: Calendar, *, live: bool) -> list[dg.ScheduleDefinition]:
    status = dg.DefaultScheduleStatus.RUNNING if live else dg.DefaultScheduleStatus.STOPPED
    timezone = calendar.timezone

    @dg.schedule(_NIGHTLY, job_name="fit", execution_timezone=timezone, default_status=status)
    def nightly_fit(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fits the new day's model."""
        day = local_time(to_us(context.scheduled_execution_time), timezone).date()
        return _nothing_to_do(folder, calendar) or _fit_request(folder, day)

    @dg.schedule(
        calendar.instance_cron, job_name="dispatch", execution_timezone=timezone, default_status=status
    )
    def dispatch_each_instance(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Decides the instance that has just ended. Those missed during downtime stay undecided."""
        decision_us, minutes = to_us(context.scheduled_execution_time), calendar.instance_minutes
        if cause := too_late(decision_us, folder.settings()):
            return dg.SkipReason(cause)
        instance = instances_between(decision_us - minutes * MINUTE_US, decision_us, timezone, minutes)[-1]
        if instance.day < (calendar.first_dispatched or calendar.first):
            return dg.SkipReason("The data begins after this instance.")
        return _nothing_to_do(folder, calendar) or dg.RunRequest(
            partition_key=calendar.key_of(instance),
            run_config={"ops": {"dispatches": {"config": {"fit": False, "scheduled": True}}}},
        )

    return [nightly_fit, dispatch_each_instance]


def _nothing_to_do(folder: Folder, calendar: Calendar) -> dg.SkipReason | None:
    if calendar.last:
        return dg.SkipReason(f"The data ends on {calendar.last}. Feed the workspace, or set live = true.")
    with folder.reading():
        return None if Sources(folder).span() else dg.SkipReason("The workspace has no data yet.")


def _fit_request(folder: Folder, day: date) -> dg.RunRequest | dg.SkipReason:
    """Only the assets that the model of `pta.toml` needs."""
    with open_pipeline(folder, resolve_scenario(folder), stores=False) as pipeline:
        batches = plan_models(pipeline, [day])
    stages = [stage for batch in batches if batch.last == day for stage in batch.stages if stage != "market"]
    if not stages:
        return dg.SkipReason(f"The model for {day} is current.")
    return dg.RunRequest(partition_key=str(day), asset_selection=[dg.AssetKey(stage) for stage in stages])
