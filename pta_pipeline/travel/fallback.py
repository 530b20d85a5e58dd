"""Routing's one error, and how a live decision gets past it."""

from dataclasses import dataclass

from pta_pipeline.errors import PtaError
from pta_pipeline.travel.legs import Durations, Legs, Travel


class RoutingError(PtaError):
    """The roads could not be asked. A pair with no way between them is no error."""


@dataclass
class WithFallback:
    """One for each decision. After a failure it leaves `preferred` alone: a dead server costs one wait."""

    preferred: Travel
    fallback: Travel
    warning: str | None = None

    def durations(self, legs: Legs) -> Durations:
        if self.warning is None:
            try:
                return self.preferred.durations(legs)
            except RoutingError as error:
                self.warning = f"{error} Travel was estimated by the straight line instead."
        return self.fallback.durations(legs)
