"""Draws by inversion for steps that each have their own length, from a quantile surface.

The random numbers are those of `kernels.quantile`: a *tail* probability in (0, 1/2], and a *half*,
an integer that is odd if that tail is the upper one. They are a function of the generator's key and
of a *counter*, which holds a path, a step and an attempt number.

The law has a centre, perhaps with an atom, and a side below and above the centre. Distances from
the centre are measured in a *unit* that depends on the step length. The surface (see
`ranges.surface`) cuts the lengths into *panels*. Each has a table for each side, in one of two
forms:

- Quantiles: ``log(distance from the centre / unit)``, against ``log(within / beyond)``. These are
  the side's masses between the centre and the draw, and beyond the draw. A draw evaluates it.
- Tails: the mass beyond a point, against ``log(distance / unit)``. A draw inverts it. This form
  serves where the quantiles are not smooth in the step length. Its centre is the location.

The sampler of a quantile surface calls this module. A function of `Simd` vectors is called as
``f(n, inputs, outputs)``, and is applied to the first n entries of the arrays.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import BATCH_SIZE, Batch, transform
from tlevy_dask.kernels.elementary import ROUNDER, exp, log, rounded_to_word, saturate
from tlevy_dask.kernels.jit import jit, unsigned
from tlevy_dask.kernels.jit.simd import Simd, maximum, where
from tlevy_dask.kernels.jit.simd_loops import simd_loop
from tlevy_dask.kernels.philox import philox_simd_loop
from tlevy_dask.kernels.quantile import draw_tails, propose_tails, tails_of_pair
from tlevy_dask.kernels.ranges.loops import ColumnSpec
from tlevy_dask.kernels.ranges.surface import (
    SurfaceTables,
    evaluate_piece_starts,
    evaluate_surface,
    invert_decreasing,
    locate_lengths,
)

_FLOAT_MIN = sys.float_info.min  # the smallest float that `log` takes
# `kernels.quantile` returns each half as the lowest bit of an index into its own look-up table. Its
# argument ``slope`` affects only the other bits, which this module ignores.
_UNUSED_SLOPE = 0.0


class LengthParameters(NamedTuple):
    """What a step's length decides. Each field is an array with an entry for each step."""

    lower_table: Any  # the number of the panel's table for the side below the centre
    tau: Any  # the position of the log length in its panel
    location: Any
    log_unit: Any
    centre: Any  # measured from the location
    mass_below: Any  # the masses below the centre, at it and above it
    mass_at: Any
    mass_above: Any


@simd_loop
def _centre_and_masses(log_unit: Simd, scaled_centre: Simd, *log_masses: Simd) -> tuple[Simd, ...]:
    """Return the centre times the unit, and the three masses from their logs, with a sum of 1.

    The masses are those below the centre, at it and above it. Their logs are interpolated in the
    step length, so they need to be normalised.
    """
    below, at, above = map(exp, log_masses)
    scale = 1.0 / (below + at + above)
    return scaled_centre * exp(log_unit), below * scale, at * scale, above * scale


@jit
def write_length_parameters(surface: SurfaceTables, lengths: Floats, rows: Floats) -> None:
    """Write the `LengthParameters` of each length to a column of ``rows``.

    The surface's scalars are the location per unit time, the log unit, the centre in units, and the
    logs of the masses. Each row must have room for ``SIMD_WIDTH`` more entries.
    """
    locate_lengths(surface, lengths, rows)
    locations, outputs = rows[2], (rows[4], rows[5], rows[6], rows[7])
    for j in range(len(lengths)):
        locations[j] *= lengths[j]
    _centre_and_masses(len(lengths), (rows[3], rows[4], rows[5], rows[6], rows[7]), outputs)


def _side_and_masses(law: LengthParameters, tail: Simd, half: Simd) -> tuple[Simd, Simd, Simd]:
    """Return whether a draw lies above the centre, and its side's masses beyond it and within it.

    The tail probability is counted from the end of the law that ``half`` names. If it is less than
    the mass of that end's side, the draw is on that side. Otherwise the draw is past the centre, or
    is the atom at the centre, in which case the mass within it is not positive.
    """
    near_mass = where(half.is_odd(), law.mass_above, law.mass_below)
    on_near_side = tail < near_mass
    within = where(on_near_side, near_mass - tail, tail - (near_mass + law.mass_at))
    is_above = (half.is_odd() ^ on_near_side) ^ (tail > 0.0)  # the last is true, so it negates
    beyond = where(on_near_side, tail, 1.0 - tail)
    return is_above, beyond, within


