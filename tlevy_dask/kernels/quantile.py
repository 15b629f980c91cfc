"""Draws by inversion: a piecewise polynomial quantile function, read at random probabilities.

The law is cut at its median into a lower and an upper *half*. Each half is tabulated against its
own tail probability, in (0, 1/2], so both tails keep their precision. One random 64-bit word picks
the half and the tail probability. A *guide table* then gives the first polynomial piece of the bin
that holds the probability, which is nearly always the right piece. A *tail* below is such a
probability, and ``slope`` sets how fine the bins are in the body of the law (see `guide_bin`).

The generator maps a ``key`` and a *counter* (a path, a step and an attempt number) to two words. A
draw needs only one, so paths ``2 k`` and ``2 k + 1`` share the counter of path k: the even path
takes the first word, and the odd path the second. A proposal for rejection needs both words.

`QuantileSampler` calls `fill_by_rows` or `fill_by_columns`, which make use of that. A function of
`Simd` vectors is called as ``f(n, inputs, outputs)``, and is applied to the first n array entries.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import BATCH_SIZE, Batch, BlockSpec, select_undecided
from tlevy_dask.kernels.elementary import (
    EXPONENT_BIAS,
    FRACTION_BITS,
    ROUNDER,
    ROUNDER_BITS,
    word_to_float,
)
from tlevy_dask.kernels.jit import inlined, jit, unsigned
from tlevy_dask.kernels.jit.simd import Simd, SimdTable, fma, where
from tlevy_dask.kernels.jit.simd_tables import TERMS, gather, load_rows, row_simd_loop
from tlevy_dask.kernels.philox import philox_simd_loop, random_words, uniform

LEAST_TAIL = 2.0**-65  # the smallest tail probability that a word gives
GUIDE_BITS = 7  # log2 of the bins to a doubling of the tail: so many that few hold a piece's edge
GUIDE_SHIFT = FRACTION_BITS - GUIDE_BITS
FIRST_GUIDE_BIN = (EXPONENT_BIAS - 65) << GUIDE_BITS  # the leading bits of LEAST_TAIL
N_GUIDE_BINS = (64 << GUIDE_BITS) + 1  # from LEAST_TAIL up to a tail of 1/2, if the slope is 0
PIECE_COLUMNS = 3 + TERMS + 1  # of `QuantileConstants.pieces`; the last pads it to a multiple of 4
_PAIRS_PER_BATCH = BATCH_SIZE // 2  # pairs of paths fill four arrays where other loops fill two


def guide_bin(tail: Simd, slope: Simd) -> Simd:
    """Return the bin of the guide table that holds a tail probability.

    A new bin begins wherever the exponent or the first ``GUIDE_BITS`` fraction bits of the tail
    change, or ``round(slope * tail)`` does. The former bins are about even in ``log(tail)``, and
    the latter add ``slope`` even bins to a unit of probability, for a law with many pieces in its
    body. Adding ``ROUNDER`` rounds a float, and leaves the integer in the low bits of the sum.
    """
    total = (tail.as_bits() >> GUIDE_SHIFT).int_add(fma(tail, slope, ROUNDER).as_bits())
    return total.int_add(-FIRST_GUIDE_BIN - ROUNDER_BITS)


def tail_and_guide_index(word: Simd, slope: Simd) -> tuple[Simd, Simd]:
    """Return a random word's tail probability, and the flat index ``2 bin + half`` in the guide.

    The top bit is the half, with 1 for the upper one. The other 63 bits are an integer k, and the
    tail probability is ``(k + 1/2) / 2**64``.
    """
    low_part = fma(word_to_float(word & (2**32 - 1)), 2.0**-64, LEAST_TAIL)
    tail = fma(word_to_float((word << 1) >> 33), 2.0**-32, low_part)
    return tail, (guide_bin(tail, slope) << 1) | (word >> 63)


@philox_simd_loop
def draw_tails(path: Simd, step: Simd, attempt: Simd, key: Simd, slope: Simd) -> tuple[Simd, ...]:
    """Return the tail and the guide index of one path, from its own word of the pair's counter."""
    even, odd = random_words(path >> 1, step, attempt, key)
    return tail_and_guide_index(where(path.is_odd(), odd, even), slope)


