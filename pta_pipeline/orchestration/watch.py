"""Sensors that tell Dagster what happened behind its back."""

import dagster as dg

from pta_pipeline.orchestration.input_assets import report_inputs
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.run_locks import dead_runs


def watching_sensors(folder: Folder) -> list[dg.SensorDefinition]:
    sensor = dg.sensor(minimum_interval_seconds=15, default_status=dg.DefaultSensorStatus.RUNNING)

    @sensor
    def changed_inputs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Shows what `pta ingest`, `pta remove` and `pta forget` have changed."""
        return dg.SkipReason(f"{report_inputs(folder, context.instance):,} days of input have changed.")

    @sensor
    def crashed_runs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Fails a run whose process is gone, so that it is retried. No launcher notices a lost machine."""
        failed = 0
        for run_id in dead_runs(folder):
            if (run := context.instance.get_run_by_id(run_id)) and not run.is_finished:
                context.instance.report_run_failed(run, "The run's process died. What it stored is intact.")
                failed += 1
        return dg.SkipReason(f"{failed} runs have crashed.")

    return [changed_inputs, crashed_runs]
