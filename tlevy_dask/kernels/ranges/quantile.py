"""Draws from a quantile surface, with the random numbers that `kernels.quantile` uses."""

import sys
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch, index, transform
from tlevy_dask.kernels.elementary import ROUNDER, exp, log, low_word, saturate
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.lanes import Lanes, lanewise, maximum, where
from tlevy_dask.kernels.quantile import draw_tails, propose_tails
from tlevy_dask.kernels.ranges.surface import Sheets, descend, find, value

_TINY = sys.float_info.min


class Frame(NamedTuple):
    """What a step's length decides. Each is a row, with an entry for each lane."""

    sheet: Any
    tau: Any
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
def finish_frames(rows: Floats) -> None:
    """Make the rows of frames, from a middle in units and from the logs of the masses."""
    changed = rows[3], rows[4], rows[5], rows[6]
    _finish_frame(rows.shape[1], (rows[2], rows[3], rows[4], rows[5], rows[6]), changed)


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
def _solve(constants: "SurfaceConstants", atoms: Floats | None, batch: Batch, n: int) -> None:
    """Mend the lanes whose panels hold tails. Without any, ``atoms`` is None and this is empty."""
    if atoms is None:
        return
    sheets, frame, found = constants.sheets, constants.frame, constants.scratch
    tails, halves, ends, sides = batch.spare, batch.slots, batch.accepted, batch.slots
    for lane in range(n):
        first, side, tau = np.int64(frame.sheet[lane]), halves[lane] & 1, frame.tau[lane]
        sides[lane] = -1
        if constants.holds_tails[index(first)]:
            piece, x = descend(sheets, first + side, tails[lane], tau)
            if piece < 0:
                side = 1 - side
                piece, x = descend(sheets, first + side, 1 - tails[lane], tau)
            at = index(max(piece, 0))
            found[lane] = -np.inf if piece < 0 else sheets.pieces[at, 0] + x / sheets.pieces[at, 1]
            sides[lane], ends[lane] = side, piece if x == 1 else -1
    _radius(n, (frame.log_unit, found), (found,))
    for lane in range(n):
        if sides[lane] >= 0:
            atom = atoms[index(ends[lane])] if ends[lane] >= 0 else 0.0
            batch.values[lane] = (2 * sides[lane] - 1) * (atom or found[lane])


class SurfaceConstants(NamedTuple):
    """Quantiles less the location. `densities.ranges.quantiles` says what the sheets hold."""

    sheets: Sheets
    holds_tails: Ints  # for each sheet
    atoms: Floats | None  # for each piece, the exact radius of an atom at its end, or 0
    frame: Frame
    scratch: Floats

    def draw(constants, batch: Batch, n: int, number: int, key: int) -> None:
        draw_tails(n, (batch.paths, batch.steps, number, key, 0.0), (batch.spare, batch.slots))
        transform(constants, batch, n, number, key)

    def propose(constants, batch: Batch, n: int, number: int, key: int) -> None:
        counter = (batch.paths, batch.steps, number, key, 0.0)
        propose_tails(n, counter, (batch.spare, batch.slots, batch.uniforms))
        transform(constants, batch, n, number, key)

    def transform(constants, batch: Batch, n: int, number: int, key: int) -> None:
        """From the tails in ``spare``, and their halves in the lowest bit of ``slots``."""
        sheets, frame, values, pieces = (
            constants.sheets,
            constants.frame,
            batch.values,
            batch.accepted,
        )
        _log_odds(n, (frame, batch.spare, batch.slots), (values, pieces))
        # In a loop of their own, the reads of the guide overlap.
        for lane in range(n):
            pieces[lane], values[lane] = find(sheets, pieces[lane], values[lane])
        for lane in range(n):
            values[lane] = value(sheets, pieces[lane], values[lane], frame.tau[lane])
        _offset(n, (frame, batch.spare, batch.slots, values), (values,))
        _solve(constants, constants.atoms, batch, n)


@jit
def fill_quantiles(
    constants: SurfaceConstants, own: Floats, table: Floats, uniforms: Floats, batch: Batch
) -> None:
    """Replace each of ``uniforms`` by its quantile, in the frame of its column of ``table``."""
    for start in range(0, uniforms.shape[1], LANES):
        n = min(LANES, uniforms.shape[1] - start)
        for k in range(len(table)):
            for lane in range(n):
                own[k, lane] = table[k, start + lane]
        for row in range(len(uniforms)):
            for lane in range(n):
                u = uniforms[row, start + lane]
                batch.spare[lane], batch.slots[lane] = max(min(u, 1 - u), _TINY), u > 0.5
            transform(constants, batch, n, 0, 0)
            for lane in range(n):
                uniforms[row, start + lane] = batch.values[lane]
