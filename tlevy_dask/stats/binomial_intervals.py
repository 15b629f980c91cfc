"""An exact test of one set of draws on the line against their law, by binomial counts.

The line is cut at exact quantiles of the law, which are called the *cuts*. The number of draws
between any two cuts is then binomial, so each such interval has an exact two-sided p-value at any
sample size. Intervals of many widths are tested. Each belongs to the lower tail, the body or the
upper tail, and Bonferroni's bound gives one p-value for each of those regions.

A draw within its rounding error of a cut might belong on either side. So each cut has two counts:
the draws that are surely below it, and those that are possibly below it. Each interval then uses
whichever count is more favourable to the law.

`goodness.goodness_of_fit` calls this for each set of draws, and joins the results.

The draws ``draws.x`` lie along ``path`` and ``time``. Each time has the law of some X_t, and t is
called its *length*. Rounding may have moved a draw by ``rel_error * abs(x) + abs_error``. The
*level* of a cut is the probability whose quantile it is.
"""

import operator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from tlevy_dask._types import Floats, Ints
from tlevy_dask.processes import Process
from tlevy_dask.stats.counting import count_at_common_edges
from tlevy_dask.stats.draws import MarginalDraws, float_info
from tlevy_dask.stats.inputs import check_no_nan
from tlevy_dask.stats.sample_matrix import SampleMatrix
from tlevy_dask.stats.step_quantiles import StepQuantiles

REGIONS = ("lower tail", "body", "upper tail")
# The body is cut into 64 parts of equal probability. In each tail the probability is halved down
# to 2e-12, where the stated accuracy of the marginals ends. The level 0 is the end of the support.
BODY_PARTS = 64
BODY_LEVELS = np.arange(1, BODY_PARTS) / BODY_PARTS
TAIL_LEVELS = np.concatenate([[0.0], 2.0 ** np.arange(-39, -6)])
ALL_LEVELS = np.concatenate([TAIL_LEVELS, BODY_LEVELS, 1 - TAIL_LEVELS[::-1]])
INTERIOR_LEVELS = ALL_LEVELS[1:-1]
# The relative error allowed in an exact probability: ten times the tolerance of a user's own law.
PROBABILITY_RTOL = 1e-5
# Draws and cuts that are nearer to 0 than this may have underflowed.
UNDERFLOW_LIMIT = 1e-290
# A cut on an atom is moved by this fraction of the distance to the nearest other cut, which is far
# more than the rounding of a sum of increments, and by this many roundings of the draws' type.
ATOM_OFFSET, ATOM_OFFSET_ROUNDINGS = 1e-3, 16


def cuts_and_probabilities(law: Any, dtype: np.dtype) -> Floats:
    """Return three rows: the cuts for draws of ``dtype``, and the cdf and the sf at the cuts.

    The cuts are the quantiles of the frozen ``law`` at `ALL_LEVELS`, kept below overflow and moved
    off atoms. Raise if any entry is NaN.
    """
    cuts = np.concatenate([law.ppf(TAIL_LEVELS), law.ppf(BODY_LEVELS), law.isf(TAIL_LEVELS[::-1])])
    limit = _largest_cut(dtype)
    cuts = _move_off_atoms(law, np.maximum.accumulate(cuts.clip(-limit, limit)), dtype)
    rows = np.array([cuts, law.cdf(cuts), law.sf(cuts)])
    if np.isnan(rows).any():
        raise ValueError("its quantiles could not be computed.")
    return rows


def tabulate_cuts(process: Process, steps: Floats, dtype: np.dtype) -> StepQuantiles:
    """Return the cuts for increments of ``dtype`` over each of many step lengths."""
    return StepQuantiles.tabulate(process, INTERIOR_LEVELS, steps, _largest_cut(dtype))


def compare_with_marginals(
    draws: MarginalDraws, dtype: np.dtype, cuts: Floats, cdf: Floats, sf: Floats
) -> xr.Dataset:
    """Test draws that were stored as ``dtype``, given a row of cuts for each of their lengths.

    The counts of all lengths are added. Their probabilities may differ a little, but such a sum is
    less dispersed than a binomial with the mean probability (Hoeffding), so the test stays valid.
    """
    tolerance = draws.rel_error * np.abs(cuts) + _underflow_error(dtype)
    surely_below, possibly_below, sizes = _count_with_tolerance(draws, cuts, tolerance)
    n = int(sizes.sum())
    return _region_results(n, surely_below, possibly_below, sizes @ cdf / n, sizes @ sf / n)


