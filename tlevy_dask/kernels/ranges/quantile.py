"""Draws from a quantile surface, with the random numbers that `kernels.quantile` uses."""

import sys
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch, transform
from tlevy_dask.kernels.elementary import ROUNDER, exp, log, low_word, saturate
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.lanes import Lanes, lanewise, maximum, where
from tlevy_dask.kernels.philox import bitwise_loop
from tlevy_dask.kernels.quantile import draw_tails, propose_tails, tails_of_pair
from tlevy_dask.kernels.ranges.loops import Columns
from tlevy_dask.kernels.ranges.surface import Sheets, descend, look_up, place, read_starts

_TINY = sys.float_info.min


class Frame(NamedTuple):
    """What a step's length decides. Each is a row, with an entry for each lane."""

    sheet: Any
    tau: Any
    location: Any
    log_unit: Any
    middle: Any  # the centre, from the location
    lower: Any  # the masses below the centre, at it and above it
    atom: Any
    upper: Any


@lanewise
def _finish_frame(log_unit: Lanes, middle: Lanes, *logs: Lanes) -> tuple[Lanes, ...]:
    lower, atom, upper = map(exp, logs)
    share = 1.0 / (lower + atom + upper)
    return middle * exp(log_unit), lower * share, atom * share, upper * share


@jit
def frames(sheets: Sheets, lengths: Floats, rows: Floats) -> None:
    """Write the `Frame` of each length into a column of ``rows``, which lanes may overrun."""
    place(sheets, lengths, rows)
    locations, changed = rows[2], (rows[4], rows[5], rows[6], rows[7])
    for j in range(len(lengths)):
        locations[j] *= lengths[j]
    _finish_frame(len(lengths), (rows[3], rows[4], rows[5], rows[6], rows[7]), changed)


