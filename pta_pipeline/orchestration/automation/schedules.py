"""The nightly fit and the dispatch of each instance as it ends."""

from datetime import date

import dagster as dg

from pta_pipeline.base.clock import MINUTE_US, instances_between, local_time, to_us
from pta_pipeline.orchestration.assets.dispatches import too_late
from pta_pipeline.orchestration.assets.names import Names
from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.stages.engine import open_pipeline
from pta_pipeline.stages.plan import plan_models
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.platform.health import is_live

# Late enough for the evening's last file to be in, and early enough for the day's first dispatch.
_NIGHTLY = "2 0 * * *"
_OUTGROWN = "The workspace's zone, days or instance_minutes have changed. Reload the code location."


def schedules(
    folder: Folder, calendar: Calendar, names: Names, fitted: list[str], *, live: bool | None
) -> list[dg.ScheduleDefinition]:
    """With `live` as None they are always on, and each tick looks at the workspace as it is by then."""
    status = dg.DefaultScheduleStatus.STOPPED if live is False else dg.DefaultScheduleStatus.RUNNING
    timezone = calendar.timezone

    def calendar_now() -> Calendar | dg.SkipReason:
        with folder.reading():
            sources, settings = Sources(folder), folder.settings()
            found = Calendar.of(sources, settings) if live is None else calendar
            if found.last:
                return dg.SkipReason(
                    f"The data ends on {found.last}. Feed the workspace, or set live = true."
                )
            if not (sources.span() or settings.sources):
                return dg.SkipReason("The workspace has no data yet.")
            if live is None and not is_live(sources.inputs, settings):
                return dg.SkipReason("Not live: pta.toml says so, or no task was published in seven days.")
        return found

    @dg.schedule(
        _NIGHTLY,
        name=names("nightly_fit"),
        job_name=names("fit"),
        execution_timezone=timezone,
        default_status=status,
    )
    def nightly_fit(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fits the new day's model."""
        if isinstance(now := calendar_now(), dg.SkipReason):
            return now
        if not calendar.serves(now):
            return dg.SkipReason(f"{_OUTGROWN} Until then, dispatch fits the model.")
        day = local_time(to_us(context.scheduled_execution_time), timezone).date()
        if not (stages := [stage for stage in _stages_to_fit(folder, day) if stage in fitted]):
            return dg.SkipReason(f"The model for {day} is current.")
        return dg.RunRequest(partition_key=str(day), asset_selection=list(map(names.key, stages)))

    @dg.schedule(
        calendar.instance_cron,
        name=names("dispatch_each_instance"),
        job_name=names("dispatch"),
        execution_timezone=timezone,
        default_status=status,
    )
    def dispatch_each_instance(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Decides the instance that has just ended. Those missed during downtime stay undecided."""
        decision_us, minutes = to_us(context.scheduled_execution_time), calendar.instance_minutes
        if cause := too_late(decision_us, folder.settings()):
            return dg.SkipReason(cause)
        if isinstance(now := calendar_now(), dg.SkipReason):
            return now
        if not calendar.serves(now):
            return dg.SkipReason(f"{_OUTGROWN} Until then, {names('dispatch_until_reloaded')} decides.")
        instance = instances_between(decision_us - minutes * MINUTE_US, decision_us, timezone, minutes)[-1]
        if instance.day < (now.first_dispatched or now.first):
            return dg.SkipReason("The data begins after this instance.")
        return dg.RunRequest(
            partition_key=calendar.key_of(instance),
            run_config={"ops": {names.step("dispatches"): {"config": {"fit": False, "scheduled": True}}}},
        )

    @dg.schedule(
        "* * * * *",
        name=names("dispatch_until_reloaded"),
        job_name=names("dispatch_latest"),
        default_status=status,
    )
    def dispatch_until_reloaded(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Keeps offers going out while the partitions that were loaded do not fit the workspace."""
        if isinstance(now := calendar_now(), dg.SkipReason):
            return now
        if calendar.serves(now):
            return dg.SkipReason("The partitions fit the workspace.")
        if local_time(to_us(context.scheduled_execution_time), now.timezone).minute % now.instance_minutes:
            return dg.SkipReason("No instance ends now.")
        context.log.warning(_OUTGROWN)
        return dg.RunRequest()

    return [nightly_fit, dispatch_each_instance, *([dispatch_until_reloaded] if live is None else [])]


def _stages_to_fit(folder: Folder, day: date) -> list[str]:
    """Only what the model of `pta.toml` needs."""
    with open_pipeline(folder, resolve_scenario(folder), stores=False) as pipeline:
        return [
            stage for batch in plan_models(pipeline, [day]) if batch.last == day for stage in batch.stages
        ]
