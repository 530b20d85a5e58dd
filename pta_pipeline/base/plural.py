"""Numbers of things, in words."""


def counted(count: int, noun: str) -> str:
    """`1 day`, `1,200 days`, `2 dispatches`."""
    ending = "" if count == 1 else "es" if noun.endswith(("ch", "s")) else "s"
    return f"{count:,} {noun}{ending}"
