"""Finds from where and when a route goes on, once a job in it has ended, been dropped or overrun."""

from collections.abc import Iterable, Sequence

from pta_pipeline.market.offers.offer import Position
from pta_pipeline.market.offers.record import Job
from pta_pipeline.market.offers.route import RouteStop, first_call, planned_stops, route_of


def interruption(
    jobs: Sequence[Job], now_us: int, overrun_us: int
) -> tuple[Position | None, list[RouteStop]] | None:
    """If this decision has learned that the stop under way is over: where that was, and the stops after it.

    The position is None where the job was dropped, and its worker is somewhere on the way.
    """
    stops, found = planned_stops(jobs), None
    for planned_us, position in sorted(_ended(jobs, now_us), key=lambda each: each[0]):
        before = (each for each in stops if each.stop.ends_us <= planned_us)
        if not all(each.is_over(now_us, overrun_us) for each in before):
            break
        found = position, [each for each in stops if each.stop.ends_us > planned_us]
    return found


def _ended(jobs: Iterable[Job], now_us: int) -> Iterable[tuple[int, Position | None]]:
    """When each such stop was to end, and where and when it did."""
    for job in jobs:
        now, before = job.now, job.before(now_us)
        if not (now.learned_us == now_us and before and before.terms and before.is_unfinished):
            continue
        first, last = before.terms.stops[0], before.terms.stops[-1]
        if now.state == "completed":
            yield last.ends_us, Position(last.lat, last.lon, now.happened_us)
        elif not job.is_unfinished:
            is_past_first = before.has_said_yes and first.ends_us <= now.happened_us
            yield (last if is_past_first else first).ends_us, None
        elif first.kind == "pickup" and now.answer == "picked_up" != before.answer and now.answer_us:
            yield first.ends_us, Position(first.lat, first.lon, now.answer_us)


def after_first_call(
    jobs: Sequence[Job], now_us: int, overrun_us: int
) -> tuple[Position, list[RouteStop]] | None:
    """Where the stop under way ends, which is now if it is overrunning, and the stops after it."""
    route = route_of(jobs, now_us, overrun_us)
    if not (rest := route[len(first_call(route)) :]):
        return None
    return Position(route[0].stop.lat, route[0].stop.lon, max(route[0].stop.ends_us, now_us)), rest
