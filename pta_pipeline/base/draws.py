"""Random draws that depend on a seed and on ids alone, so that every run and every policy meets the same."""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from pta_pipeline.base.arrays import Floats

Keys = NDArray[np.uint64]


def id_keys(ids: Iterable[str], purpose: str, seed: int) -> Keys:
    """64 random bits for each id. Another purpose or seed gives unrelated ones."""
    digests = (blake2b(f"{purpose} {seed} {name}".encode(), digest_size=8).digest() for name in ids)
    return np.frombuffer(b"".join(digests), "<u8")


def pair_draws(worker_keys: Keys, task_keys: Keys, stream: int = 0) -> Floats:
    """Uniform in [0, 1), pair by pair. Each stream is independent of the others."""
    bits = scrambled(scrambled(worker_keys + np.uint64(stream)) ^ task_keys)
    return (bits >> np.uint64(11)) / 2.0**53


def scrambled(bits: Keys) -> Keys:
    """SplitMix64's output function. Unlike a library's hash, it cannot change with a release."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