def tails_of_pair(pair: Simd, step: Simd, key: Simd, slope: Simd) -> tuple[Simd, ...]:
    """Return the tail and the guide index of path ``2 pair``, and then of path ``2 pair + 1``."""
    attempt = key & 0  # a vector of zeros
    even, odd = random_words(pair, step, attempt, key)
    return *tail_and_guide_index(even, slope), *tail_and_guide_index(odd, slope)


@philox_simd_loop
def _tails_along_steps(i: Simd, pair: Simd, step: Simd, key: Simd, slope: Simd) -> tuple[Simd, ...]:
    """Apply `tails_of_pair` to one pair of paths, at the consecutive steps ``step + i``.

    i is the array 0, 1, 2, ..., and the other arguments are single numbers.
    """
    return tails_of_pair(pair, step.int_add(i), key, slope)


@philox_simd_loop
def _tails_along_paths(i: Simd, pair: Simd, step: Simd, key: Simd, slope: Simd) -> tuple[Simd, ...]:
    """Apply `tails_of_pair` to one step, of the consecutive pairs of paths ``pair + i``.

    i is the array 0, 1, 2, ..., and the other arguments are single numbers.
    """
    return tails_of_pair(pair.int_add(i), step, key, slope)


@philox_simd_loop
def propose_tails(
    path: Simd, step: Simd, attempt: Simd, key: Simd, slope: Simd
) -> tuple[Simd, ...]:
    """Return a proposal's tail and guide index, and the uniform of its acceptance test."""
    first, second = random_words(path, step, attempt, key)
    return *tail_and_guide_index(first, slope), uniform(second)


def _evaluate_piece(
    pieces: SimdTable, piece: Simd, location: Simd, tail: Simd
) -> tuple[Simd, Simd]:
    """Return ``location`` plus a piece's polynomial at ``tail``, and whether the piece holds it.

    The polynomial has degree 7 in the fraction x of the piece. Estrin's scheme evaluates it: with
    Horner's rule, the processor would spend its time waiting on one long chain of operations.

    ``piece`` is a row of `QuantileConstants.pieces`. The tail is never before the piece's start, so
    only its end is tested.
    """
    end, start, inverse_width, *c = load_rows(pieces, piece, PIECE_COLUMNS)
    x = (tail - start) * inverse_width
    square = x * x
    high_terms = fma(fma(c[0], x, c[1]), square, fma(c[2], x, c[3]))
    low_terms = fma(fma(c[4], x, c[5]), square, fma(c[6], x, c[7]))
    return fma(high_terms, square * square, low_terms) + location, tail < end


@row_simd_loop
def _evaluate_first_piece(
    pieces: SimdTable, guide: SimdTable, guide_index: Simd, location: Simd, tail: Simd
) -> tuple[Simd, Simd]:
    """Apply `_evaluate_piece` to the first piece of each tail's bin, which the guide names."""
    return _evaluate_piece(pieces, gather(guide, guide_index), location, tail)


@row_simd_loop
def _evaluate_known_piece(pieces: SimdTable, piece: Simd, location: Simd, tail: Simd) -> Simd:
    """Return the quantile, from a piece that is known to hold the tail."""
    return _evaluate_piece(pieces, piece, location, tail)[0]


@jit
def look_up(
    constants: "QuantileConstants", tails: Floats, indices: Ints, n: int, batch: Batch
) -> None:
    """Write the quantiles of n tails to ``batch.values``. This overwrites their guide ``indices``.

    Every tail is first evaluated on the first piece of its bin. The few that lie past that piece's
    end then search forward for their piece, and are evaluated again.
    """
    guide, pieces, location, _ = constants
    values, in_first_piece = batch.values, batch.decided
    _evaluate_first_piece(n, (pieces, guide, indices, location, tails), (values, in_first_piece))
    count, entries = undecided = select_undecided(in_first_piece, n, batch)
    for k in range(count):
        i = unsigned(entries[k])
        piece = unsigned(guide[unsigned(indices[i] >> 1), indices[i] & 1]) + unsigned(1)
        while tails[i] >= pieces[piece, 0]:
            piece += unsigned(1)
        indices[i] = piece
    _evaluate_known_piece(undecided, (pieces, indices, location, tails), (values,))


