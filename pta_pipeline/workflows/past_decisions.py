"""Rebuilds what past decisions had before them, from a replay or from the ledger."""

import json
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import groupby

from pta_pipeline.base.clock import Instance, day_span_us
from pta_pipeline.errors import PtaError
from pta_pipeline.market.offers import offers_in
from pta_pipeline.market.reasons import PastDecision
from pta_pipeline.market.step import Policy
from pta_pipeline.settings import Settings
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.replay import carried_offers, replay_policy
from pta_pipeline.stages.scenario import Scenario, recalled
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import Entry, Ledger, reading_ledger
from pta_pipeline.workflows.dispatch.model_choice import latest_model
from pta_pipeline.workflows.dispatch.travel_choice import LiveTravel

Wanted = Callable[[Instance], bool]


def replayed_decisions(
    folder: Folder, scenario: Scenario, day: date, wanted: Wanted = lambda _: True
) -> Iterator[PastDecision]:
    """Nothing for a day that was never replayed."""
    with folder.reading():
        pipeline = Pipeline(folder, scenario, stores=False)
        state = pipeline.state("assignments", day)
        if state == "missing":
            return
        if state != "current":
            raise PtaError(
                f"The replay of {day} is {state}. "
                f"Run `pta run --from {day} --to {day} --scenario {scenario.name}` first."
            )
        given = pipeline.given("assignments", day)
        policy = replay_policy(given)
        policy.market.begin(carried_offers(given))
        rows = pipeline.load("assignments", day).frames["assignments"]
    by_start = rows.partition_by("start_us", as_dict=True)
    for instance in pipeline.instances(day):
        offers = offers_in(by_start[instance.start_us,]) if (instance.start_us,) in by_start else []
        if wanted(instance):
            yield PastDecision(policy, policy.scene(instance), offers)
        policy.market.book(offers)


def dispatched_decisions(folder: Folder, day: date, wanted: Wanted = lambda _: True) -> list[PastDecision]:
    """Each decided instance of the day, under the settings that it was decided with."""
    decisions: list[PastDecision] = []
    with folder.reading(), reading_ledger(folder) as ledger:
        entries = ledger.entries(*day_span_us(day, Sources(folder).timezone))
        for _, alike in groupby(entries, lambda entry: (entry.settings, entry.model_day)):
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
    market, booked = pipeline.market.live(day, ledger, travel.for_a_decision())
    policy = Policy(
        market, pipeline.model(model_day) if model_day and found_day != model_day else model, settings
    )
    replayed = policy.replay(instances.values()) if market.starts_afresh else []
    scenes = {decision.scene.instance.start_us: decision.scene for decision in replayed}
    turns, next_turn = ledger.turns({offer.start_us for offer in booked} | instances.keys()), None
    for entry in entries:
        turn, offers = turns.get(entry.start_us, 0), ledger.offers(entry.start_us, entry.decision_us)
        if not entry.as_replay:
            # Each decision saw the offers of the turns before its own.
            if turn != next_turn:
                market.begin(offer for offer in booked if turns.get(offer.start_us, turn) < turn)
            market.travel = travel.for_a_decision()
            scenes[entry.start_us], next_turn = policy.scene(instances[entry.start_us]), turn + 1
            market.book(offers)
        scene = scenes[entry.start_us]
        yield PastDecision(
            policy, scene, offers, not scene.digest(market.categories).startswith(entry.scene_digest)
        )
