"""What looks after a platform between decisions: the webhook's backlog, and the checks of health."""

import time
from collections.abc import Iterator

import dagster as dg

from pta_pipeline.orchestration.assets.dispatches import health_evaluations
from pta_pipeline.orchestration.assets.names import Names
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.platform.delivery import deliver, why_no_retry
from pta_pipeline.workflows.platform.health import CHECKS, health

_REMINDER_S = 3600


def delivery_sensor(folder: Folder, names: Names, interval_s: int) -> dg.SensorDefinition:
    @dg.sensor(
        name=names("undelivered_offers"),
        minimum_interval_seconds=interval_s,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def undelivered_offers() -> dg.SkipReason:
        """Posts what the webhook has missed, without waiting for the next decision."""
        if cause := why_no_retry(folder, settings := folder.settings()):
            return dg.SkipReason(cause)
        delivery = deliver(folder, settings)
        return dg.SkipReason(" ".join(filter(None, [delivery.summary(), *delivery.warnings])))

    return undelivered_offers


def health_checks(folder: Folder, names: Names) -> dg.AssetChecksDefinition:
    """Those of `pta status --check`. Decisions and the sensor `health` record them without this step."""
    specs = [
        dg.AssetCheckSpec(name, asset=names.key("dispatches"), description=check.__doc__)
        for name, check in CHECKS.items()
    ]

    @dg.multi_asset_check(name=names("check_health"), specs=specs, can_subset=True)
    def check_health(context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
        found = health(folder)
        for key in context.selected_asset_check_keys:
            passed, detail = found[key.name]
            yield dg.AssetCheckResult(
                asset_key=key.asset_key, check_name=key.name, passed=passed, description=detail
            )

    return check_health


def health_sensor(folder: Folder, names: Names, interval_s: int) -> dg.SensorDefinition:
    @dg.sensor(
        name=names("health"),
        minimum_interval_seconds=max(interval_s, 30),
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def report_health(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Keeps the checks of health on `dispatches` true between decisions, and when none is made."""
        found = health_evaluations(folder, names)
        return dg.SensorResult(asset_events=[each for each in found if not _is_shown(context.instance, each)])

    return report_health


def _is_shown(instance: dg.DagsterInstance, found: dg.AssetCheckEvaluation) -> bool:
    """Whether the UI has this verdict, from the last hour. It hides what precedes a materialization."""
    record = instance.get_latest_asset_check_evaluation_record(found.asset_check_key)
    if not record or record.status.value != ("SUCCEEDED" if found.passed else "FAILED"):
        return False
    made = instance.get_latest_materialization_event(found.asset_key)
    is_current = not made or made.run_id == record.run_id or made.timestamp < record.create_timestamp
    return is_current and time.time() - record.create_timestamp < _REMINDER_S