def compare_with_step_quantiles(
    draws: MarginalDraws, dtype: np.dtype, quantiles: StepQuantiles
) -> xr.Dataset:
    """Test increments that were stored as ``dtype``, with each step cut at its own quantiles."""
    abs_error = 0 if draws.abs_error is None else draws.abs_error
    underflow = _underflow_error(dtype)
    # `count_below` first shifts each quantile by a relative and an absolute amount.
    *surely_below, n = quantiles.count_below(draws.x + abs_error, -draws.rel_error, -underflow)
    *possibly_below, _ = quantiles.count_below(draws.x - abs_error, draws.rel_error, underflow)
    # The table does not give the ends of the support, so the first and last cuts are infinite.
    cdf = np.r_[0, INTERIOR_LEVELS, 1]
    return _region_results(
        int(n),
        np.r_[0, surely_below, n],
        np.r_[0, possibly_below, n],
        cdf,
        sf=cdf[::-1],  # the levels are symmetric about 1/2
        cdf_abs_error=quantiles.sampler.tv_error,  # the table's error in total variation
    )


def _largest_cut(dtype: np.dtype) -> float:
    """Return a limit safely below overflow, since all draws beyond overflow are stored as inf."""
    return float(float_info(dtype).max) / 4


def _underflow_error(dtype: np.dtype) -> float:
    """Return the absolute error that underflow may cause in a draw of ``dtype``, or in a cut."""
    return max(float(float_info(dtype).tiny), UNDERFLOW_LIMIT)


def _move_off_atoms(law: Any, cuts: Floats, dtype: np.dtype) -> Floats:
    """Move each cut that lies on an atom of ``law`` slightly to one side of the atom.

    Draws on a cut count as possibly on either side, which would leave the mass of an atom untested.
    A cut moves left if its level is in the lower half of the jump of the cdf, and else right.
    """
    masses = law.pmf(cuts)
    if not masses.any():
        return cuts
    distinct = np.unique(cuts)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    nearest_gap = np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(distinct, cuts)]
    # If all cuts are equal there is no gap, and 1 + |cut| takes its place.
    offset = np.where(np.isfinite(nearest_gap), nearest_gap, 1 + abs(cuts)) * ATOM_OFFSET
    offset += ATOM_OFFSET_ROUNDINGS * float_info(dtype).eps * abs(cuts)
    middle_of_jump = law.cdf(cuts) - masses / 2
    direction = np.where(middle_of_jump > ALL_LEVELS, -1, 1)
    return np.sort(cuts + (masses > 0) * direction * offset)


def _region_results(
    n: int,
    surely_below: Ints,
    possibly_below: Ints,
    cdf: Floats,
    sf: Floats,
    cdf_abs_error: float = 0.0,
) -> xr.Dataset:
    """Test every interval, and return the p-value and the worst interval of each region.

    Of the ``n`` draws, between ``surely_below`` and ``possibly_below`` lie below each cut. The
    exact probabilities below and above the cuts are ``cdf`` and ``sf``. Those are trusted to within
    `PROBABILITY_RTOL` of the smaller of the two, plus ``cdf_abs_error``.
    """
    # Add cuts at -inf and inf. Interval k runs from cut i[k] to cut j[k].
    cdf, sf = np.r_[0, cdf, 1], np.r_[1, sf, 0]
    surely_below, possibly_below = np.r_[0, surely_below, n], np.r_[0, possibly_below, n]
    i, j, region = _tested_intervals(len(cdf))
    # Subtract the smaller probabilities, which keeps the digits of a far tail.
    mass = np.where(cdf[j] < sf[i], cdf[j] - cdf[i], sf[i] - sf[j]).clip(0, 1)
    tail = np.minimum(cdf, sf)
    mass_error = PROBABILITY_RTOL * (tail[i] + tail[j]) + 2 * cdf_abs_error
    min_count = np.maximum(surely_below[j] - possibly_below[i], 0)
    max_count = possibly_below[j] - surely_below[i]
    p_too_many = stats.binom.sf(min_count - 1, n, np.minimum(mass + mass_error, 1))
    p_too_few = stats.binom.cdf(max_count, n, np.maximum(mass - mass_error, 0))
    pvalues = 2 * np.minimum(p_too_many, p_too_few)
    observed = np.where(p_too_many < p_too_few, min_count, max_count)
    # P-values may underflow to 0. The distance in standard errors then breaks the tie. Adding 1 to
    # the variance keeps that distance finite for a mass of 0 or 1.
    z_score = np.abs(observed - n * mass) / np.sqrt(n * mass * (1 - mass) + 1)
    worst_first = np.lexsort([-z_score, pvalues])
    worst = np.array([worst_first[region[worst_first] == k][0] for k in range(len(REGIONS))])
    by_region = {
        "region_pvalue": np.minimum(pvalues[worst] * np.bincount(region), 1),  # Bonferroni
        "observed": observed[worst],
        "expected": n * mass[worst],
        "lower": cdf[i[worst]],
        "upper": cdf[j[worst]],
    }
    variables = {name: ("region", values) for name, values in by_region.items()}
    return xr.Dataset(variables, {"region": list(REGIONS)}).assign(draws=n)