@simd_loop
def _log_odds_and_table(law: LengthParameters, tail: Simd, half: Simd) -> tuple[Simd, Simd]:
    """Return where a draw reads the surface: ``log(within / beyond)``, and its side's table.

    The odds are raised to the smallest float that `log` takes, since ``within`` is not positive for
    the atom. Adding ``ROUNDER`` and calling `rounded_to_word` converts the table to an integer.
    """
    is_above, beyond, within = _side_and_masses(law, tail, half)
    table = rounded_to_word(where(is_above, law.lower_table + 1.0, law.lower_table) + ROUNDER)
    return log(maximum(within / beyond, _FLOAT_MIN)), table


@simd_loop
def _offset_from_location(law: LengthParameters, tail: Simd, half: Simd, value: Simd) -> Simd:
    """Return the draw less the location, given the surface's ``value = log(distance / unit)``.

    The result is the centre plus or minus the distance, or the centre itself for its atom.
    """
    is_above, _, within = _side_and_masses(law, tail, half)
    distance = where(within > 0.0, saturate(exp(value + law.log_unit)), 0.0)
    return where(is_above, distance, -distance) + law.centre


@simd_loop
def _distance(log_unit: Simd, v: Simd) -> Simd:
    """Return the distance at which ``v = log(distance / unit)``, capped at the largest float."""
    return saturate(exp(v + log_unit))


@jit
def _invert_tail_tables(
    constants: "SurfaceConstants", holds_tails: Ints | None, batch: Batch, n: int
) -> None:
    """Overwrite ``batch.values`` for the entries whose panel holds tails in place of quantiles.

    The draw is the signed distance at which the tabulated mass beyond it falls to the entry's tail
    probability. The tails come in ``batch.spare`` and the halves in ``batch.table_indices``, and
    both are overwritten.

    All entries go through the steps, and only those entries keep the result. ``holds_tails`` is the
    field of ``constants``, passed apart so that where it is None, this kernel is compiled empty.
    """
    if holds_tails is None:
        return
    surface, law, scratch = constants.surface, constants.parameters, constants.scratch
    found, tails, sides, indices = scratch[0], batch.spare, batch.table_indices, batch.selected
    # A table starts with the whole mass of its side. A tail probability that is not below that mass
    # belongs to the other side, where the mass beyond the draw is 1 - tail.
    for i in range(n):
        sides[i] &= 1
        indices[i] = surface.firsts[unsigned(np.int64(law.lower_table[i]) + sides[i])]
    evaluate_piece_starts(surface, indices, law.tau, found, n)
    for i in range(n):
        changes_side = found[i] <= tails[i]
        sides[i] ^= changes_side
        tails[i] = 1 - tails[i] if changes_side else tails[i]
        indices[i] = np.int64(law.lower_table[i]) + sides[i]
    invert_decreasing(surface, indices, tails, law.tau, found, scratch[1:].view(np.int64), n)
    # Turn the piece and its fraction x into a distance. With no piece, the draw is the atom at the
    # centre. With x = 1 the table jumps, and the piece may record the exact distance of an atom.
    atoms = tails
    for i in range(n):
        at, x = 4 * max(indices[i], 0), found[i]  # four floats to a piece
        atoms[i] = surface.pieces[at + 3] if indices[i] >= 0 and x == 1 else 0.0
        found[i] = surface.pieces[at] + x / surface.pieces[at + 1] if indices[i] >= 0 else -np.inf
    _distance(n, (law.log_unit, found), (found,))
    for i in range(n):
        if holds_tails[np.int64(law.lower_table[i])]:
            batch.values[i] = (2 * sides[i] - 1) * (atoms[i] or found[i])


