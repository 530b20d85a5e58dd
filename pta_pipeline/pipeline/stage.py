"""What every stage declares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from pta_pipeline.settings import Settings
from pta_pipeline.store.derived import Product

if TYPE_CHECKING:
    from pta_pipeline.pipeline.engine import Pipeline


@dataclass(frozen=True)
class Stage:
    """One day's product depends on `settings`, `reads` and that day's `parents`, and on nothing else."""

    build: Callable[["Pipeline", date], Product]
    parents: Callable[[Settings], Sequence[str]] = lambda settings: ()
    # The names of the settings that it uses itself.
    settings: Callable[[Settings], Sequence[str]] = lambda settings: ()
    # Digests of the inputs, and fingerprints of the other days' products, that it reads.
    reads: Callable[["Pipeline", date], Sequence[str]] = lambda pipeline, day: ()
    # The stage whose other days it reads, and whose settings it therefore shares.
    of_other_days: str | None = None
    # Raise this with any change of code that changes the product, so that stored ones become stale.
    revision: int = 1
