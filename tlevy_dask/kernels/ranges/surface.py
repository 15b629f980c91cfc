"""Look-up in piecewise polynomials of two variables: some v, and the place tau of log t."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.elementary import ROUNDER, log, low_word, saturate
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.lanes import Lanes, Table, fma, lanewise, maximum, minimum, where
from tlevy_dask.kernels.rows import TERMS, collapse, row_loop

# The guide has this many cells to a unit of v, out to this v. Few draws lie beyond, or in a cell
# with an edge, and those walk from piece to piece.
GUIDE_DENSITY, GUIDE_REACH = 16, 48
GUIDE_CELLS = 2 * GUIDE_REACH * GUIDE_DENSITY + 2
# Bisection first, since Newton's method is slow where a density falls to 0.
_BISECTIONS, _NEWTON_STEPS = 6, 5


class Sheets(NamedTuple):
    """The pieces of all panels. Panel k has sheet 2 k below its centre, and sheet 2 k + 1 above."""

    cuts: Floats  # the ends of the panels, in log t
    scalars: Floats  # by panel, power of tau from the highest down, and scalar
    coefficients: Floats  # by piece, power of tau from the highest down, and power of v
    pieces: Floats  # four for each: start, 1 / width, end (inf at that of a sheet), and its mark
    firsts: Ints  # the first piece of each sheet, and last the number of pieces
    guide: NDArray[np.uint32]  # for each sheet, the first piece of each cell


def _estrin(c: list[Lanes], x: Lanes) -> Lanes:
    while len(c) > 1:
        c = [fma(c[k + 1], x, c[k]) if k + 1 < len(c) else c[k] for k in range(0, len(c), 2)]
        x = x * x
    return c[0]


@lanewise
def _cells(sheet: Lanes, v: Lanes) -> tuple[Lanes, Lanes]:
    """The cell of the guide that holds v, or at its very start the one before; and a finite v."""
    inside = minimum(maximum(v, -float(GUIDE_REACH)), float(GUIDE_REACH))
    cell = low_word(fma(inside, float(GUIDE_DENSITY), GUIDE_REACH * GUIDE_DENSITY + 0.5) + ROUNDER)
    return sheet.times(GUIDE_CELLS).plus(cell), saturate(v)


@row_loop
def _values(table: Table, piece: Lanes, tau: Lanes, x: Lanes) -> Lanes:
    return _estrin(collapse(table, piece, tau), minimum(maximum(x, 0.0), 1.0))


@row_loop
def _starts(table: Table, piece: Lanes, tau: Lanes) -> Lanes:
    return collapse(table, piece, tau)[0]


@row_loop
def _roots(table: Table, piece: Lanes, tau: Lanes, target: Lanes) -> Lanes:
    """The fraction at which a falling piece passes the target; 1 if it does not."""
    c = collapse(table, piece, tau)
    c[0] = c[0] - target
    slopes, low = [float(k) * c[k] for k in range(1, TERMS)], tau * 0.0
    for k in range(1, _BISECTIONS + 1):
        low = where(_estrin(c, low + 0.5**k) > 0.0, low + 0.5**k, low)
    x = low + 0.5 ** (_BISECTIONS + 1)
    for _ in range(_NEWTON_STEPS):
        x = minimum(maximum(x - _estrin(c, x) / _estrin(slopes, x), low), low + 0.5**_BISECTIONS)
    return where(_estrin(c, tau * 0.0 + 1.0) < 0.0, x, 1.0)


@inlined
def _pad(rows: Ints, n: int) -> None:
    """The lanes that a loop overruns must name a row too."""
    for lane in range(n, n + TERMS):
        rows[index(lane)] = 0


@jit
def look_up(sheets: Sheets, which: Ints, v: Floats, tau: Floats, n: int) -> None:
    """Replace ``v`` by the value there of each lane's sheet, which keeps its end values outside.

    This uses up ``which``.
    """
    pieces, guide = sheets.pieces, sheets.guide
    _cells(n, (which, v), (which, v))
    for lane in range(n):
        at, x = index(guide[index(which[lane])]) * index(4), v[lane]
        while x >= pieces[at + index(2)]:
            at += index(4)
        which[lane], v[lane] = at >> index(2), (x - pieces[at]) * pieces[at + index(1)]
    _pad(which, n)
    _values(n, (sheets.coefficients, which, tau, v), (v,))


@jit
def read_starts(sheets: Sheets, pieces: Ints, tau: Floats, out: Floats, n: int) -> None:
    """The values at which the lanes' pieces start."""
    _pad(pieces, n)
    _starts(n, (sheets.coefficients, pieces, tau), (out,))


@jit
def descend(
    sheets: Sheets, which: Ints, targets: Floats, tau: Floats, x: Floats, work: Ints, n: int
) -> None:
    """Find where each lane's falling sheet passes its target. ``work`` has two rows.

    ``which`` becomes the piece, or -1 if the sheet starts below the target. ``x`` is the fraction
    of the piece, and 1 if the sheet jumps past the target at the piece's end.
    """
    lengths, probes, longest = work[0], work[1], 0
    for lane in range(n):
        first, stop = sheets.firsts[index(which[lane])], sheets.firsts[index(which[lane] + 1)]
        which[lane], lengths[lane], longest = first, stop - first, max(longest, stop - first)
    while longest > 1:
        for lane in range(n):
            probes[lane] = which[lane] + (lengths[lane] >> 1)
        read_starts(sheets, probes, tau, x, n)
        for lane in range(n):
            which[lane] += (lengths[lane] >> 1) * (x[lane] > targets[lane])
            lengths[lane] -= lengths[lane] >> 1
        longest -= longest >> 1
    read_starts(sheets, which, tau, x, n)
    for lane in range(n):
        probes[lane] = x[lane] > targets[lane]
    _roots(n, (sheets.coefficients, which, tau, targets), (x,))
    for lane in range(n):
        which[lane] = which[lane] if probes[lane] else -1


@row_loop
def _scalars(table: Table, panel: Lanes, tau: Lanes) -> tuple[Lanes, ...]:
    return tuple(collapse(table, panel, tau)[:6])


_logs = lanewise(log)


@jit
def place(sheets: Sheets, lengths: Floats, out: Floats) -> None:
    """For each length, write into a column of ``out``: its first sheet, its tau, and six scalars.

    The rows of ``out`` must leave room for lanes to overrun.
    """
    n, cuts, firsts, taus, panels = len(lengths), sheets.cuts, out[0], out[1], out[2].view(np.int64)
    for j in range(n):
        taus[j], panels[j] = lengths[j], 0
    _logs(n, (taus,), (taus,))
    for cut in cuts[1:-1]:
        for j in range(n):
            panels[j] += taus[j] > cut
    for j in range(n):
        low, high = cuts[index(panels[j])], cuts[index(panels[j] + 1)]
        tau = (2 * taus[j] - (low + high)) / (high - low)
        tau = tau if tau > -1 else -1.0
        firsts[j], taus[j] = 2 * panels[j], tau if tau < 1 else 1.0
    _pad(panels, n)
    found = out[2], out[3], out[4], out[5], out[6], out[7]
    _scalars(n, (sheets.scalars, panels, taus), found)
