"""Commands that put data into a workspace and take it out."""

from collections.abc import Callable

COMMANDS: list[Callable[..., None]] = []
