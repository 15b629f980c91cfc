"""Look-up in piecewise polynomials of two variables: some v, and the place tau of log t."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import index
from tlevy_dask.kernels.intrinsics import fma
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.lanes import collapse

GUIDE_CELLS = 1216  # to a sheet; so many that few of them hold an edge
_NEWTON_STEPS = 60  # enough for pure bisection to reach the last bit
_NEWTON_DONE = 1e-9  # the step after one this small would be below rounding


class Sheets(NamedTuple):
    """The pieces of all panels. Panel k has sheet 2 k below its centre, and sheet 2 k + 1 above."""

    powers: int  # of tau; an even number
    coefficients: Floats  # by piece, power of tau from the highest down, and power of v
    pieces: Floats  # a row for each: start, 1 / width, and end, which is inf at that of a sheet
    firsts: Ints  # the first piece of each sheet, and last the number of pieces
    spans: Floats  # a row for each sheet: the least v, the largest, and cells to a unit of v
    guide: NDArray[np.uint32]  # for each sheet and cell, its first piece


@inlined
def _estrin(c: tuple[float, ...], x: float) -> float:
    square = x * x
    low = fma(fma(c[3], x, c[2]), square, fma(c[1], x, c[0]))
    high = fma(fma(c[7], x, c[6]), square, fma(c[5], x, c[4]))
    return fma(high, square * square, low)


@inlined
def find(sheets: Sheets, sheet: int, v: float) -> tuple[int, float]:
    """The piece that holds ``v``, and the fraction of it. A sheet keeps its end values outside."""
    spans, pieces, at = sheets.spans, sheets.pieces, index(sheet)
    v = v if v > spans[at, 0] else spans[at, 0]
    v = v if v < spans[at, 1] else spans[at, 1]
    piece = index(sheets.guide[at, index(np.int64((v - spans[at, 0]) * spans[at, 2]))])
    while v >= pieces[piece, 2]:
        piece += index(1)
    return np.int64(piece), (v - pieces[piece, 0]) * pieces[piece, 1]  # type: ignore[return-value]


@inlined
def value(sheets: Sheets, piece: int, fraction: float, tau: float) -> float:
    """The value at a fraction of a piece."""
    return _estrin(collapse(sheets.coefficients, piece, sheets.powers, tau), fraction)


@jit
def descend(sheets: Sheets, sheet: int, target: float, tau: float) -> tuple[int, float]:
    """The piece and the fraction at which a falling sheet passes ``target``.

    The fraction is 1 if it jumps past it at the piece's end. The piece is -1 if it starts below.
    """
    first = sheets.firsts[index(sheet)]
    piece, length = first - 1, sheets.firsts[index(sheet + 1)] - first + 1
    while length > 1:
        half = length >> 1
        piece += half * (
            collapse(sheets.coefficients, piece + half, sheets.powers, tau)[0] > target
        )
        length -= half
    if piece < first:
        return -1, 0.0
    c = collapse(sheets.coefficients, piece, sheets.powers, tau)
    last = _estrin(c, 1.0)
    if last >= target:
        return piece, 1.0
    slopes = c[1], 2 * c[2], 3 * c[3], 4 * c[4], 5 * c[5], 6 * c[6], 7 * c[7], 0.0
    low, high, x = 0.0, 1.0, (c[0] - target) / (c[0] - last)
    for _ in range(_NEWTON_STEPS):
        excess = _estrin(c, x) - target
        if excess > 0:
            low = x
        else:
            high = x
        step = -excess / _estrin(slopes, x)
        if not (x + step >= low and x + step <= high):
            x = 0.5 * (low + high)
            continue
        x += step
        if abs(step) < _NEWTON_DONE:
            break
    return piece, x


@jit
def place(cuts: Floats, scalars: Floats, powers: int, logs: Floats, out: Floats) -> None:
    """For each log t, write into a column of ``out``: its first sheet, its tau, and the scalars."""
    sheets, taus = out[0], out[1]
    sheets[:] = 0.0
    for cut in cuts[1:-1]:
        for j in range(len(logs)):
            sheets[j] += 2.0 * (logs[j] > cut)
    for j in range(len(logs)):
        panel = np.int64(sheets[j]) >> 1
        low, high = cuts[index(panel)], cuts[index(panel + 1)]
        taus[j] = tau = min(max((2 * logs[j] - (low + high)) / (high - low), -1.0), 1.0)
        c = collapse(scalars, panel, powers, tau)
        out[2, j], out[3, j], out[4, j], out[5, j], out[6, j], out[7, j] = c[:6]
