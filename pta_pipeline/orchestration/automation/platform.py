"""What looks after a platform between decisions: the webhook's backlog, and the checks of health."""

import time
from collections.abc import Iterator

import dagster as dg

from pta_pipeline.orchestration.assets.names import Names
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.platform.delivery import deliver, has_undelivered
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
        if not has_undelivered(folder, settings := folder.settings()):
            return dg.SkipReason("No event is waiting.")
        delivery = deliver(folder, settings)
        return dg.SkipReason(" ".join(filter(None, [delivery.summary(), *delivery.warnings])))

    return undelivered_offers


def health_checks(folder: Folder, names: Names) -> dg.AssetChecksDefinition:
    """Those of `pta status --check`. No decision's run includes them, as they matter most when none runs."""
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
        """Records the checks of health on `dispatches`: when one passes or fails anew, and hourly."""
        found = health(folder)
        state = f"{[each.passed for each in found.values()]} {time.time() // _REMINDER_S}"
        evaluations = [
            dg.AssetCheckEvaluation(names.key("dispatches"), name, passed, description=detail)
            for name, (passed, detail) in found.items()
            if state != context.cursor
        ]
        return dg.SensorResult(asset_events=[*evaluations], cursor=state)

    return report_health
