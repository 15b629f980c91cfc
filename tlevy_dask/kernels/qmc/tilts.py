"""Importance sampling toward one tail: moves the coordinates of paths, and gives their weights.

A path consists of *segments* (its steps, or their sticks), and each segment has one coordinate for
each *term* of the process, which may be a sum. A coordinate is signed: it lies in (-1/2, 1/2], and
a negative u stands for the probability 1 + u. The unit interval is cut into *bins*, eight to each
doubling of the tail probability, from the far end of the wanted tail to the far end of the other.
Every proposal has a density that is constant on each bin, so the weights are exact. The helper
functions take the wanted tail to be that of small positive coordinates, and `move_and_weigh` flips
signs to make it so. ``LEAST_TAIL`` is ``2**-65``, the smallest size of a coordinate.

Each path is drawn from one component of a mixture. There are two kinds:

- A *pair* of an Esscher tilt and a horizon tilts every segment before that horizon.
- A *band* is a run of ``BINS_PER_BAND`` bins in the wanted tail. One coordinate of the path goes to
  a bin of the band, all with the same probability, and the others are tilted as by one pair.

`samplers.qmc` builds the tables, chooses each path's component, and calls `move_and_weigh`.
"""

from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.elementary import EXPONENT_BIAS, FRACTION_BITS, exp
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.jit.simd import minimum
from tlevy_dask.kernels.jit.simd_loops import SIMD_WIDTH, simd_loop
from tlevy_dask.kernels.quantile import LEAST_TAIL

_BIN_BITS = 3  # log2 of the bins to a doubling of the tail probability
N_BINS = 1024  # in each tail, 64 doublings from LEAST_TAIL to 1/2
N_BANDS, BINS_PER_BAND = 7, 64  # together they cover the wanted tail up to 2**-9

