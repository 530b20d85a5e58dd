"""The stage that learns a day's travel times from earlier trips."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from pta_pipeline.settings import Settings
from pta_pipeline.stages.stage import Given, Stage
from pta_pipeline.store.derived import Product
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.learned.model import TravelModel, learn, learning_days
from pta_pipeline.travel.legs import Straight, Travel
from pta_pipeline.travel.parts import RoadTimes
from pta_pipeline.travel.roads.network import roads_identity
from pta_pipeline.travel.settings import TravelSettings

# All but the time-out change what a trip is thought to take.
TRAVEL_SETTINGS = (*sorted(set(TravelSettings.model_fields) - {"routing_timeout_seconds"}), "hours")


def needs_travel_model(given: Given) -> bool:
    """The check-in market keeps the paper's straight line, unless roads are asked for."""
    return given.settings.travel == "roads" or (given.settings.market == "feeds" and bool(_days(given)))


def travel_of(given: Given) -> Travel:
    """For a stage that has `travel_model` among its parents where it is needed."""
    if "travel_model" in given.parents:
        return model_in(given.parents["travel_model"]()).travel(given.market.roads)
    return Straight(given.settings.travel_overhead_minutes if given.settings.market == "feeds" else 0.0)


def model_in(product: Product) -> TravelModel:
    return TravelModel.restored(product.arrays, product.facts)


def learned(given: Given, roads: RoadTimes | None) -> TravelModel:
    settings, timezone = given.settings, given.sources.timezone
    model = TravelModel(
        timezone, settings.speed_kmh, settings.travel_overhead_minutes, settings.hours == "local"
    )
    if not (days := _days(given)):
        return model
    return learn(model, trips_of(given.sources.inputs, days), given.day, settings.on_time_share, roads)


def trips_of(inputs: Inputs, days: Sequence[date]) -> pl.DataFrame:
    """With the speed_kmh that each trip's worker had last stated."""
    trips, shifts = (inputs.read(kind, days[0], days[-1]) for kind in ("trips", "workers"))
    speeds = (
        shifts.drop_nulls("speed_kmh").select("worker_id", "online_from", "speed_kmh").sort("online_from")
    )
    return trips.sort("started_at", maintain_order=True).join_asof(
        speeds, left_on="started_at", right_on="online_from", by="worker_id", check_sortedness=False
    )


def _days(given: Given) -> list[date]:
    return learning_days(given.sources.inputs.days("trips"), given.day)


def _reads(given: Given) -> list[str]:
    days, inputs = _days(given), given.sources.inputs
    digests = [inputs.digest(kind, days[0], days[-1]) for kind in ("trips", "workers")] if days else []
    try:
        return [*digests, roads_identity(given.settings, given.sources.root)]
    except RoutingError:
        # Making the model says why.
        return [*digests, "no roads"]


def _build(given: Given) -> Product:
    arrays, facts = learned(given, given.market.roads).stored()
    return Product(arrays=arrays, facts=facts)


def _settings(_: Settings) -> tuple[str, ...]:
    return (*TRAVEL_SETTINGS, "speed_kmh", "travel_overhead_minutes")


TRAVEL_STAGES = {"travel_model": Stage(_build, settings=_settings, reads=_reads)}
