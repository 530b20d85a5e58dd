"""Check-ins in the JSON of Twitter, X and Swarm. Each unit turns one record into rows, by field."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pta_pipeline.ingest.formats.json_records import as_list, dig
from pta_pipeline.ingest.layouts.names import plain
from pta_pipeline.ingest.layouts.words import PEOPLE
from pta_pipeline.ingest.table import NO_POINT, NOT_A_ROW

Row = dict[str, Any]
_POINT_BOX_KM = 0.3  # A place's box counts as a position up to this diagonal.
_KM_PER_DEGREE = 111.2
_NOTICES = {
    "limit",
    "delete",
    "scrub_geo",
    "warning",
    "disconnect",
    "status_withheld",
    "user_withheld",
    "info",
}

# Keys that tweets and Swarm's check-ins never have, and a platform's own records do.
_OWN_PLACE = {"lat", "latitude", "location", "position", "geometry", "venue", "task_id", "order_id"}
_NOT_SWARM = re.compile(
    rf"({PEOPLE}|user|author|customer|member|person|account|owner|task|order|job)(id|name|uuid)?|uid"
    "|category|status|deadline|expir.*|due.*"
)
_SWARM_KEYS = {
    *("type", "timeZoneOffset", "shout", "visibility", "private", "hacc", "isMayor"),
    *("comments", "likes", "photos", "entities", "source", "sticker"),
}


@dataclass(frozen=True)
class JsonLayout:
    name: str
    recognises: Callable[[Row], bool]
    rows: Callable[[Row], Iterator[Row]]
    fields: tuple[str, ...]


def _is_v1(record: Row) -> bool:
    if "statuses" in record:
        first = dig(record, "statuses", 0)
        return (
            "search_metadata" in record
            or record["statuses"] == []
            or (isinstance(first, dict) and _is_v1(first))
        )
    marks = (
        "text" in record or "full_text" in record,
        "id_str" in record or dig(record, "user", "id_str") is not None,
        not record.keys().isdisjoint({"coordinates", "geo", "place"}),
        any(dig(record, key, "coordinates") for key in ("coordinates", "geo")),
        dig(record, "place", "bounding_box") is not None,
    )
    is_posted = isinstance(record.get("user"), dict) and "created_at" in record
    return is_posted and sum(marks) >= 2 and not _has_own_place(record)


def _has_own_place(record: Row) -> bool:
    """Whether it has a position, and not where a tweet has one."""
    spots = [record.get(key) for key in ("coordinates", "geo", "place")]
    if any(dig(spot, "coordinates") for spot in spots):
        return False
    return not _OWN_PLACE.isdisjoint(record) or any(
        isinstance(spot, list) or (isinstance(spot, dict) and not _OWN_PLACE.isdisjoint(spot))
        for spot in spots
    )


def _v1_rows(record: Row) -> Iterator[Row]:
    if record.keys() <= _NOTICES:
        yield {"fault": NOT_A_ROW}
        return
    for tweet in as_list(record["statuses"]) if "statuses" in record else [record]:
        point = (
            as_list(dig(tweet, "coordinates", "coordinates"))
            or as_list(dig(tweet, "geo", "coordinates"))[::-1]
        )
        corners = as_list(dig(tweet, "place", "bounding_box", "coordinates", 0))
        yield {
            "worker_id": dig(tweet, "user", "id_str") or dig(tweet, "user", "id"),
            "checked_in_at": dig(tweet, "created_at"),
            "text": dig(tweet, "extended_tweet", "full_text")
            or dig(tweet, "full_text")
            or dig(tweet, "text"),
        } | _position(point, corners)


def _is_v2(record: Row) -> bool:
    tweet = dig(record, "data", 0) or record.get("data") or record
    return (
        isinstance(tweet, dict)
        and ("author_id" in tweet or "edit_history_tweet_ids" in tweet)
        and not tweet.keys().isdisjoint({"text", "geo", "edit_history_tweet_ids"})
        and tweet.keys().isdisjoint({"lat", "latitude"})
        and not _has_own_place(tweet)
    )


def _v2_rows(record: Row) -> Iterator[Row]:
    if (
        "data" not in record
        and "id" not in record
        and not record.keys().isdisjoint({"meta", "errors", "title"})
    ):
        yield {"fault": NOT_A_ROW}
        return
    places = {str(dig(place, "id")): place for place in as_list(dig(record, "includes", "places"))}
    tweets = record.get("data", record)
    for tweet in as_list(tweets) if isinstance(tweets, list) else [tweets]:
        geo = dig(tweet, "geo")
        box = as_list(dig(places.get(str(dig(geo, "place_id")), geo), "geo", "bbox"))
        yield {
            "worker_id": dig(tweet, "author_id") or dig(tweet, "author", "id"),
            "checked_in_at": dig(tweet, "created_at"),
            "text": dig(tweet, "text"),
        } | _position(as_list(dig(geo, "coordinates", "coordinates")), [box[:2], box[2:]] if box else [])


def _position(point: list[Any], corners: list[Any]) -> Row:
    """Both are in GeoJSON's order, longitude first."""
    if len(point) >= 2:
        return {"lon": point[0], "lat": point[1]}
    try:
        lons, lats = zip(*((float(lon), float(lat)) for lon, lat in corners), strict=True)
        lon, lat = (min(lons) + max(lons)) / 2, (min(lats) + max(lats)) / 2
        across = (max(lons) - min(lons)) * math.cos(math.radians(lat))
    except (ValueError, TypeError):
        return {"fault": NO_POINT}
    if math.hypot(across, max(lats) - min(lats)) * _KM_PER_DEGREE > _POINT_BOX_KM:
        return {"fault": NO_POINT}
    return {"lon": f"{lon:.7f}", "lat": f"{lat:.7f}"}