@inlined
def _write_quantiles(
    constants: "QuantileConstants",
    tails_and_indices: tuple[Floats, Ints],
    entries: range,
    out: Floats,
    offset: int,
    stride: int,
    batch: Batch,
) -> None:
    """Write the quantile of tail i to ``out[offset + stride * i]``, for each i in ``entries``.

    ``entries`` leaves out any path of a pair that lies outside the block, and may be empty. This
    overwrites the guide indices and ``batch.values``.
    """
    look_up(constants, tails_and_indices[0], tails_and_indices[1], entries.stop, batch)
    values = batch.values
    for i in entries:
        out[unsigned(offset + stride * i)] = values[unsigned(i)]


class QuantileConstants(NamedTuple):
    """Both halves of a quantile function, with a guide table to their pieces."""

    guide: NDArray[np.uint32]  # for each bin and half, the number of its first piece
    pieces: Floats  # a row for each: end, start, 1 / width, coefficients from the highest down
    location: float
    slope: float  # 0 or a power of two: see `guide_bin`

    def draw(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        tails, indices = batch.spare, batch.table_indices
        inputs = (batch.paths, batch.steps, attempt_number, key, constants.slope)
        draw_tails(n, inputs, (tails, indices))
        look_up(constants, tails, indices, n, batch)

    def propose(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        tails, indices = batch.spare, batch.table_indices
        inputs = (batch.paths, batch.steps, attempt_number, key, constants.slope)
        propose_tails(n, inputs, (tails, indices, batch.uniforms))
        look_up(constants, tails, indices, n, batch)


@jit
def fill_by_rows(constants: QuantileConstants, out: Floats, block: BlockSpec, batch: Batch) -> None:
    """Fill the flat array ``out`` with a block of consecutive steps, two paths at a time.

    The draws are those of `loops.fill_direct`, from half as many calls of the generator.
    """
    # The tails and the guide indices of the even path, and of the odd one.
    even, odd = (batch.spare, batch.table_indices), (batch.uniforms, batch.cells)
    columns = block.columns
    first, stop = block.first_path, block.first_path + len(out) // columns
    for path in range(first & -2, stop, 2):  # from the even path at or before the first
        for column in range(0, columns, _PAIRS_PER_BATCH):
            n = min(_PAIRS_PER_BATCH, columns - column)
            step = block.first_step + column
            inputs = (batch.arange, path >> 1, step, block.key, constants.slope)
            _tails_along_steps(n, inputs, even + odd)
            # The first pair may begin before the block, and the last may end after it.
            offset = (path - first) * columns + column
            _write_quantiles(constants, even, range(n * (path >= first)), out, offset, 1, batch)
            n_odd = n * (path + 1 < stop)
            _write_quantiles(constants, odd, range(n_odd), out, offset + columns, 1, batch)


@jit
def fill_by_columns(
    constants: QuantileConstants, out: Floats, block: BlockSpec, batch: Batch
) -> None:
    """Do what `fill_by_rows` does, one step of many paths at a time, which suits short rows."""
    even, odd = (batch.spare, batch.table_indices), (batch.uniforms, batch.cells)
    columns, stride = block.columns, 2 * block.columns
    first, stop = block.first_path, block.first_path + len(out) // columns
    for path in range(first & -2, stop, 2 * _PAIRS_PER_BATCH):
        n = min(_PAIRS_PER_BATCH, (stop - path + 1) >> 1)
        # The first pair may begin before the block, and the last may end after it.
        even_entries = range(int(path < first), n)
        odd_entries = range(n - int(path + 2 * n > stop))
        for column in range(columns):
            step = block.first_step + column
            inputs = (batch.arange, path >> 1, step, block.key, constants.slope)
            _tails_along_paths(n, inputs, even + odd)
            offset = (path - first) * columns + column
            _write_quantiles(constants, even, even_entries, out, offset, stride, batch)
            _write_quantiles(constants, odd, odd_entries, out, offset + columns, stride, batch)
