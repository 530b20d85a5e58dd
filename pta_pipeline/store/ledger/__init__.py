"""The ledger of dispatches.

It is SQLite, unlike the rest of the store: a decision needs a transaction, and look-ups by worker and by
task that cost the same however old the ledger is.
"""

from pta_pipeline.store.ledger.opening import reading_ledger, writing_ledger
from pta_pipeline.store.ledger.records import Entry, Ledger

__all__ = ["Entry", "Ledger", "reading_ledger", "writing_ledger"]