def _tested_intervals(n_cuts: int) -> tuple[Ints, Ints, Ints]:
    """Return the first cut, the last cut and the index in `REGIONS` of each interval to test.

    The ``n_cuts`` cuts include -inf and inf. An interval belongs to a tail if it lies wholly in
    that tail, and otherwise to the body.
    """
    last, first_body_cut = n_cuts - 1, len(TAIL_LEVELS) + 1
    # Half-lines detect a wrong location or a wrong tail.
    pairs = {(0, j) if 2 * j <= last else (j, last) for j in range(1, last)}
    # Central intervals detect a wrong scale.
    pairs |= {(i, last - i) for i in range(first_body_cut, last // 2)}
    # Windows of 1, 2, 4, ..., 32 gaps between cuts, which overlap by half, detect a local fault.
    for width in (1 << k for k in range(BODY_PARTS.bit_length() - 1)):
        pairs |= {(i, i + width) for i in range(1, last - width, max(width // 2, 1))}
    i, j = np.array(sorted(pairs)).T
    in_lower_tail, in_upper_tail = j <= first_body_cut, i >= last - first_body_cut
    return i, j, np.where(in_lower_tail, 0, np.where(in_upper_tail, 2, 1))


def _count_with_tolerance(
    draws: MarginalDraws, cuts: Floats, tolerance: Floats
) -> tuple[Ints, Ints, Ints]:
    """Count the draws surely below each cut, those possibly below it, and those of each length.

    Each cut is uncertain by ``tolerance``, and each draw by its ``abs_error``. Draws with no
    absolute error need only one pass over the data.
    """
    lowered, raised = cuts - tolerance, cuts + tolerance
    if draws.abs_error is None:
        counts, sizes = _count_below(draws.x, draws.length_index, np.hstack([lowered, raised]))
        n_cuts = cuts.shape[1]
        return counts[:n_cuts], counts[n_cuts:], sizes
    surely_below, sizes = _count_below(draws.x + draws.abs_error, draws.length_index, lowered)
    possibly_below, _ = _count_below(draws.x - draws.abs_error, draws.length_index, raised)
    return surely_below, possibly_below, sizes


def _count_below(x: xr.DataArray, length_index: Ints | None, edges: Floats) -> tuple[Ints, Ints]:
    """Count the draws at or below the edges of their own step length, in one pass.

    ``edges`` has a row for each length. ``length_index`` gives the row for each time, or -1 for a
    time that is left out, and is None if there is one length. Return the counts summed over the
    lengths, and the number of draws of each length. NaN raises an error.
    """
    if length_index is None:  # all draws form a single column, which uses the only row of edges
        samples, length_index = SampleMatrix(x, x.dims), np.zeros(1, np.int64)
    else:
        samples = SampleMatrix(x, "path")
    edges = np.pad(edges, ((0, 0), (0, 1)), constant_values=np.inf)  # the last edge counts all
    counts = np.sum(samples.reduce(_count_in_block, operator.add, (length_index, edges)), axis=0)
    sizes = counts[:, -1]
    check_no_nan(samples.n_rows * int(np.count_nonzero(length_index >= 0)) - int(sizes.sum()))
    return counts[:, :-1].sum(axis=0), sizes


def _count_in_block(block: NDArray[Any], columns: slice, shared: tuple[Ints, Floats]) -> Ints:
    """For each step length, count the block's draws of that length at or below its row of edges.

    The block is one chunk with a column for each time, and ``columns`` says which times those are.
    """
    length_index, edges = shared
    length_index = length_index[columns]
    counts = np.zeros(edges.shape, np.int64)
    for k in np.unique(length_index[length_index >= 0]):
        has_length = length_index == k
        values = block if has_length.all() else block.compress(has_length, axis=1)
        sorted_edges, edge_order = np.unique(edges[k], return_inverse=True)
        counts[k] = count_at_common_edges(values.reshape(-1, 1), sorted_edges)[0, edge_order]
    return counts
