"""Knows which stored products are current, and makes the ones that are not."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache, partial
from typing import Literal

from pta_pipeline.base.clock import Instance, day_instances
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.stages.markets import CheckinSource, FeedSource
from pta_pipeline.stages.models import MODEL_STAGES, days_back, model_from
from pta_pipeline.stages.replay import REPLAY_STAGES
from pta_pipeline.stages.scenario import Scenario
from pta_pipeline.stages.sources import Sources
from pta_pipeline.stages.stage import Given
from pta_pipeline.stages.travel import TRAVEL_STAGES
from pta_pipeline.store.derived import Derived, Key, Product, Record
from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.scenarios import Registration, register

# Parents come before their children.
STAGES = MODEL_STAGES | TRAVEL_STAGES | REPLAY_STAGES
# What a replay is for, and what the views show.
RESULTS = ("metrics", "prediction_quality")

State = Literal["current", "stale", "missing", "damaged"]


class Pipeline:
    """One scenario over one snapshot of the inputs.

    The store, not Dagster, says what is current, and every stage makes the parents that it lacks. So a run
    gives the same rows however it was launched, and no day is ever replayed without its model.
    """

    def __init__(self, folder: Folder, scenario: Scenario, *, stores: bool = True) -> None:
        self.folder, self.scenario, self._stores = folder, scenario, stores
        # Each day's history is the last one's, moved on by a day.
        window_days = max(days_back(stage, scenario.settings)[0] for stage in MODEL_STAGES)
        self.sources, self.derived = Sources(folder, days_cached=window_days + 2), Derived(folder)
        self.timezone, self.settings = self.sources.timezone, scenario.settings
        if self.settings.market == "auto":
            market = "feeds" if self.sources.has_tasks else "checkins"
            self.settings = self.settings.model_copy(update={"market": market})
        self.from_feeds = self.settings.market == "feeds"
        self.market = (FeedSource if self.from_feeds else CheckinSource)(self.sources, self.settings)
        # Derived files found damaged so far.
        self.damage: dict[Key, DamagedFileError] = {}
        self._variants: dict[str, str] = {}
        self._fingerprints: dict[tuple[str, date], str] = {}
        self._current: dict[Key, Record] = {}
        self._unstored: dict[Key, Product] = {}

    def instances(self, day: date) -> list[Instance]:
        return day_instances(day, self.timezone, self.settings.instance_minutes)

    def parents(self, stage: str, day: date) -> Sequence[str]:
        declared = STAGES[stage]
        return [*declared.parents(self.settings), *declared.parents_at_times(self._bare(day))]

    def earlier(self, stage: str, day: date) -> list[tuple[str, date]]:
        """The products of earlier days that this one reads, oldest first."""
        declared = STAGES[stage]
        return [(declared.earlier_stage or stage, each) for each in declared.earlier_days(self._bare(day))]

    def given(self, stage: str, day: date) -> Given:
        # In order, so that each finds the day before it ready.
        made = [each for each in self.earlier(stage, day) if self.ensure(*each)]
        earlier = {each[1]: partial(self.load, *each) for each in made}
        parents = {parent: cache(partial(self.load, parent, day)) for parent in self.parents(stage, day)}
        return replace(self._bare(day), parents=parents, earlier=earlier)

    def _bare(self, day: date) -> Given:
        return Given(day, self.settings, self.sources, self.market)

    def variant(self, stage: str) -> str:
        if stage not in self._variants:
            declared = STAGES[stage]
            own = self.settings.model_dump(mode="json", include=set(declared.settings(self.settings)))
            later = set(declared.settings_if_changed(self.settings))
            own |= self.settings.model_dump(mode="json", include=later, exclude_defaults=True)
            above = [
                *declared.parents(self.settings),
                *([declared.earlier_stage] if declared.earlier_stage else []),
            ]
            self._variants[stage] = digest([own, [self.variant(parent) for parent in above]])
        return self._variants[stage]

    def key(self, stage: str, day: date) -> Key:
        return Key(stage, self.variant(stage), day)

    def fingerprint(self, stage: str, day: date) -> str:
        if (stage, day) not in self._fingerprints:
            declared = STAGES[stage]
            parents = [self.fingerprint(parent, day) for parent in self.parents(stage, day)]
            earlier = [self.fingerprint(*each) for each in self.earlier(stage, day)]
            # Of a stage's own earlier days, the last stands for them all.
            reads = [*declared.reads(self._bare(day)), *(earlier if declared.earlier_stage else earlier[-1:])]
            parts = [self.variant(stage), declared.revision, str(day), reads, parents]
            self._fingerprints[stage, day] = digest(parts)
        return self._fingerprints[stage, day]

    def state(self, stage: str, day: date) -> State:
        key = self.key(stage, day)
        if key in self._current:
            return "current"
        try:
            record = self.derived.verified(key)
        except DamagedFileError as error:
            self.damage[key] = error
            return "damaged"
        if record is None:
            return "missing"
        if record.fingerprint != self.fingerprint(stage, day):
            return "stale"
        self._current[key] = record
        return "current"

    def outdated(self, targets: Sequence[str], day: date) -> list[str]:
        """Which of these stages and their ancestors are not current, parents first."""
        needed = set(targets)
        for stage in reversed(STAGES):
            if stage in needed:
                needed.update(self.parents(stage, day))
        return [stage for stage in STAGES if stage in needed and self.state(stage, day) != "current"]

    def ensure(self, stage: str, day: date) -> Record:
        key = self.key(stage, day)
        if self.state(stage, day) != "current":
            fingerprint, product = self.fingerprint(stage, day), STAGES[stage].build(self.given(stage, day))
            if self._stores:
                self._current[key] = self.derived.write(key, fingerprint, product)
            else:
                self._current[key], self._unstored[key] = Record(fingerprint, {}, product.facts), product
        return self._current[key]

    def load(self, stage: str, day: date) -> Product:
        record, key = self.ensure(stage, day), self.key(stage, day)
        return self._unstored.get(key) or self.derived.read(key, record)

    def model(self, day: date) -> PreferenceModel:
        return model_from(self.load("preference_model", day), self.settings.model)

    def stored_days(self, stage: str) -> list[date]:
        return [key.day for key in self.derived.stored(stage, self.variant(stage))]

    def register(self) -> Registration | None:
        """Make the scenario's name show these settings' rows. Returns what it showed before."""
        variants = {stage: self.variant(stage) for stage in RESULTS}
        settings = self.settings.model_dump(mode="json")
        registration = Registration(self.scenario.overrides, settings, variants)
        return register(self.folder, self.scenario.name, registration)


@contextmanager
def open_pipeline(folder: Folder, scenario: Scenario, *, stores: bool = True) -> Iterator[Pipeline]:
    """With `stores=False`, whatever is not current is made in memory and the workspace is left as it is."""
    with folder.reading():
        pipeline = Pipeline(folder, scenario, stores=stores)
        yield pipeline
    pipeline.derived.sweep()


def digest(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