# A tail probability's exponent and first _BIN_BITS fraction bits, read as an integer, give its bin.
_BIN_SHIFT = FRACTION_BITS - _BIN_BITS
_FIRST_BIN_BITS = (EXPONENT_BIAS - 65) << _BIN_BITS  # that integer for LEAST_TAIL
_TAIL_EDGES = ((_FIRST_BIN_BITS + np.arange(N_BINS // 2 + 1)) << _BIN_SHIFT).view(np.float64)
_TAIL_EDGES[0] = 0.0
BIN_STARTS = np.append(_TAIL_EDGES[:-1], -_TAIL_EDGES[:0:-1])  # as signed coordinates
BIN_MASSES = np.append(np.diff(_TAIL_EDGES), np.diff(_TAIL_EDGES)[::-1])

_MAX_LOG_RATIO = 300.0  # the path's weight is then as good as 0
_ratios_from_logs = simd_loop(lambda y: exp(minimum(y, _MAX_LOG_RATIO)))


class TiltTables(NamedTuple):
    """The components of the mixture: all pairs, then all bands under each of the first few pairs.

    Tables exist for a few segment lengths, the *knots*. The axes of each array are given first.
    """

    signs: Floats  # term: 1 if the wanted tail is that of small coordinates, else -1
    values: Floats  # term, knot, bin: about how far the bin moves the path the wanted way
    cdfs: Floats  # term, knot, tilt, N_BINS + 1: the tilted mass before each bin
    log_normalizers: Floats  # knot, tilt: log E[exp(tilt * value)], summed over the terms
    band_ratios: Floats  # term, knot, bin of the bands, pair: the band's density over the pair's
    tilts: Floats  # the Esscher parameters, of which the first is 0
    horizons: Ints  # increasing numbers of steps, of which the last is the whole path
    pairs: Ints  # pair, 2: its indices in ``tilts`` and ``horizons``; the first pair moves nothing


class PathSegments(NamedTuple):
    """The segments of paths. If all paths have the same, the last three may describe just one."""

    firsts: Ints  # the first segment of each path, and then the number of all segments
    steps: Ints  # the step that each segment belongs to
    knots: Ints  # the index of the knot whose tables it uses
    band_probabilities: Floats  # the probability that a band moves any one of its coordinates


@inlined
def _bin_of(coordinate: float) -> int:
    """Return the bin that holds a signed coordinate, from the leading bits of its size.

    Positive coordinates have the first half of the bins, and negative ones the second half, in
    mirror image. A size under ``LEAST_TAIL``, or of 1/2, goes to the nearest bin of its half.
    """
    from_end: Any = (np.float64(abs(coordinate)).view(np.int64) >> _BIN_SHIFT) - _FIRST_BIN_BITS
    from_end = min(max(from_end, 0), N_BINS // 2 - 1)
    return N_BINS - 1 - from_end if coordinate < 0 else from_end


@inlined
def _coordinate_in_bin(bin_number: int, fraction: float) -> float:
    """Return the signed coordinate at this fraction of a bin, at least ``LEAST_TAIL`` in size."""
    tail = max(abs(BIN_STARTS[bin_number] + fraction * BIN_MASSES[bin_number]), LEAST_TAIL)
    return tail if bin_number < N_BINS // 2 else -tail


@inlined
def _invert_cdf(cdfs: Floats, start: int, u: float) -> tuple[Any, float]:
    """Return the bin in which a distribution function reaches u, and the fraction of that bin.

    This draws from a tilted law by inversion. ``cdfs`` is `TiltTables.cdfs`, flattened, and the
    law's ``N_BINS + 1`` values at the bins' edges begin at ``start``. The search is by bisection.
    """
    at, width = np.uint64(start), np.uint64(N_BINS // 2)
    while width:
        at += width * np.uint64(cdfs[at + width] < u)
        width >>= np.uint64(1)
    return np.int64(at) - start, (u - cdfs[at]) / (cdfs[at + np.uint64(1)] - cdfs[at])


def tilt_scratch(tables: TiltTables, probabilities: Floats) -> tuple[Floats, ...]:
    """Return the scratch arrays that `move_and_weigh` needs for this mixture."""
    n_horizons, n_tilts = len(tables.horizons), len(tables.tilts)
    return (
        np.zeros(n_horizons),
        np.zeros((n_horizons, n_tilts)),
        np.zeros(len(probabilities) + SIMD_WIDTH),
        np.zeros((tables.band_ratios.shape[3], N_BANDS)),
    )


@jit
def move_and_weigh(
    tables: TiltTables,
    probabilities: Floats,
    segments: PathSegments,
    components: Ints,
    band_uniforms: Floats,
    coordinates: Floats,
    weights: Floats,
    all_ratios: Floats,
    scratch: tuple[Floats, ...],
) -> None:
    """Turn uniform ``coordinates``, terms by segments, into draws from each path's component.

    Under a band, the path's entry of ``band_uniforms`` picks the coordinate that the band moves.

    A path's weight is ``1 / sum(probabilities * ratios)``, where a ratio is a component's density
    at the moved path over the uniform density. For a pair, the ratio is
    ``exp(sum(tilt * value - log_normalizer))`` over the segments before its horizon. For a band,
    the ratio is its pair's, times ``sum(band_probability * band_ratio)`` over the coordinates that
    lie in the band. If ``all_ratios`` has a row for each path, the ratios are kept there.
    """
    n_terms, n_knots, n_tilts = tables.cdfs.shape[:3]
    cdfs, pairs, horizons = tables.cdfs.reshape(-1), tables.pairs, tables.horizons
    shares_segments = len(segments.steps) < coordinates.shape[1]
    value_sums, normalizer_sums, ratios, band_sums = scratch
    for path in range(len(weights)):
        # The band moves the coordinate at which `countdown` falls below 0; with no band, none.
        first, pair, band, countdown = segments.firsts[path], components[path], 0, np.inf
        if pair >= len(pairs):
            pair, band = divmod(pair - len(pairs), N_BANDS)
            countdown = band_uniforms[path]
        tilt = pairs[pair, 0]
        tilted_steps = horizons[pairs[pair, 1]] if pair else 0
        needs_normalizers = not (shares_segments and path)  # else the first path's still hold
        band_sums[:], value_sums[:], horizon = 0.0, 0.0, 0
        if needs_normalizers:
            normalizer_sums[:] = 0.0

        # Move the coordinates, and sum what the ratios need between one horizon and the next.
        for segment in range(first, segments.firsts[path + 1]):
            entry = segment - first if shares_segments else segment
            step, knot = segments.steps[entry], segments.knots[entry]
            band_probability = segments.band_probabilities[entry]
            horizon += step >= horizons[horizon]
            for term in range(n_terms):
                sign = tables.signs[term]
                u = sign * coordinates[term, segment]
                countdown -= band_probability
                if countdown < 0:
                    countdown = np.inf
                    position = (u + (u < 0)) * BINS_PER_BAND
                    bin_number = min(int(position), BINS_PER_BAND - 1)
                    bin_number, fraction = bin_number + band * BINS_PER_BAND, position - bin_number
                    coordinates[term, segment] = sign * _coordinate_in_bin(bin_number, fraction)
                elif step < tilted_steps:
                    cdf_start = ((term * n_knots + knot) * n_tilts + tilt) * (N_BINS + 1)
                    bin_number, fraction = _invert_cdf(cdfs, cdf_start, u + (u < 0))
                    coordinates[term, segment] = sign * _coordinate_in_bin(bin_number, fraction)
                else:
                    bin_number = _bin_of(u)
                value_sums[horizon] += tables.values[term, knot, bin_number]
                if bin_number < N_BANDS * BINS_PER_BAND:
                    for k in range(len(band_sums)):
                        band_sums[k, bin_number // BINS_PER_BAND] += (
                            band_probability * tables.band_ratios[term, knot, bin_number, k]
                        )
            if needs_normalizers:
                for k in range(n_tilts):
                    normalizer_sums[horizon, k] += tables.log_normalizers[knot, k]

        # Make the sums run from the start of the path to each horizon.
        for horizon in range(1, len(horizons)):
            value_sums[horizon] += value_sums[horizon - 1]
            for k in range(n_tilts if needs_normalizers else 0):
                normalizer_sums[horizon, k] += normalizer_sums[horizon - 1, k]

        # The ratios of the pairs, those of the bands, and that of the whole mixture.
        for k in range(len(pairs)):
            tilt, horizon = pairs[k, 0], pairs[k, 1]
            ratios[k] = tables.tilts[tilt] * value_sums[horizon] - normalizer_sums[horizon, tilt]
        _ratios_from_logs(len(pairs), (ratios,), (ratios,))
        for k in range(band_sums.size):
            ratios[len(pairs) + k] = ratios[k // N_BANDS] * band_sums[k // N_BANDS, k % N_BANDS]
        mixture_ratio = 0.0
        for k in range(len(probabilities)):
            mixture_ratio += probabilities[k] * ratios[k]
        weights[path] = 1 / mixture_ratio
        for k in range(len(probabilities) if len(all_ratios) else 0):
            all_ratios[path, k] = ratios[k]
