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
    },
    "tasks": {
        "task_id": f"{_TASK} > id",
        **_CATEGORY,
        **_POSITION,
        "published_at": "publishedat > published publishtime postedat releasedat > createdat created",
        "expires_at": "expiresat > expires expiry expiration expirytime expirationtime deadline dueat",
        "max_workers": "maxworkers > capacity workersneeded",
    },
    "outcomes": {
        "worker_id": _WORKER,
        "task_id": _TASK,
        "at": f"at > occurredat reportedat outcomeat > {_TIME}",
        "status": "status > outcome result",
    },
    "venues": {
        "venue_id": f"{_VENUE} > id > venue poi",
        **_CATEGORY,
        **_POSITION,
        "name": "name venuename poiname placename",
        "closed_on": "closedon dateclosed",
    },
}
