"""Tables from a running OSRM, over HTTP."""

import json
import time
from contextlib import suppress
from http.client import HTTPException
from urllib.parse import urlsplit

import numpy as np

from pta_pipeline.base.arrays import Floats
from pta_pipeline.base.web_address import server_name
from pta_pipeline.base.web_request import request
from pta_pipeline.travel.fallback import RoutingError
from pta_pipeline.travel.roads.router import Table, TooBigError, read_table

# Past this length, a dropped connection or one of these statuses is put down to the URL's length.
_LONG_URL_BYTES = 1000
_LONG_URL_STATUSES = (400, 413, 414, 431, 502)
# Several times the largest table that is asked for.
_MOST_ANSWER_BYTES = 100_000_000


class OsrmServer:
    def __init__(self, url: str) -> None:
        self._url = urlsplit(url)
        self._name = f"The OSRM server at {server_name(url)}"
        self._lifts_radius = False

    def prepare(self) -> None:
        """A server is ready as it is."""

    def table(self, origins: Floats, targets: Floats, with_metres: bool, wait_seconds: float) -> Table:
        path, deadline = self._path(origins, targets, with_metres), time.monotonic() + wait_seconds
        is_long = len(path) > _LONG_URL_BYTES
        # No message repeats the text of an error or an answer, since either may quote the URL.
        try:
            status, _, body = request(self._url, path, wait_seconds, most_answer_bytes=_MOST_ANSWER_BYTES)
        except TimeoutError:
            raise RoutingError(f"{self._name} did not answer within routing_timeout_seconds.") from None
        except (ConnectionResetError, BrokenPipeError, HTTPException):
            raise (TooBigError if is_long else RoutingError)(f"{self._name} broke off its answer.") from None
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise RoutingError(f"{self._name} cannot be reached: {cause}.") from None
        code = ""
        with suppress(LookupError, TypeError, ValueError):
            answer = json.loads(body)
            if (code := str(answer["code"])) == "Ok" and status == 200:
                return read_table(answer, len(origins), len(targets), with_metres)
        if code == "NoSegment" and not self._lifts_radius:
            # On a server with a default radius, one far point fails the whole table.
            self._lifts_radius = True
            return self.table(origins, targets, with_metres, max(deadline - time.monotonic(), 0.001))
        if status == 200:
            raise RoutingError(f"{self._name} answered with something other than a table of routes.")
        refusal = f"{self._name} answered {status}" + (f" {code[:30]}." if code.isalpha() else ".")
        if code == "TooBig" or (is_long and not code and status in _LONG_URL_STATUSES):
            raise TooBigError(refusal)
        raise RoutingError(refusal + (" Redirects are not followed." if 300 <= status < 400 else ""))

    def _path(self, origins: Floats, targets: Floats, with_metres: bool) -> str:
        points = np.concatenate([origins, targets]).tolist()
        numbers = [str(number) for number in range(len(points))]
        query = [
            f"sources={';'.join(numbers[: len(origins)])}",
            f"destinations={';'.join(numbers[len(origins) :])}",
            "annotations=duration,distance" if with_metres else "annotations=duration",
            "generate_hints=false",
            *([f"radiuses={';'.join(['unlimited'] * len(points))}"] if self._lifts_radius else []),
            *filter(None, [self._url.query]),
        ]
        places = ";".join(f"{lon:.6f},{lat:.6f}" for lon, lat in points)
        # A server has one profile, whatever the URL calls it.
        return f"{self._url.path.rstrip('/')}/table/v1/driving/{places}?{'&'.join(query)}"
