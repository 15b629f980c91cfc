"""Seeds, and the streams of random numbers that they determine.

`resolve_seed` turns any seed that a user may give into one integer, and `Stream.from_seed` hashes
that integer with SHA-256. The hash supplies the key of Philox, a counter-based generator whose
counter holds the path, the step and the attempt. A sampler that needs several independent sets of
random numbers derives child streams by hashing again. Every sampler draws from a `Stream`.
"""

import functools
import hashlib
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.kernels.philox import INDEX_BITS

STREAM_VERSION = 1  # raised whenever the same seed and sampler would give other draws
MAX_PATHS = MAX_STEPS = 2**INDEX_BITS  # as many as the generator's counter can tell apart

_ENTROPY_BYTES = 16  # as much as NumPy's SeedSequence draws


def resolve_seed(seed: object) -> int:
    """Return the integer for ``seed``. Passing that integer as the seed gives the same stream.

    ``None`` draws fresh entropy. A NumPy generator is advanced, as by any other draw from it.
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
    """One assignment of random bits to every path, step and attempt. It has no mutable state."""

    digest: bytes

    @classmethod
    def from_seed(cls, seed: int) -> "Stream":
        """Return the stream of a non-negative integer of any size."""
        return cls(_hash(b"tlevy_dask", (_checks.count("seed", seed, least=0),)))

    def child(self, *labels: int) -> "Stream":
        """Return a stream that is independent of this one and of children with other labels."""
        return Stream(_hash(self.digest, labels))

    @property
    def key(self) -> int:
        """The generator's key, as a signed 64-bit integer."""
        return int.from_bytes(self.digest[:8], "little", signed=True)


@functools.lru_cache(maxsize=4096)  # every block of a run asks for the same few children
def _hash(parent: bytes, labels: tuple[int, ...]) -> bytes:
    """Return the digest of a child stream: the SHA-256 of ``parent`` followed by the labels.

    Each label is written in hexadecimal after a slash, so different labels give different bytes.
    """
    return hashlib.sha256(parent + b"".join(b"/%x" % label for label in labels)).digest()
