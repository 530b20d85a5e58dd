"""Checks on the daily assets. Unpartitioned, as Dagster reports no partitioned one from a range run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import dagster as dg


@dataclass(frozen=True)
class StageCheck:
    name: str
    description: str
    # What is wrong with a day, from its stored facts; None if nothing is.
    fault: Callable[[Mapping[str, Any]], str | None]
    blocking: bool = False

    def spec(self, stage: str) -> dg.AssetCheckSpec:
        return dg.AssetCheckSpec(self.name, asset=stage, description=self.description, blocking=self.blocking)

    def result(self, facts_of_day: Mapping[date, Mapping[str, Any]]) -> dg.AssetCheckResult:
        faults = {str(day): fault for day, facts in facts_of_day.items() if (fault := self.fault(facts))}
        return dg.AssetCheckResult(
            check_name=self.name,
            passed=not faults,
            severity=dg.AssetCheckSeverity.ERROR if self.blocking else dg.AssetCheckSeverity.WARN,
            description=next((f"{day}: {fault}" for day, fault in faults.items()), None),
            metadata={"days": len(facts_of_day), "days_failed": len(faults)},
        )


def _unconverged(facts: Mapping[str, Any]) -> str | None:
    if facts.get("converged", True):
        return None
    return f"still improving after {facts['iterations']} iterations; raise max_iterations"


_CONVERGED = StageCheck(
    "converged", "The fit met its tolerance. One that is not finite fails the run.", _unconverged
)
STAGE_CHECKS = {
    "hctd_model": _CONVERGED,
    "preference_model": _CONVERGED,
    "assignments": StageCheck(
        "feasible",
        "An audit in SQL, which shares no code with the solver, finds every assignment within the rules.",
        lambda facts: facts.get("first_fault"),
        blocking=True,
    ),
}
