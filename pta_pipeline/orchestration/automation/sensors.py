"""The sensors: for the inbox, for the settings, and for what happened behind Dagster's back."""

import time
from functools import partial
from hashlib import sha256

import dagster as dg

from pta_pipeline.orchestration.assets.inputs import log_receipts, report_inputs
from pta_pipeline.orchestration.assets.names import Names
from pta_pipeline.orchestration.assets.resources import dead_run_ids
from pta_pipeline.orchestration.automation.run_tags import urgent
from pta_pipeline.orchestration.unattended import settings_fault
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inbox import Inbox
from pta_pipeline.workflows.inbox import has_ready_files, ingest_inbox, obstacle

_JOB = "ingest"
# How long a run that has not ended, or that could not finish its file, keeps the next from starting.
_PATIENCE_S = 60
_REMINDER_S = 3600


def ingest_job(folder: Folder, settings: Settings, names: Names) -> dg.JobDefinition:
    # The resource holds the lock by which a crash is noticed.
    @dg.op(name=names("ingest_ready_files"), required_resource_keys={names("workspace")})
    def ingest_ready_files(context: dg.OpExecutionContext) -> None:
        set_aside = log_receipts(context.log, ingest_inbox(folder))
        report_inputs(folder, context.instance, names)
        if set_aside:
            raise dg.Failure("\n".join(receipt.text for receipt in set_aside))

    description = "Ingest the files in the inbox. It fails if one was set aside."

    @dg.job(
        name=names(_JOB),
        description=description,
        run_tags=urgent(1, folder, settings),
        executor_def=dg.in_process_executor,
    )
    def ingest() -> None:
        ingest_ready_files()

    return ingest


def inbox_sensor(folder: Folder, names: Names, interval_s: int) -> dg.SensorDefinition:
    @dg.sensor(
        name=names("inbox"),
        job_name=names(_JOB),
        description=f"Ingests the files dropped into {folder.inbox}.",
        minimum_interval_seconds=interval_s,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def inbox(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        if not has_ready_files(folder):
            return dg.SkipReason("No file is ready.")
        if cause := obstacle(folder):
            return dg.SkipReason(cause)
        for last in context.instance.get_run_records(dg.RunsFilter(job_name=names(_JOB)), limit=1):
            is_recent = time.time() - last.create_timestamp.timestamp() < _PATIENCE_S
            if is_recent and (not last.dagster_run.is_finished or Inbox(folder).taken()):
                return dg.SkipReason("Waiting for the last ingest.")
        return dg.RunRequest()

    return inbox


def settings_sensor(folder: Folder, settings: Settings, names: Names, interval_s: int) -> dg.SensorDefinition:
    @dg.op(name=names("read_settings"))
    def read_settings() -> None:
        if fault := settings_fault(folder):
            raise dg.Failure(fault)

    @dg.job(
        name=names("check_settings"),
        description="Fails while pta.toml is wrong.",
        run_tags=urgent(1, folder, settings),
        executor_def=dg.in_process_executor,
    )
    def check_settings() -> None:
        read_settings()

    @dg.sensor(
        name=names("wrong_settings"),
        job=check_settings,
        minimum_interval_seconds=interval_s,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def wrong_settings(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fails a run when pta.toml goes wrong and hourly after that, since all else goes on."""
        fault = settings_fault(folder)
        state = sha256(f"{fault} {time.time() // _REMINDER_S}".encode(errors="replace")).hexdigest()
        is_news = state != context.cursor
        context.update_cursor(state)
        return dg.RunRequest() if fault and is_news else dg.SkipReason(fault or "pta.toml is sound.")

    return wrong_settings


def watching_sensors(folder: Folder, names: Names, interval_s: int) -> list[dg.SensorDefinition]:
    sensor = partial(
        dg.sensor, minimum_interval_seconds=interval_s, default_status=dg.DefaultSensorStatus.RUNNING
    )

    @sensor(name=names("changed_inputs"))
    def changed_inputs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Shows what `pta ingest`, `pta remove` and `pta forget` have changed."""
        changed = report_inputs(folder, context.instance, names)
        return dg.SkipReason(f"{changed:,} days of input have changed.")

    @sensor(name=names("crashed_runs"))
    def crashed_runs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Fails a run whose process is gone, so that it is retried. No launcher notices a lost machine."""
        failed = 0
        for run_id in dead_run_ids(folder):
            if (run := context.instance.get_run_by_id(run_id)) and not run.is_finished:
                context.instance.report_run_failed(run, "The run's process died. What it stored is intact.")
                failed += 1
        return dg.SkipReason(f"{failed} runs have crashed.")

    return [changed_inputs, crashed_runs]
