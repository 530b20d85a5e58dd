"""What a report can be about: a replayed scenario, or the ledger. Hold `folder.reading()` throughout."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from datetime import date

import polars as pl

from pta_pipeline.base.clock import day_span_us, days_between, local_time
from pta_pipeline.base.plural import counted
from pta_pipeline.base.wall_time import wall_time
from pta_pipeline.errors import PtaError
from pta_pipeline.evaluation.tally import PlayedDay
from pta_pipeline.market.feeds.market import judged_by
from pta_pipeline.market.market import MarketTables
from pta_pipeline.market.offers.offer import offers_frame
from pta_pipeline.market.reasons import PastDecision
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.preferences.registry import model_spec
from pta_pipeline.report.wording import period
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.replay import simulates
from pta_pipeline.stages.scenario import Scenario, scenario_as_run
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import Entry, jobs, reading_ledger
from pta_pipeline.store.ledger.outlook import outlook
from pta_pipeline.travel.legs import Straight
from pta_pipeline.workflows.dispatch.model_choice import latest_model
from pta_pipeline.workflows.past_decisions import dispatched_decisions, replayed_decisions, settings_of

LEDGER = "The ledger"


class Subject(ABC):
    def __init__(self, folder: Folder, scenario: Scenario) -> None:
        self.name, self.pipeline = scenario.name, Pipeline(folder, scenario, stores=False)
        self.settings = self.pipeline.settings
        self.is_simulated = isinstance(self, Replayed) and simulates(self.settings)
        self.is_ceiling = model_spec(self.settings.model).sees_the_day

    @abstractmethod
    def days(self) -> list[date]: ...

    @abstractmethod
    def is_comparable(self, day: date) -> bool:
        """Whether the day's rows stand for that whole day of the present inputs."""

    @abstractmethod
    def played(self, day: date) -> PlayedDay: ...

    @abstractmethod
    def decisions(self, day: date) -> Iterable[PastDecision]: ...

    @abstractmethod
    def model(self, day: date) -> PreferenceModel: ...

    def _with_slots(self, rows: pl.DataFrame) -> pl.DataFrame:
        start = wall_time(pl.col("start_us").cast(pl.Datetime("us", "UTC")), self.pipeline.timezone)
        return rows.with_columns(slot=start.dt.hour().cast(pl.Int64))


class Replayed(Subject):
    def __init__(self, folder: Folder, name: str) -> None:
        super().__init__(folder, scenario_as_run(folder, name))

    def days(self) -> list[date]:
        return self.pipeline.stored_days("metrics")

    def is_comparable(self, day: date) -> bool:
        return self.pipeline.state("metrics", day) == "current"

    def played(self, day: date) -> PlayedDay:
        frames = self.pipeline.load("metrics", day).frames
        decisions_us = pl.Series("decision_us", [each.decision_us for each in self.pipeline.instances(day)])
        instances = self._with_slots(frames["metrics"]).with_columns(decisions_us)
        tables = MarketTables(**self.pipeline.load("market", day).frames)
        return PlayedDay(day, tables, instances, frames["assignments"])

    def decisions(self, day: date) -> Iterable[PastDecision]:
        return replayed_decisions(self.pipeline.folder, self.pipeline.scenario, day)

    def model(self, day: date) -> PreferenceModel:
        return self.pipeline.model(day)


class Dispatched(Subject):
    """Its settings are those of its latest decision in the period."""

    def __init__(self, folder: Folder, timezone: str, first: date | None, last: date | None) -> None:
        with reading_ledger(folder) as ledger:
            if not (span_us := ledger.span_us()):
                raise PtaError("The ledger is empty. Start with `pta dispatch --from TIME --to TIME`.")
            since, until = (local_time(moment_us, timezone).date() for moment_us in span_us)
            self._entries: dict[date, list[Entry]] = {
                day: entries
                for day in days_between(max(since, first or since), min(until, last or until))
                if (entries := ledger.entries(*day_span_us(day, timezone)))
            }
        if not self._entries:
            raise PtaError(f"Nothing was dispatched on those days. The ledger runs from {since} to {until}.")
        super().__init__(folder, _scenario_of(folder, self._entries[max(self._entries)][-1]))

    def days(self) -> list[date]:
        return list(self._entries)

    def notes(self) -> list[str]:
        used = {f"{each.model}-{each.algorithm}" for entries in self._entries.values() for each in entries}
        notes = (
            [f"Several policies made these decisions: {', '.join(sorted(used))}."] if len(used) > 1 else []
        )
        if partial := [day for day in self._entries if not self.is_comparable(day)]:
            notes.append(f"Dispatched only in part: {counted(len(partial), 'day')} ({period(partial)}).")
        return notes

    def is_comparable(self, day: date) -> bool:
        whole = self.pipeline.instances(day)
        decided_us = sum(entry.decision_us - entry.start_us for entry in self._entries[day])
        return decided_us == whole[-1].decision_us - whole[0].start_us

    def played(self, day: date) -> PlayedDay:
        entries, folder = self._entries[day], self.pipeline.folder
        scenario = _scenario_of(folder, entries[-1])
        pipeline = (
            self.pipeline if scenario.settings == self.settings else Pipeline(folder, scenario, stores=False)
        )
        span_us = entries[0].start_us, entries[-1].decision_us
        with reading_ledger(folder) as ledger:
            market, _ = pipeline.market.live(day, ledger, Straight())
            offers = self._with_slots(offers_frame(jobs.offers_made(ledger, *span_us)))
            if pipeline.from_feeds:
                record = outlook(ledger, pipeline.sources.inputs, jobs.of_instances(ledger, *span_us))
                judged = judged_by(record, offers, is_silence_an_answer=True)
            else:
                judged = market.judged(offers)
        instances = pl.DataFrame(entries, Entry._fields, orient="row", infer_schema_length=None)
        return PlayedDay(day, market.tables, self._with_slots(instances), judged)

    def decisions(self, day: date) -> Iterable[PastDecision]:
        return dispatched_decisions(self.pipeline.folder, day)

    def model(self, day: date) -> PreferenceModel:
        return latest_model(self.pipeline, day)[1]


def _scenario_of(folder: Folder, entry: Entry) -> Scenario:
    return Scenario(LEDGER, {}, settings_of(folder, entry))
