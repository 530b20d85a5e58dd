"""The words that platforms have for a status."""

import re
from collections.abc import Mapping

import polars as pl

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


def status_key(word: str) -> str:
    return re.sub(r"[\s_-]+(?=\D)|(?<=\d)\.0$", "", word.strip().casefold())


def translated(written: pl.Series, kind: str, given: Mapping[str, str]) -> tuple[pl.Series, bool]:
    """Unknown words stay as they are. Also says whether any was among those `given`."""
    known = {word: status for status, words in WORDS[kind].items() for word in (status, *words.split())}
    given = {status_key(word): status or UNWANTED for word, status in given.items()}
    keys = {word: status_key(word) for word in written.drop_nulls().unique()}
    meanings = {word: given.get(key) or known.get(key, word) for word, key in keys.items()}
    return written.replace(meanings) if meanings else written, not given.keys().isdisjoint(keys.values())
