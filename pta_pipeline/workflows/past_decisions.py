"""Rebuilds what past decisions had before them, from a replay or from the ledger."""

import json
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from itertools import groupby

from pta_pipeline.base.clock import Instance, day_span_us
from pta_pipeline.errors import PtaError
from pta_pipeline.market.offers.record import Change, Record
from pta_pipeline.market.reasons import PastDecision
from pta_pipeline.market.step import Policy, plans_in
from pta_pipeline.settings import Settings
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.replay import carried_record, replay_policy
from pta_pipeline.stages.scenario import Scenario, recalled
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import Entry, Ledger, jobs, reading_ledger
from pta_pipeline.store.ledger.outlook import outlook
from pta_pipeline.workflows.dispatch.model_choice import latest_model
from pta_pipeline.workflows.dispatch.travel_choice import LiveTravel

Wanted = Callable[[Instance], bool]


def replayed_decisions(
    folder: Folder, scenario: Scenario, day: date, wanted: Wanted = lambda _: True
) -> list[PastDecision]:
    """Nothing for a day that was never replayed."""
    with folder.reading():
        pipeline = Pipeline(folder, scenario, stores=False)
        state = pipeline.state("assignments", day)
        if state == "missing":
            return []
        if state != "current":
            raise PtaError(
                f"The replay of {day} is {state}. "
                f"Run `pta run --from {day} --to {day} --scenario {scenario.name}` first."
            )
        given = pipeline.given("assignments", day)
        policy = replay_policy(given)
        policy.market.begin(carried_record(given))
        plans = plans_in(pipeline.load("assignments", day).frames)
    decisions, later = [], cache(policy.market.outlook)
    for instance in pipeline.instances(day):
        policy.market.learn(instance.decision_us)
        if wanted(instance):
            decisions.append(
                PastDecision(policy, policy.snapshot(instance), plans[instance.start_us].offers, later)
            )
        policy.market.book(plans[instance.start_us], instance.decision_us)
    return decisions


def dispatched_decisions(folder: Folder, day: date, wanted: Wanted = lambda _: True) -> list[PastDecision]:
    """Each decided instance of the day, under the settings that it was decided with."""
    decisions: list[PastDecision] = []
    with folder.reading(), reading_ledger(folder) as ledger:
        entries = ledger.entries(*day_span_us(day, Sources(folder).timezone))
        for _, alike in groupby(
            entries, lambda entry: (entry.settings, entry.model_day, entry.inputs_version is None)
        ):
            decisions += _decided_alike(folder, ledger, day, list(alike), wanted)
    return decisions


def settings_of(folder: Folder, entry: Entry) -> Settings:
    return recalled(folder, json.loads(entry.settings))


def _decided_alike(
    folder: Folder, ledger: Ledger, day: date, entries: Sequence[Entry], wanted: Wanted
) -> Iterator[PastDecision]:
    settings = settings_of(folder, entries[0])
    pipeline = Pipeline(folder, Scenario("", {}, settings), stores=False)
    instances = {instance.start_us: instance for instance in pipeline.instances(day)}
    if not (entries := [entry for entry in entries if wanted(instances[entry.start_us])]):
        return
    model_day = date.fromisoformat(entries[0].model_day) if entries[0].model_day else None
    found_day, model, _ = latest_model(pipeline, model_day)
    travel = LiveTravel(pipeline, day)
    market, record = pipeline.market.live(day, ledger, travel.for_a_decision())
    policy = Policy(
        market, pipeline.model(model_day) if model_day and found_day != model_day else model, settings
    )
    replayed = [] if pipeline.from_feeds else policy.replay(instances.values())
    snapshots = {each.snapshot.instance.start_us: each.snapshot for each in replayed}
    made = jobs.of_instances(ledger, entries[0].start_us, entries[-1].decision_us)
    later = outlook(ledger, pipeline.sources.inputs, made) if pipeline.from_feeds else record
    turns, past = ledger.turns(instances.keys()), _Past(record, jobs.history(ledger, record.jobs))
    decisions = {}
    for entry in sorted(entries, key=lambda entry: turns.get(entry.start_us, 0)):
        if not entry.as_replay:
            known = past.at(turns.get(entry.start_us, 0), entry.decision_us)
            market.travel = travel.for_a_decision()
            if entry.inputs_version is None:
                # Earlier formats recorded no answers.
                market.begin(known.copy())
                market.learn(entry.decision_us)
            else:
                market.record = known
            snapshots[entry.start_us] = policy.snapshot(instances[entry.start_us])
        snapshot, offers = (
            snapshots[entry.start_us],
            jobs.offers_made(ledger, entry.start_us, entry.decision_us),
        )
        has_changed = not snapshot.digest().startswith(entry.snapshot_digest)
        decisions[entry.start_us] = PastDecision(policy, snapshot, offers, lambda: later, has_changed)
    yield from (decisions[entry.start_us] for entry in entries)


class _Past:
    """Plays a record's history, turn by turn."""

    def __init__(self, final: Record, history: Sequence[tuple[int, int, Change]]) -> None:
        self._final, self._history, self._record = final, deque(history), Record()

    def at(self, turn: int, decision_us: int) -> Record:
        """As that turn's decision saw it: with all that it had learned, and without its own plan."""
        planned = []
        while self._history and self._history[0][0] <= turn:
            changed_in, number, change = step = self._history.popleft()
            job = self._record.jobs.get(number)
            if changed_in == turn and (
                change.learned_us == decision_us + 1 or (not job and change.state == "offered")
            ):
                planned.append(step)
            elif job:
                self._record.restore(job, change)
            else:
                self._record.include(replace(self._final.jobs[number], now=change))
        self._history.extendleft(reversed(planned))
        return self._record
