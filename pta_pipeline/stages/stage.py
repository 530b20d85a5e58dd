"""What every stage declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from pta_pipeline.settings import Settings
from pta_pipeline.stages.markets import MarketSource
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.derived import Product


@dataclass(frozen=True)
class Given:
    """All that a stage receives for one day. It can load only the products that it has declared."""

    day: date
    settings: Settings
    sources: Sources
    market: MarketSource
    parents: Mapping[str, Callable[[], Product]] = field(default_factory=dict)
    earlier: Mapping[date, Callable[[], Product]] = field(default_factory=dict)


@dataclass(frozen=True)
class Stage:
    """One day's product depends on what is declared here, and on nothing else."""

    build: Callable[[Given], Product]
    parents: Callable[[Settings], Sequence[str]] = lambda settings: ()
    # The names of the settings that it uses itself.
    settings: Callable[[Settings], Sequence[str]] = lambda settings: ()
    # Digests of the inputs that it reads.
    reads: Callable[[Given], Sequence[str]] = lambda given: ()
    # The earlier days that it reads: of the stage named, whose settings it then shares, or else of itself.
    earlier_days: Callable[[Given], Sequence[date]] = lambda given: ()
    earlier_stage: str | None = None
    # Settings that count only when not at their defaults, so that adding one leaves stored products current.
    settings_if_changed: Callable[[Settings], Sequence[str]] = lambda settings: ()
    # Parents that only some days have. Their settings must be among the stage's own.
    parents_at_times: Callable[[Given], Sequence[str]] = lambda given: ()
    # Raise this with any change of code that changes the product, so that stored ones become stale.
    revision: int = 1
