"""Errors whose message is written for the user and shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

FULL_DISK_ADVICE = "Free some space and run the command again; what was stored is intact."


class PtaError(Exception):
    """Something went wrong that the user can act on. The command exits with 1."""


class UsageError(PtaError, ValueError):
    """The call itself is wrong. The command exits with 2."""


def unknown_name(what: str, name: str, known: Iterable[str]) -> UsageError:
    """An error that offers the nearest known name, or all of them where they are few."""
    choices = list(known)
    advice = [f"Did you mean {near!r}?" for near in get_close_matches(name, choices, n=1)]
    if len(advice) < len(choices) <= 12:
        advice.append(f"Choose from {', '.join(choices)}.")
    return UsageError(" ".join([f"Unknown {what} {name!r}.", *advice]))
