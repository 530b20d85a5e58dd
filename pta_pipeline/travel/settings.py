"""Settings of travel."""

from typing import Literal, Self

from pydantic import Field, field_serializer, model_validator

from pta_pipeline.base.settings_group import SettingsGroup
from pta_pipeline.base.web_address import is_web_address, without_login

Profile = Literal["car", "bike", "foot"]


class TravelSettings(SettingsGroup):
    travel: Literal["straight", "roads"] = Field(
        "straight", description="Whether trips follow a straight line or roads."
    )
    osrm_url: str | None = Field(
        None, repr=False, description="The OSRM server that routes on roads, such as `http://localhost:5000`."
    )
    roads_file: str | None = Field(
        None,
        description="An OpenStreetMap extract, to route on where there is no `osrm_url`, and to draw streets "
        "from. A relative path starts at the workspace.",
    )
    roads_profile: Profile = Field("car", description="How workers move on the roads of `roads_file`.")
    max_off_road_km: float = Field(
        0.25, gt=0, description="A point farther than this from any road cannot be reached on roads."
    )
    routing_timeout_seconds: float = Field(
        20.0,
        gt=0,
        le=3600,
        description="The longest wait for one answer of `osrm_url`, and for all of a live decision's routes.",
    )
    on_time_share: float = Field(
        0.9, ge=0.5, lt=1, description="How often a trip must take no longer than its `safe_minutes`."
    )

    # Not a field's validator, whose message would repeat the URL and any password in it.
    @model_validator(mode="after")
    def _check_roads(self) -> Self:
        if self.travel == "roads" and not (self.osrm_url or self.roads_file):
            raise ValueError("travel = 'roads' needs osrm_url or roads_file")
        if self.osrm_url and not is_web_address(self.osrm_url):
            raise ValueError(
                "osrm_url must look like http://host:5000, with any special characters percent-encoded"
            )
        return self

    @field_serializer("osrm_url", when_used="json-unless-none")
    def _without_login(self, url: str) -> str:
        """JSON is what the scenarios and the fingerprints keep."""
        return url and without_login(url)
