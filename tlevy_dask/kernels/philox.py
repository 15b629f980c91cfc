"""Counter-based random bits, and the uniforms that are made from them.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as
1, 2, 3", 2011). It maps a 128-bit counter and a 64-bit key to 128 random bits. The counter holds
the path, the step and the attempt (which numbers the successive draws or proposals for one
increment), so any increment can be drawn without drawing the others. Any change here changes every
user's draws, and requires raising ``samplers.stream.STREAM_VERSION``.

These are formulas of SIMD vectors (see `jit.simd`), which the kernels of all samplers call.
"""

import functools

from tlevy_dask.kernels.elementary import FRACTION_BITS, ONE_BITS
from tlevy_dask.kernels.jit.intrinsics import HAS_AVX512
from tlevy_dask.kernels.jit.simd import Simd
from tlevy_dask.kernels.jit.simd_loops import SIMD_WIDTH, simd_loop

INDEX_BITS = 48  # of a path, and of a step; the attempt has the counter's other 32
SECOND_BLOCK = 1 << 31  # added to the attempt number of a draw that needs more than 128 bits

# The generator's published constants.
_ROUNDS = 10
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_INCREMENTS = (0x9E3779B9, 0xBB67AE85)

_LOW_HALF = 0xFFFF_FFFF
_BORROWED_BITS = 20  # taken from each word for a third uniform, which leaves 44, 44 and 40

# A round is one chain of slow instructions, so as many SIMD lanes as fit the registers must be in
# flight. `uniforms_simd_loop` is for formulas that only make uniforms, and `philox_simd_loop` for
# those that do more with the bits, which leaves fewer registers free.
_REGISTER_FACTOR = 2 if HAS_AVX512 else 1
uniforms_simd_loop = functools.partial(simd_loop, width=SIMD_WIDTH * _REGISTER_FACTOR)
philox_simd_loop = functools.partial(simd_loop, width=SIMD_WIDTH // 2 * _REGISTER_FACTOR**2)


def philox(counter: tuple[Simd, ...], key: Simd) -> tuple[Simd, Simd]:
    """Encrypt four 32-bit words, and return them as two words of 64 bits, low half first.

    Each 32-bit word is held in the low half of a 64-bit lane, whose high half is ignored.
    """
    c0, c1, c2, c3 = counter
    for i in range(_ROUNDS):
        key0 = key.int_add(i * _KEY_INCREMENTS[0])
        key1 = (key >> 32).int_add(i * _KEY_INCREMENTS[1])
        product0 = (c0 & _LOW_HALF).int_mul(_MULTIPLIERS[0])
        product1 = (c2 & _LOW_HALF).int_mul(_MULTIPLIERS[1])
        c0, c1 = (product1 >> 32) ^ (c1 ^ key0), product1
        c2, c3 = (product0 >> 32) ^ (c3 ^ key1), product0
    return (c0 & _LOW_HALF) | (c1 << 32), (c2 & _LOW_HALF) | (c3 << 32)


def random_words(path: Simd, step: Simd, attempt: Simd, key: Simd) -> tuple[Simd, Simd]:
    """Return the two random 64-bit words that belong to one attempt at one increment."""
    high_bits = (path >> 32) | ((step >> 32) << (INDEX_BITS - 32))
    return philox((path, step, attempt, high_bits), key)


def uniform(word: Simd, bits: int = FRACTION_BITS) -> Simd:
    """Return ``(k + 1/2) / 2**bits``, where k is the top bits of a word: never 0, 1/2 or 1.

    The bits become the fraction of the float ``1 + k / 2**bits``, and the subtraction is exact.
    """
    fraction = (word >> (64 - bits)) << (FRACTION_BITS - bits)
    return (fraction | ONE_BITS).as_float() - (1 - 2.0 ** -(bits + 1))


def three_uniforms(first: Simd, second: Simd) -> tuple[Simd, Simd, Simd]:
    """Return independent uniforms from the top 44 bits of each word, and from the other 40."""
    kept = 64 - _BORROWED_BITS
    third = (first << kept) | ((second << kept) >> _BORROWED_BITS)
    return uniform(first, kept), uniform(second, kept), uniform(third, 2 * _BORROWED_BITS)


@uniforms_simd_loop
def draw_two_uniforms(path: Simd, step: Simd, attempt: Simd, key: Simd) -> tuple[Simd, Simd]:
    first, second = random_words(path, step, attempt, key)
    return uniform(first), uniform(second)


@uniforms_simd_loop
def draw_three_uniforms(path: Simd, step: Simd, attempt: Simd, key: Simd) -> tuple[Simd, ...]:
    return three_uniforms(*random_words(path, step, attempt, key))
