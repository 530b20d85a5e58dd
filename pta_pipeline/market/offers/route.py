"""A worker's route: the unfinished stops of the jobs that they hold, in order."""

from collections.abc import Iterable, Sequence
from itertools import dropwhile, takewhile
from typing import NamedTuple

from pta_pipeline.market.offers.offer import Stop
from pta_pipeline.market.offers.record import Job


class RouteStop(NamedTuple):
    job: Job
    stop: Stop

    def is_over(self, now_us: int, overrun_us: int) -> bool:
        """By the plan, unless the job waits for its answer, or for the report of its end."""
        if self.stop.ends_us > now_us or self.job.answer_by_us or self.job.opened_us == now_us:
            return False
        return self.stop.kind == "pickup" or self.job.held_until_us(overrun_us) <= now_us


def planned_stops(jobs: Iterable[Job]) -> list[RouteStop]:
    """All that have not been reported done. The times of a route's stops are also their order."""
    stops = (
        RouteStop(job, stop)
        for job in jobs
        if job.is_unfinished and job.now.terms
        for stop in job.now.terms.stops
        if not (stop.kind == "pickup" and job.now.answer == "picked_up")
    )
    return sorted(stops, key=lambda each: (each.stop.ends_us, each.stop.arrives_us, each.job.number))


def route_of(jobs: Iterable[Job], now_us: int, overrun_us: int) -> list[RouteStop]:
    return list(dropwhile(lambda each: each.is_over(now_us, overrun_us), planned_stops(jobs)))


def first_call(route: Sequence[RouteStop]) -> list[RouteStop]:
    """The first stop, and the pickups that are one with it."""

    def is_with_first(each: RouteStop) -> bool:
        stop, first = each.stop, route[0].stop
        is_alike = (stop.kind, stop.lat, stop.lon, stop.ends_us) == (
            "pickup",
            first.lat,
            first.lon,
            first.ends_us,
        )
        return each is route[0] or (is_alike and first.kind == "pickup")

    return list(takewhile(is_with_first, route))
