"""The events of `offer_events` as lines of JSON."""

import json
from collections.abc import Iterator

from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.store.ledger.events import events_after


def event_pages(folder: Folder, after: int) -> Iterator[str]:
    """Without end. A page is empty whenever there is nothing new, and no lock is held between pages."""
    timezone = None
    while True:
        with reading_ledger(folder) as ledger:
            events = events_after(ledger, after)
        if events:
            after, timezone = events[-1].event_id, timezone or Catalog.load(folder).timezone
        yield "".join(json.dumps(event.as_row(timezone or "UTC")) + "\n" for event in events)
