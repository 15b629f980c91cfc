"""Importance sampling of coordinates, by densities that are constant on each of some cells.

Cells run from the far end of the wanted tail to that of the other, and are eight to an octave of
tail probability. `samplers.paths.tilts` says what the proposals are.
"""

from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.elementary import FRACTION_BITS, exp
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.lanes import WIDTH, lanewise, minimum
from tlevy_dask.kernels.quantile import LEAST_TAIL

CELLS = 1024
BANDS, BAND_CELLS = 7, 64  # they fill the wanted tail up to 2**-9
_SHIFT = FRACTION_BITS - 3
_FIRST = (1023 - 65) << 3  # the leading bits of LEAST_TAIL
_TAILS = ((_FIRST + np.arange(CELLS // 2 + 1)) << _SHIFT).view(np.float64)
_TAILS[0] = 0.0
STARTS = np.append(_TAILS[:-1], -_TAILS[:0:-1])  # the signed coordinate at which a cell starts
MASSES = np.append(np.diff(_TAILS), np.diff(_TAILS)[::-1])

_LARGEST_LOG = 300.0  # of a ratio; the weight is then as good as 0
_ratios = lanewise(lambda y: exp(minimum(y, _LARGEST_LOG)))


class Proposals(NamedTuple):
    """First the ``pairs``. Then, under each of the first few of them, one for each band."""

    signs: Floats  # for each part: 1 if the wanted tail is that of small coordinates, else -1
    values: Floats  # parts by marks by cells: about how far a cell moves the path the wanted way
    sums: Floats  # parts by marks by tilts by CELLS + 1: the tilted mass before each cell
    levels: Floats  # marks by tilts: the log of what the masses were divided by, over all parts
    lifts: Floats  # parts by marks by the bands' cells by pairs: a band's density over the pair's
    tilts: Floats  # the first is 0
    horizons: Ints  # increasing numbers of steps, the last of them all
    pairs: Ints  # a row for each: its places in ``tilts`` and ``horizons``. The first is plain.


class Pieces(NamedTuple):
    """The steps of paths, or their sticks. The last three may be of one path, for all alike."""

    firsts: Ints  # the first piece of each path, and the end of the last
    steps: Ints
    marks: Ints  # the tables of each
    shares: Floats  # the chance of each of its parts to be the one that a band moves


@inlined
def _cell(coordinate: float) -> int:
    depth: Any = (np.float64(abs(coordinate)).view(np.int64) >> _SHIFT) - _FIRST
    depth = min(max(depth, 0), CELLS // 2 - 1)
    return CELLS - 1 - depth if coordinate < 0 else depth


@inlined
def _within(cell: int, share: float) -> float:
    tail = max(abs(STARTS[cell] + share * MASSES[cell]), LEAST_TAIL)
    return tail if cell < CELLS // 2 else -tail


@inlined
def _search(sums: Floats, start: int, u: float) -> tuple[Any, float]:
    """The cell in which the mass reaches ``u``, and how far into it."""
    at, width = np.uint64(start), np.uint64(CELLS // 2)
    while width:
        at += width * np.uint64(sums[at + width] < u)
        width >>= np.uint64(1)
    return np.int64(at) - start, (u - sums[at]) / (sums[at + np.uint64(1)] - sums[at])


def scratch_for(proposals: Proposals, chances: Floats) -> tuple[Floats, ...]:
    """The arrays that `propose` works in."""
    stretches, tilts = len(proposals.horizons), len(proposals.tilts)
    return (
        np.zeros(stretches),
        np.zeros((stretches, tilts)),
        np.zeros(len(chances) + WIDTH),
        np.zeros((proposals.lifts.shape[3], BANDS)),
    )


@jit
def propose(
    proposals: Proposals,
    chances: Floats,
    pieces: Pieces,
    chosen: Ints,
    spots: Floats,
    coordinates: Floats,
    weights: Floats,
    kept: Floats,
    scratch: tuple[Floats, ...],
) -> None:
    """Move ``coordinates``, of parts by pieces, by each path's ``chosen`` proposal, and weigh it.

    A band moves the piece that holds the path's spot, in (0, 1). If ``kept`` has a row for each
    path, it gets the density of every proposal there, over the plain one.
    """
    parts, marks, tilts = proposals.sums.shape[:3]
    sums, pairs, horizons = proposals.sums.reshape(-1), proposals.pairs, proposals.horizons
    alike = len(pieces.steps) < coordinates.shape[1]
    totals, levels, ratios, lifts = scratch
    for path in range(len(weights)):
        first, pair, band, spot = pieces.firsts[path], chosen[path], 0, np.inf
        if pair >= len(pairs):
            (pair, band), spot = divmod(pair - len(pairs), BANDS), spots[path]
        tilt, until = pairs[pair, 0], horizons[pairs[pair, 1]] if pair else 0
        fresh = not (alike and path)
        lifts[:], totals[:], stretch = 0.0, 0.0, 0
        if fresh:
            levels[:] = 0.0
        for piece in range(first, pieces.firsts[path + 1]):
            own = piece - first if alike else piece
            step, mark, share = pieces.steps[own], pieces.marks[own], pieces.shares[own]
            stretch += step >= horizons[stretch]
            for part in range(parts):
                sign = proposals.signs[part]
                u = sign * coordinates[part, piece]
                spot -= share
                if spot < 0:
                    spot, way = np.inf, (u + (u < 0)) * BAND_CELLS
                    cell = min(int(way), BAND_CELLS - 1)
                    cell, way = cell + band * BAND_CELLS, way - cell
                    coordinates[part, piece] = sign * _within(cell, way)
                elif step < until:
                    table = ((part * marks + mark) * tilts + tilt) * (CELLS + 1)
                    cell, way = _search(sums, table, u + (u < 0))
                    coordinates[part, piece] = sign * _within(cell, way)
                else:
                    cell = _cell(u)
                totals[stretch] += proposals.values[part, mark, cell]
                if cell < BANDS * BAND_CELLS:
                    for k in range(len(lifts)):
                        lifts[k, cell // BAND_CELLS] += share * proposals.lifts[part, mark, cell, k]
            if fresh:
                for k in range(tilts):
                    levels[stretch, k] += proposals.levels[mark, k]
        for stretch in range(1, len(horizons)):
            totals[stretch] += totals[stretch - 1]
            for k in range(tilts if fresh else 0):
                levels[stretch, k] += levels[stretch - 1, k]
        for k in range(len(pairs)):
            tilt, stretch = pairs[k, 0], pairs[k, 1]
            ratios[k] = proposals.tilts[tilt] * totals[stretch] - levels[stretch, tilt]
        _ratios(len(pairs), (ratios,), (ratios,))
        for k in range(lifts.size):
            ratios[len(pairs) + k] = ratios[k // BANDS] * lifts[k // BANDS, k % BANDS]
        density = 0.0
        for k in range(len(chances)):
            density += chances[k] * ratios[k]
        weights[path] = 1 / density
        for k in range(len(chances) if len(kept) else 0):
            kept[path, k] = ratios[k]
