"""Priorities in words, as numbers of which the higher goes first."""

import re

_WORDS = {
    -2: "lowest|very low|trivial",
    -1: "low|minor",
    0: "normal|medium|med|standard|routine|regular|moderate|default|no|false",
    1: "high|major|important|express|yes|true",
    2: "urgent|very high|rush|asap",
    3: "highest|critical|emergency|immediate|blocker",
}


def rank_of(written: str) -> int | None:
    """Of `High`, `2 - High` or `P2`. P1 goes before P2, and each before a task with no priority."""
    text = " ".join(re.findall(r"[^\W_]+", written.casefold())).removesuffix(" priority")
    if level := re.fullmatch(r"p ?(\d)(?: [a-z ]+)?", text):
        return 10 - int(level[1])
    return next(
        (rank for rank, words in _WORDS.items() if re.fullmatch(rf"(\d )?({words})( \d)?", text)), None
    )
