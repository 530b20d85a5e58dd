"""The travel times that a day's dispatch uses. Workers are waiting, so failed routing must not stop it."""

from datetime import date

from pta_pipeline.errors import PtaError
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.travel import learned, model_in, needs_travel_model, travel_of
from pta_pipeline.travel.fallback import RoutingError, WithFallback
from pta_pipeline.travel.legs import Travel


class LiveTravel:
    def __init__(self, pipeline: Pipeline, day: date) -> None:
        self._roads, self._timeout_s = pipeline.market.roads, pipeline.settings.routing_timeout_seconds
        self._routed: WithFallback | None = None
        self._failure: str | None = None
        given = pipeline.given("travel_model", day)
        self.straight = travel_of(given)
        try:
            if needs_travel_model(given):
                try:
                    self._model = model_in(pipeline.load("travel_model", day))
                except RoutingError as error:
                    self._model = learned(given, None)
                    self._failure = f"{error} Travel was estimated by the straight line instead."
                self.straight = self._model.travel()
        except PtaError as error:
            self._failure = f"{error} Travel was estimated from the settings instead."

    @property
    def warning(self) -> str | None:
        return self._failure or (self._routed.warning if self._routed else None)

    def for_a_decision(self) -> Travel:
        """Once routing has failed, the rest of the run does without it."""
        if self._roads is None or self.warning:
            return self.straight
        self._routed = WithFallback(self._model.travel(self._roads.within(self._timeout_s)), self.straight)
        return self._routed
