"""Seeds, and the streams of random bits that they name."""

import functools
import hashlib
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.kernels.philox import INDEX_BITS

STREAM_VERSION = 1  # raised whenever the same seed and sampler would give other draws
MAX_PATHS = MAX_STEPS = 2**INDEX_BITS

_ENTROPY_BYTES = 16  # as much as NumPy's SeedSequence draws


def resolve_seed(seed: Any) -> int:
    """The integer that names the stream of ``seed``; passing it again gives the same stream.

    ``None`` draws fresh entropy. A generator is advanced, as any other use of it would.
    """
    if isinstance(seed, str) and seed.isascii() and seed.isdigit():
        return int(Decimal(seed))  # int alone refuses more than 4,300 digits
    if seed is None:
        seed = np.random.SeedSequence()
    if isinstance(seed, np.random.BitGenerator):
        seed = np.random.Generator(seed)
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes(seed.bytes(_ENTROPY_BYTES), "little")
    if isinstance(seed, np.random.SeedSequence):
        words = seed.generate_state(_ENTROPY_BYTES // 4).astype("<u4")
        return int.from_bytes(words.tobytes(), "little")
    try:
        return _checks.count("seed", seed, least=0)
    except TypeError:
        raise TypeError(
            "seed must be a non-negative integer or its digits, a SeedSequence, a Generator or "
            f"None, but seed={seed!r}."
        ) from None


@dataclass(frozen=True)
class Stream:
    """Names one random function of path, step and attempt."""

    digest: bytes

    @classmethod
    def from_seed(cls, seed: int) -> "Stream":
        """The stream of a non-negative integer of any size."""
        return cls(_hash(b"tlevy_dask", (_checks.count("seed", seed, least=0),)))

    def child(self, *labels: int) -> "Stream":
        """A stream that is independent of this one, and of its children with other labels."""
        return Stream(_hash(self.digest, labels))

    @property
    def key(self) -> int:
        """The generator's key, as a signed 64-bit integer."""
        return int.from_bytes(self.digest[:8], "little", signed=True)


@functools.lru_cache(maxsize=4096)  # every block of a run asks for the same few children
def _hash(parent: bytes, labels: tuple[int, ...]) -> bytes:
    return hashlib.sha256(parent + b"".join(b"/%x" % label for label in labels)).digest()
