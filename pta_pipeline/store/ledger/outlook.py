"""How jobs stand between decisions: the record, and what has been ingested since the last of them."""

from collections.abc import Collection

import polars as pl

from pta_pipeline.base.clock import local_time, now_us
from pta_pipeline.base.wall_time import wall_date
from pta_pipeline.market.feeds.publications import Publications
from pta_pipeline.market.feeds.tables import event_table, task_table
from pta_pipeline.market.feeds.tracker import foresee
from pta_pipeline.market.offers.outcomes import outcomes_in
from pta_pipeline.market.offers.record import Record
from pta_pipeline.market.offers.states import last_outcome_day
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.ledger.forgetting import anonymous_events
from pta_pipeline.store.ledger.jobs import of_tasks, record_of
from pta_pipeline.store.ledger.records import Ledger


def outlook(ledger: Ledger, inputs: Inputs, numbers: Collection[int]) -> Record:
    """Holds these jobs, and the others of their tasks."""
    query = "SELECT task_id, decision_us FROM json_each(?) CROSS JOIN jobs ON number = value"
    if not (wanted := ledger.rows_for_each(numbers, query)):
        return Record()
    task_ids, moments_us = map(set, zip(*wanted, strict=True))
    record, theirs = record_of(ledger, of_tasks(ledger, task_ids)), pl.col("task_id").is_in(list(task_ids))
    first, last = (local_time(pick(moments_us) - 1, inputs.timezone or "UTC").date() for pick in (min, max))
    tasks = inputs.publications(first, last).filter(theirs).sort("task_id", "published_at")
    since = min([first, *wall_date(tasks["first_published_at"])])
    events = event_table(inputs.read("outcomes", since, last_outcome_day(tasks, last), theirs))
    outcomes = outcomes_in(pl.concat([events, anonymous_events(ledger, task_ids)]))
    # What the last decision knew of and left for later must not show before the apps are told.
    entry = ledger.last_entry()
    cancelled_by_us = entry.decision_us if entry and entry.inputs_version == inputs.version else now_us()
    foresee(record, outcomes, Publications(task_table(tasks)), cancelled_by_us)
    return record