class SurfaceConstants(NamedTuple):
    """The constants of a quantile surface. Its draws are measured from the location."""

    surface: SurfaceTables
    holds_tails: Ints | None  # for each table, whether it holds tails; None if none does
    parameters: LengthParameters  # for the entries of the batch
    scratch: Floats  # three rows

    def propose(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        inputs = (batch.paths, batch.steps, attempt_number, key, _UNUSED_SLOPE)
        propose_tails(n, inputs, (batch.spare, batch.table_indices, batch.uniforms))
        transform(constants, batch, n, attempt_number, key)

    def transform(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        """Write to ``batch.values`` the quantiles of the tail probabilities in ``batch.spare``.

        The half of each is the lowest bit of ``batch.table_indices``.
        """
        law, values, tables = constants.parameters, batch.values, batch.selected
        tails, halves = batch.spare, batch.table_indices
        _log_odds_and_table(n, (law, tails, halves), (values, tables))
        evaluate_surface(constants.surface, tables, values, law.tau, n)
        _offset_from_location(n, (law, tails, halves, values), (values,))
        _invert_tail_tables(constants, constants.holds_tails, batch, n)


@philox_simd_loop
def _tails_of_two_rows(path: Simd, step: Simd, key: Simd, slope: Simd) -> tuple[Simd, ...]:
    """Return the tail and the half of the even ``path``, and then those of ``path + 1``.

    The generator gives two 64-bit words for a counter, and a draw needs one. So the two paths share
    the counter of ``path // 2``, and one call serves two rows of `fill_surface`. The results are
    exactly those of `draw_tails` for each path at attempt 0. ``slope`` is `_UNUSED_SLOPE`.
    """
    return tails_of_pair(path >> 1, step, key, slope)


@jit
def _write_row(constants: SurfaceConstants, batch: Batch, out: Floats) -> None:
    """Turn the tails and halves in the batch into draws, and write them with their locations.

    `transform` calls `SurfaceConstants.transform`, which says where the batch holds its inputs.
    """
    transform(constants, batch, len(out), 0, 0)  # the attempt number and the key are not used
    values, locations = batch.values, constants.parameters.location
    for i in range(len(out)):
        out[i] = values[i] + locations[i]


@jit
def fill_surface(
    constants: SurfaceConstants, parameters: Floats, columns: ColumnSpec, out: Floats, batch: Batch
) -> None:
    """Fill each cell of the flat array ``out`` with a draw. ``columns.table[0]`` has the lengths.

    ``parameters`` is the scratch array whose rows are ``constants.parameters``. They are computed
    for one batch of columns at a time, so they stay in the processor's cache. Where two rows are
    the paths 2 k and 2 k + 1 in all those columns, one call of the generator serves both.
    """
    lengths, paths, steps, key = columns.table[0], batch.paths, batch.steps, columns.key
    for start in range(0, len(lengths), BATCH_SIZE):
        n = min(BATCH_SIZE, len(lengths) - start)
        first_path, row = columns.paths[start], 0
        write_length_parameters(constants.surface, lengths[start : start + n], parameters)
        paths_differ = 0
        for i in range(n):
            column = unsigned(start + i)
            paths[i], steps[i] = columns.paths[column], columns.steps[column]
            paths_differ |= paths[i] ^ first_path
        while row < columns.rows:
            offset = row * columns.stride + start
            if not paths_differ and not (first_path + row) & 1 and row + 1 < columns.rows:
                both_rows = batch.spare, batch.table_indices, batch.uniforms, batch.cells
                _tails_of_two_rows(n, (first_path + row, steps, key, _UNUSED_SLOPE), both_rows)
                _write_row(constants, batch, out[offset : offset + n])
                for i in range(n):  # the second row's tails and halves
                    batch.spare[i], batch.table_indices[i] = batch.uniforms[i], batch.cells[i]
                offset, row = offset + columns.stride, row + 1
            else:
                for i in range(n if row else 0):
                    paths[i] = columns.paths[unsigned(start + i)] + row
                draw_tails(  # with attempt number 0
                    n, (paths, steps, 0, key, _UNUSED_SLOPE), (batch.spare, batch.table_indices)
                )
            _write_row(constants, batch, out[offset : offset + n])
            row += 1


@jit
def fill_quantiles(
    constants: SurfaceConstants, parameters: Floats, lengths: Floats, uniforms: Floats, batch: Batch
) -> None:
    """Replace each of ``uniforms`` by its quantile, for the length of its column.

    A negative u stands for 1 + u. ``parameters`` is as in `fill_surface`.
    """
    for start in range(0, len(lengths), BATCH_SIZE):
        n = min(BATCH_SIZE, len(lengths) - start)
        write_length_parameters(constants.surface, lengths[start : start + n], parameters)
        for row in range(len(uniforms)):
            part = uniforms[row][start : start + n]
            for i in range(n):
                u = part[i]
                batch.spare[i] = max(min(abs(u), 1 - u), _FLOAT_MIN)
                batch.table_indices[i] = (u > 0.5) | (u < 0)
            _write_row(constants, batch, part)
