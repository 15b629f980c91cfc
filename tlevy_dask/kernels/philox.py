"""Counter-based random bits, and the uniforms that are cut from them.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as
1, 2, 3", 2011). Any change here changes every user's draws: see ``STREAM_VERSION``.
"""

import functools

from tlevy_dask.kernels.compiler import HAS_AVX512
from tlevy_dask.kernels.elementary import FRACTION_BITS, ONE_BITS
from tlevy_dask.kernels.lanes import WIDTH, Lanes, lanewise

INDEX_BITS = 48  # of a path, and of a step; the attempt has the counter's other 32
SECOND_BLOCK = 1 << 31  # added to an attempt that needs more than 128 bits

_ROUNDS = 10
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_LOW = 0xFFFF_FFFF
_SPARE_BITS = 20  # taken from each word for a third uniform, which leaves 44, 44 and 40

# A round is one chain of slow steps, so many lanes must be in flight: as many as fit the registers.
# Formulas that do more than cut uniforms leave few of them.
_ROOM = 2 if HAS_AVX512 else 1
uniforms_loop = functools.partial(lanewise, width=WIDTH * _ROOM)
bitwise_loop = functools.partial(lanewise, width=WIDTH // 2 * _ROOM**2)


def philox(counter: tuple[Lanes, ...], key: Lanes) -> tuple[Lanes, Lanes]:
    """Encrypt four 32-bit words, and return them as two of 64 bits, low half first.

    A 32-bit word rides in the low half of a lane. Whatever is in the high half is ignored.
    """
    c0, c1, c2, c3 = counter
    for i in range(_ROUNDS):
        k0, k1 = key.plus(i * _KEY_STEPS[0]), (key >> 32).plus(i * _KEY_STEPS[1])
        p0, p1 = (c0 & _LOW).times(_MULTIPLIERS[0]), (c2 & _LOW).times(_MULTIPLIERS[1])
        c0, c1, c2, c3 = (p1 >> 32) ^ (c1 ^ k0), p1, (p0 >> 32) ^ (c3 ^ k1), p0
    return (c0 & _LOW) | (c1 << 32), (c2 & _LOW) | (c3 << 32)


def random_words(path: Lanes, step: Lanes, attempt: Lanes, key: Lanes) -> tuple[Lanes, Lanes]:
    """The 128 bits that belong to one attempt at one increment."""
    high = (path >> 32) | ((step >> 32) << (INDEX_BITS - 32))
    return philox((path, step, attempt, high), key)


def uniform(word: Lanes, bits: int = FRACTION_BITS) -> Lanes:
    """``(k + 1/2) / 2**bits`` from the top bits of a word: never 0, 1/2 or 1."""
    fraction = (word >> (64 - bits)) << (FRACTION_BITS - bits)
    return (fraction | ONE_BITS).as_float() - (1 - 2.0 ** -(bits + 1))


def three_uniforms(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Uniforms of 44, 44 and 40 bits, which share none."""
    spare = (first << (64 - _SPARE_BITS)) | ((second << (64 - _SPARE_BITS)) >> _SPARE_BITS)
    kept = 64 - _SPARE_BITS
    return uniform(first, kept), uniform(second, kept), uniform(spare, 2 * _SPARE_BITS)


@uniforms_loop
def draw_two(path: Lanes, step: Lanes, attempt: Lanes, key: Lanes) -> tuple[Lanes, Lanes]:
    first, second = random_words(path, step, attempt, key)
    return uniform(first), uniform(second)


@uniforms_loop
def draw_three(path: Lanes, step: Lanes, attempt: Lanes, key: Lanes) -> tuple[Lanes, ...]:
    return three_uniforms(*random_words(path, step, attempt, key))
