"""What a workspace's definitions are called, so that several can share a code location."""

import re
from dataclasses import dataclass

import dagster as dg

from pta_pipeline.errors import UsageError


@dataclass(frozen=True)
class Names:
    prefix: str | None = None

    def __post_init__(self) -> None:
        # It begins the names of resources, which must be Python identifiers.
        if self.prefix is not None and not (
            isinstance(self.prefix, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", self.prefix)
        ):
            raise UsageError(
                f"The prefix {self.prefix!r} cannot name Dagster's definitions. Begin with a letter, "
                "and use only A-Z, a-z, digits and underscores, as in 'new_york'."
            )

    def __call__(self, name: str) -> str:
        """Of a job, op, group, schedule, sensor or resource."""
        return f"{self.prefix}_{name}" if self.prefix else name

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.prefix, asset] if self.prefix else asset)

    def step(self, asset: str) -> str:
        """What run config calls the asset."""
        return self.key(asset).to_python_identifier()


PLAIN = Names()
