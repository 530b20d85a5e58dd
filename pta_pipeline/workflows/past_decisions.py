"""Rebuilds what past decisions had before them, from a replay or from the ledger."""

import json
from collections.abc import Callable, Iterator
from datetime import date

from pta_pipeline.base.clock import Instance, day_instances, day_span_us
from pta_pipeline.errors import PtaError
from pta_pipeline.market.offers import BookingsInOrder, offers_in
from pta_pipeline.market.reasons import PastDecision
from pta_pipeline.market.step import Policy
from pta_pipeline.settings import Settings
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.replay import carried_offers, replay_policy
from pta_pipeline.stages.scenario import Scenario
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.workflows.dispatch.model_choice import latest_model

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
        policy, bookings = replay_policy(given), BookingsInOrder(carried_offers(given))
        rows = pipeline.load("assignments", day).frames["assignments"]
    by_start = rows.partition_by("start_us", as_dict=True)
    for instance in pipeline.instances(day):
        offers = offers_in(by_start[instance.start_us,]) if (instance.start_us,) in by_start else []
        if wanted(instance):
            yield PastDecision(policy, policy.market.scene(instance, bookings, policy.settings), offers)
        bookings.add(offers)


def dispatched_decisions(folder: Folder, day: date, wanted: Wanted = lambda _: True) -> list[PastDecision]:
    """Each decided instance of the day, under the settings that it was decided with."""
    decisions, policies = [], {}
    with folder.reading(), reading_ledger(folder) as ledger:
        timezone = Sources(folder).timezone
        for entry in ledger.entries(*day_span_us(day, timezone)):
            settings = Settings.checked(json.loads(entry.settings))
            instances = day_instances(day, timezone, settings.instance_minutes)
            position = [instance.start_us for instance in instances].index(entry.start_us)
            if not wanted(instances[position]):
                continue
            if (made_with := (entry.settings, entry.model_day)) not in policies:
                pipeline = Pipeline(folder, Scenario("", {}, settings), stores=False)
                model_day = date.fromisoformat(entry.model_day) if entry.model_day else None
                found_day, model, _ = latest_model(pipeline, model_day)
                if model_day and found_day != model_day:
                    model = pipeline.model(model_day)
                policy = Policy(pipeline.market.live(day, ledger), model, settings)
                replayed = policy.replay(instances) if policy.market.starts_afresh else []
                policies[made_with] = policy, replayed
            policy, replayed = policies[made_with]
            if entry.as_replay:
                scene = replayed[position].scene
            else:
                scene = policy.market.scene(instances[position], ledger.as_seen_by(entry), settings)
            offers = ledger.offers(entry.start_us, entry.decision_us)
            decisions.append(PastDecision(policy, scene, offers, scene.digest() != entry.scene_digest))
    return decisions
