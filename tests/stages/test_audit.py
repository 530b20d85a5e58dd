"""Each rule of the audit catches an offer that breaks it alone."""

import polars as pl
import pytest

from pta_pipeline.assignment.settings import AssignmentSettings
from pta_pipeline.base.clock import MINUTE_US, to_us
from pta_pipeline.market.feeds import FeedMarket, feed_tables
from pta_pipeline.market.offers import Offer
from pta_pipeline.stages.audit import infeasible
from tests.town import DAY, ZONE, at, outcome, place, task, worker

WORKERS = [
    worker(name, 0, radius_km=5.0, speed_kmh=30.0, categories=allowed)
    for name, allowed in (("a", None), ("b", None), ("picky", ["Lunch"]))
]
TASKS = {
    "t": task("t", 3, max_workers=1),
    "u": task("u", 4, max_workers=1),
    "far": task("far", 6, max_workers=1),
    "soon": task("soon", 3, expires="09:15", max_workers=1),
    "future": task("future", 3, published="09:10", max_workers=1),
}
KM = {"t": 3, "u": 4, "far": 6, "soon": 3, "future": 3}


def offer(worker_id, task_id, decision="09:10", km=None, minutes=None):
    km, decision_us = KM[task_id] if km is None else km, to_us(at(decision))
    arrives_us = decision_us + (minutes or 2 * km) * MINUTE_US
    times = decision_us - 10 * MINUTE_US, decision_us
    return Offer(
        *times, worker_id, task_id, "Parcels", 0.0, km, arrives_us, *place(KM[task_id]).values(), 0.0, 0.0, 0
    )


def faults(new, others=()):
    declined = pl.DataFrame([outcome("b", "u", "09:15", "declined")])
    tables = feed_tables(pl.DataFrame(WORKERS), pl.DataFrame(list(TASKS.values())), declined)
    return [
        line.split(": ")[1]
        for line in infeasible(FeedMarket(tables, DAY, ZONE), new, others, AssignmentSettings())
    ]


def test_lawful_offers_pass():
    assert faults([offer("a", "t"), offer("b", "u"), offer("a", "u", "09:20", km=1)]) == []


@pytest.mark.parametrize(
    ("new", "others", "fault"),
    [
        (offer("a", "t", "17:10"), [], "the worker is offline"),
        (offer("stranger", "t"), [], "the worker is offline"),
        (offer("a", "future"), [], "the task is not published"),
        (offer("a", "t"), [offer("a", "u")], "the worker is booked twice"),
        (offer("a", "t", "09:20"), [offer("a", "u", minutes=11)], "the worker is booked twice"),
        (offer("a", "t", "09:30", km=0), [offer("a", "t")], "the pair is offered twice"),
        (offer("a", "t"), [offer("b", "t", "10:00")], "the task is overfilled"),
        (offer("a", "far"), [], "the task is out of range"),
        (offer("a", "soon"), [], "the worker arrives too late"),
        (offer("picky", "t"), [], "the category is not allowed"),
        (offer("b", "u", "09:20"), [], "the worker had declined or visited the task"),
        (offer("a", "u", "09:20"), [offer("a", "t")], "the distance or arrival is misstated"),
    ],
)
def test_a_broken_rule_is_named(new, others, fault):
    assert faults([new], others) == [fault]
