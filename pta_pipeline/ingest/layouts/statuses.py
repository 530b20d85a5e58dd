"""The words that platforms have for a status."""

import re
from collections.abc import Mapping

import polars as pl

from pta_pipeline.ingest.layouts.words import NO, YES, says

UNWANTED = "statuses left out with --status"
# Words such as cancelled, failed and busy are not here: platforms mean different things by them.
WORDS = {
    "outcomes": {
        "accepted": "accept claimed",
        "completed": "complete delivered done finished fulfilled success successful succeeded",
        "declined": "decline rejected reject refused denied",
        "ignored": "ignore timeout timedout noresponse unanswered offerexpired",
        "abandoned": "abandon",
        "picked_up": "pickedup",
    },
    "positions": {
        "online": "available active on onduty onshift loggedin",
        "offline": "off offduty offshift loggedout loggedoff",
    },
}
WORDS["tasks"] = WORDS["orders"] = {
    **WORDS["outcomes"],
    "open": "new created pending unassigned published active available scheduled ready offered placed queued",
    "accepted": "accept claimed assigned dispatched started inprogress enroute arrived",
    "picked_up": "pickedup collected intransit outfordelivery delivering",
    "declined": "",  # An order that is rejected may be so by the shop, or by a worker.
    "cancelled": "canceled cancel void voided withdrawn deleted calledoff",
}
_KNOWN = {
    kind: {word: status for status, words in statuses.items() for word in (status, *words.split())}
    for kind, statuses in WORDS.items()
}


def status_key(word: str) -> str:
    return re.sub(r"[\s_-]+(?=\D)|(?<=\d)\.0$", "", word.strip().rstrip(".").casefold())


def meaning(word: str, kind: str, header: str) -> str:
    """Unknown words stay as they are. A yes or a no is about what the header says, as in `is_online`."""
    key = status_key(word)
    if (
        kind == "positions"
        and key in (*YES, *NO)
        and says(header, "online|offline|duty|shift|logged|available|active")
    ):
        return "online" if (key in YES) != says(header, "off|offline|out") else "offline"
    if "cancelled" in WORDS[kind] and re.fullmatch("cancell?ed.*|(?!not|un).*cancell?ed", key):
        return "cancelled"
    return _KNOWN[kind].get(key, word)


def translated(
    written: pl.Series, kind: str, header: str, given: Mapping[str, str]
) -> tuple[pl.Series, bool]:
    """Also says whether any word was among those `given`."""
    given = {status_key(word): status or UNWANTED for word, status in given.items()}
    keys = {word: status_key(word) for word in written.drop_nulls().unique()}
    meanings = {word: given.get(key) or meaning(word, kind, header) for word, key in keys.items()}
    return written.replace(meanings) if meanings else written, not given.keys().isdisjoint(keys.values())