def _swarm_items(record: Row) -> list[Any]:
    for holder in (record, dig(record, "checkins"), dig(record, "response", "checkins")):
        if isinstance(items := dig(holder, "items"), list):
            return items
    return [record]


def _is_swarm(record: Row) -> bool:
    items = [item for item in _swarm_items(record)[:20] if isinstance(item, dict) and "createdAt" in item]
    keys = {key for item in items for key, value in item.items() if key != "user" or dig(value, "id") is None}
    venue_keys = {key for item in items if isinstance(item.get("venue"), dict) for key in item["venue"]}
    if not items or "category" in venue_keys or any(_NOT_SWARM.fullmatch(plain(key)) for key in keys):
        return False
    marks = (
        _swarm_items(record) != [record],
        bool(venue_keys),
        not venue_keys.isdisjoint({"name", "location", "categories"}),
        "timeZoneOffset" in keys,
        not _SWARM_KEYS.isdisjoint(keys) or keys <= {"id", "createdAt", "lat", "lng", "venue"},
    )
    return sum(marks) >= 2


def _swarm_rows(record: Row) -> Iterator[Row]:
    for item in _swarm_items(record):
        categories = as_list(dig(item, "venue", "categories"))
        category = next((each for each in categories if dig(each, "primary")), dig(categories, 0))
        spots = (dig(item, "venue", "location"), dig(item, "venue"), item, dig(item, "location"))
        spot = next((each for each in spots if dig(each, "lat") is not None), None)
        yield {
            "worker_id": dig(item, "user", "id"),
            "venue_id": dig(item, "venue", "id"),
            "category": dig(category, "name"),
            "category_id": dig(category, "id"),
            "lat": dig(spot, "lat"),
            "lon": dig(spot, "lng"),
            "checked_in_at": dig(item, "createdAt"),
        }


_TWEET = ("worker_id", "checked_in_at", "lat", "lon", "text")
_CHECKIN = ("worker_id", "checked_in_at", "lat", "lon", "venue_id", "category", "category_id")
SWARM = JsonLayout("Swarm", _is_swarm, _swarm_rows, _CHECKIN)
JSON_LAYOUTS = (
    JsonLayout("Twitter v1.1", _is_v1, _v1_rows, _TWEET),
    JsonLayout("X v2", _is_v2, _v2_rows, _TWEET),
    SWARM,
)