def _masses(frame: Frame, tail: Lanes, half: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Whether a draw lies above the centre, and the mass of its side beyond it and within it."""
    ahead = where(half.odd(), frame.upper, frame.lower)
    own = tail < ahead
    within = where(own, ahead - tail, tail - (ahead + frame.atom))
    return (half.odd() ^ own) ^ (tail > 0.0), where(own, tail, 1.0 - tail), within


@lanewise
def _log_odds(frame: Frame, tail: Lanes, half: Lanes) -> tuple[Lanes, Lanes]:
    above, beyond, within = _masses(frame, tail, half)
    sheet = low_word(where(above, frame.sheet + 1.0, frame.sheet) + ROUNDER)
    return log(maximum(within / beyond, _TINY)), sheet


@lanewise
def _offset(frame: Frame, tail: Lanes, half: Lanes, found: Lanes) -> Lanes:
    above, _, within = _masses(frame, tail, half)
    radius = where(within > 0.0, saturate(exp(found + frame.log_unit)), 0.0)
    return where(above, radius, -radius) + frame.middle


@lanewise
def _radius(log_unit: Lanes, v: Lanes) -> Lanes:
    return saturate(exp(v + log_unit))


@jit
def _solve(constants: "SurfaceConstants", holds_tails: Ints | None, batch: Batch, n: int) -> None:
    """Mend the lanes whose panels hold tails. If none does, this is compiled empty."""
    if holds_tails is None:
        return
    sheets, frame, scratch = constants.sheets, constants.frame, constants.scratch
    found, tails, sides, which = scratch[0], batch.spare, batch.slots, batch.picked
    for lane in range(n):
        sides[lane] &= 1
        which[lane] = sheets.firsts[index(np.int64(frame.sheet[lane]) + sides[lane])]
    read_starts(sheets, which, frame.tau, found, n)
    for lane in range(n):
        behind = found[lane] <= tails[lane]
        sides[lane] ^= behind
        tails[lane] = 1 - tails[lane] if behind else tails[lane]
        which[lane] = np.int64(frame.sheet[lane]) + sides[lane]
    descend(sheets, which, tails, frame.tau, found, scratch[1:].view(np.int64), n)
    atoms = tails
    for lane in range(n):
        at, x = 4 * max(which[lane], 0), found[lane]
        atoms[lane] = sheets.pieces[at + 3] if which[lane] >= 0 and x == 1 else 0.0
        found[lane] = sheets.pieces[at] + x / sheets.pieces[at + 1] if which[lane] >= 0 else -np.inf
    _radius(n, (frame.log_unit, found), (found,))
    for lane in range(n):
        if holds_tails[np.int64(frame.sheet[lane])]:
            batch.values[lane] = (2 * sides[lane] - 1) * (atoms[lane] or found[lane])


class SurfaceConstants(NamedTuple):
    """Quantiles less the location. `densities.ranges.quantiles` says what the sheets hold."""

    sheets: Sheets
    holds_tails: Ints | None  # for each sheet; None if none does
    frame: Frame
    scratch: Floats  # three rows

    def propose(constants, batch: Batch, n: int, number: int, key: int) -> None:
        counter = (batch.paths, batch.steps, number, key, 0.0)
        propose_tails(n, counter, (batch.spare, batch.slots, batch.uniforms))
        transform(constants, batch, n, number, key)

    def transform(constants, batch: Batch, n: int, number: int, key: int) -> None:
        """From the tails in ``spare``, and their halves in the lowest bit of ``slots``."""
        frame, values, which = constants.frame, batch.values, batch.picked
        _log_odds(n, (frame, batch.spare, batch.slots), (values, which))
        look_up(constants.sheets, which, values, frame.tau, n)
        _offset(n, (frame, batch.spare, batch.slots, values), (values,))
        _solve(constants, constants.holds_tails, batch, n)


@bitwise_loop
def _tails_of_two_rows(path: Lanes, step: Lanes, key: Lanes, slope: Lanes) -> tuple[Lanes, ...]:
    return tails_of_pair(path >> 1, step, key, slope)


@jit
def _finish_row(constants: SurfaceConstants, batch: Batch, out: Floats) -> None:
    transform(constants, batch, len(out), 0, 0)
    values, locations = batch.values, constants.frame.location
    for lane in range(len(out)):
        out[lane] = values[lane] + locations[lane]


@jit
def fill_surface(
    constants: SurfaceConstants, own: Floats, columns: Columns, out: Floats, batch: Batch
) -> None:
    """What `loops.fill_direct` gives, with a table of the lengths alone.

    Frames are made in the cache, and two paths share a counter where their rows are neighbours.
    """
    lengths, paths, steps, key = columns.table[0], batch.paths, batch.steps, columns.key
    for start in range(0, len(lengths), LANES):
        n, first, row = min(LANES, len(lengths) - start), columns.paths[start], 0
        frames(constants.sheets, lengths[start : start + n], own)
        differ = 0
        for lane in range(n):
            paths[lane], steps[lane] = (
                columns.paths[index(start + lane)],
                columns.steps[index(start + lane)],
            )
            differ |= paths[lane] ^ first
        while row < columns.rows:
            at = row * columns.stride + start
            if not differ and not (first + row) & 1 and row + 1 < columns.rows:
                both = batch.spare, batch.slots, batch.uniforms, batch.cells
                _tails_of_two_rows(n, (first + row, steps, key, 0.0), both)
                _finish_row(constants, batch, out[at : at + n])
                for lane in range(n):
                    batch.spare[lane], batch.slots[lane] = batch.uniforms[lane], batch.cells[lane]
                at, row = at + columns.stride, row + 1
            else:
                for lane in range(n if row else 0):
                    paths[lane] = columns.paths[index(start + lane)] + row
                draw_tails(n, (paths, steps, 0, key, 0.0), (batch.spare, batch.slots))
            _finish_row(constants, batch, out[at : at + n])
            row += 1


@jit
def fill_quantiles(
    constants: SurfaceConstants, own: Floats, lengths: Floats, uniforms: Floats, batch: Batch
) -> None:
    """Replace each of ``uniforms`` by its quantile, for the length of its column."""
    for start in range(0, len(lengths), LANES):
        n = min(LANES, len(lengths) - start)
        frames(constants.sheets, lengths[start : start + n], own)
        for row in range(len(uniforms)):
            some = uniforms[row][start : start + n]
            for lane in range(n):
                u = some[lane]
                batch.spare[lane] = max(min(abs(u), 1 - u), _TINY)
                batch.slots[lane] = (u > 0.5) | (u < 0)
            _finish_row(constants, batch, some)
