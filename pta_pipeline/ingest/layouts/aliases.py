"""The fields of each kind, and the headers that mean them.

Headers are compared without case, spaces and punctuation. Those after a `>` count only where none of those
before it is found.
"""

from collections.abc import Mapping

_WORKER = (
    "workerid > userid uid courierid driverid riderid authorid > worker user courier driver rider > username"
)
_TASK = "taskid > orderid jobid > task order job"
_VENUE = "venueid > poiid fsqid fsqplaceid locationid locid spotid businessid > placeid"
_TIME = "timestamp datetime time createdat ts epoch unixtime > date"
_CATEGORY = {
    "category": "category > categoryname venuecategory venuecategoryname poicategory poicategoryname "
    "poicatname catname taskcategory placecategory fsqcategorylabels "
    "> categories categorylabel tasktype venuetype cat",
    "category_id": "categoryid > venuecategoryid poicategoryid poicatid catid fsqcategoryids",
}
_POSITION = {
    "lat": "lat latitude > venuelat venuelatitude poilat poilatitude locationlat locationlatitude geolat",
    "lon": "lon lng long longitude > venuelon venuelng venuelongitude poilon poilng poilongitude "
    "locationlon locationlng locationlongitude geolon geolng",
}


def _place(field: str, prefixes: str) -> dict[str, str]:
    """A position under the field's own prefix, or else under one of the others."""

    def names(*endings: str) -> str:
        tiers = ([field], prefixes.split())
        return " > ".join(" ".join(start + end for start in tier for end in endings) for tier in tiers)

    return {
        f"{field}_lat": names("lat", "latitude"),
        f"{field}_lon": names("lon", "lng", "long", "longitude"),
    }


ALIASES: Mapping[str, Mapping[str, str]] = {
    "checkins": {
        "worker_id": _WORKER,
        "venue_id": f"{_VENUE} > venue poi > venuename poiname",
        **_CATEGORY,
        **_POSITION,
        "checked_in_at": "checkedinat > checkintime checkinat checkintimestamp visitedat "
        f"> {_TIME} checkindate",
        "text": "tweet tweettext > text fulltext",
    },
    "workers": {
        "worker_id": f"{_WORKER} > id",
        **_POSITION,
        "online_from": "onlinefrom > availablefrom shiftstart ontime > start starttime startsat from",
        "online_until": "onlineuntil > onlineto availableuntil availableto shiftend offtime "
        "> end endtime endsat until to",
        "radius_km": "radiuskm > rangekm maxdistancekm",
        "speed_kmh": "speedkmh > speedkph",
        "categories": "categories allowedcategories categoriesallowed > category skills",
        "shift_id": "shiftid",
        "max_jobs": "maxjobs",
        "capacity": "capacity",
        **_place("end", "finish"),
    },
    "tasks": {
        "task_id": f"{_TASK} > id",
        **_CATEGORY,
        "lat": f"{_POSITION['lat']} > pickuplat pickuplatitude",
        "lon": f"{_POSITION['lon']} > pickuplon pickuplng pickuplongitude",
        "published_at": "publishedat > published publishtime postedat releasedat > createdat created",
        "expires_at": "expiresat > expires expiry expiration expirytime expirationtime deadline dueat",
        "max_workers": "maxworkers > capacity workersneeded",
        "ready_at": "readyat > readytime readyfrom earlieststart notbefore",
        "service_minutes": "serviceminutes > servicemin servicemins servicetimeminutes onsiteminutes",
        **_place("dropoff", "delivery destination dest"),
        "dropoff_minutes": "dropoffminutes > dropoffmin dropoffmins dropoffserviceminutes",
        "due_at": "dueat > dueby duetime deliverby finishby completeby",
        "priority": "priority",
        "pay": "pay > payout workerpay courierpay driverpay reward",
        "cancelled_at": "cancelledat canceledat > cancelledtime canceledtime canceltime cancellationtime",
        "load": "load",
        "dropoff_ready_at": "dropoffreadyat",
    },
    "outcomes": {
        "worker_id": _WORKER,
        "task_id": _TASK,
        "at": f"at > occurredat reportedat outcomeat > {_TIME}",
        "status": "status > outcome result",
        "offer_id": "offerid",
    },
    "positions": {
        "worker_id": f"{_WORKER} > id",
        "at": f"at > recordedat reportedat > {_TIME}",
        **_POSITION,
        "status": "status > onlinestatus",
    },
    "trips": {
        **_place("from", "pickup origin start"),
        **_place("to", "dropoff destination dest end"),
        "started_at": "startedat > starttime departedat pickupat pickuptime pickupdatetime",
        "ended_at": "endedat > endtime arrivedat dropoffat dropofftime dropoffdatetime",
        "worker_id": _WORKER,
    },
    "venues": {
        "venue_id": f"{_VENUE} > id > venue poi",
        **_CATEGORY,
        **_POSITION,
        "name": "name venuename poiname placename",
        "closed_on": "closedon dateclosed",
    },
}
