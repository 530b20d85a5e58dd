"""The sensor that watches the inbox, and the job that it starts."""

import time
from collections.abc import Iterable

import dagster as dg

from pta_pipeline.orchestration.input_assets import report_inputs
from pta_pipeline.orchestration.resources import RunWorkspace
from pta_pipeline.orchestration.run_tags import urgent
from pta_pipeline.pipeline.inbox import Receipt, has_ready_files, ingest_inbox, obstacle
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inbox import Inbox

_JOB = "ingest"
# How long a run that has not ended, or that could not finish its file, keeps the next from starting.
_PATIENCE_S = 60


def log_receipts(log: dg.DagsterLogManager, receipts: Iterable[Receipt]) -> list[Receipt]:
    """Returns those of the files that were set aside."""
    set_aside = []
    for receipt in receipts:
        (log.error if receipt.is_set_aside else log.info)(receipt.text)
        set_aside += [receipt] if receipt.is_set_aside else []
    return set_aside


@dg.op
def ingest_ready_files(context: dg.OpExecutionContext, workspace: dg.ResourceParam[RunWorkspace]) -> None:
    set_aside = log_receipts(context.log, ingest_inbox(workspace.folder))
    report_inputs(workspace.folder, context.instance)
    if set_aside:
        raise dg.Failure("\n".join(receipt.text for receipt in set_aside))


def ingest_job(settings: Settings) -> dg.JobDefinition:
    description = "Ingest the files in the inbox. It fails if one was set aside."

    @dg.job(name=_JOB, description=description, run_tags=urgent(1, settings))
    def ingest() -> None:
        ingest_ready_files()

    return ingest


def inbox_sensor(folder: Folder) -> dg.SensorDefinition:
    @dg.sensor(
        job_name=_JOB,
        description=f"Ingests the files dropped into {folder.inbox}.",
        minimum_interval_seconds=10,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def inbox(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        if not has_ready_files(folder):
            return dg.SkipReason("No file is ready.")
        if cause := obstacle(folder):
            return dg.SkipReason(cause)
        for last in context.instance.get_run_records(dg.RunsFilter(job_name=_JOB), limit=1):
            is_recent = time.time() - last.create_timestamp.timestamp() < _PATIENCE_S
            if is_recent and (not last.dagster_run.is_finished or Inbox(folder).taken()):
                return dg.SkipReason("Waiting for the last ingest.")
        return dg.RunRequest()

    return inbox
