"""A test of simulated paths against the exact marginals of a process.

The line is cut at exact quantiles. The count in an interval between two cuts is then binomial, so
each interval has an exact p-value at any sample size. Intervals of every width are tested, and
Bonferroni's bound joins them.
"""

import itertools
import operator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.processes import Process, check_process, reversion_of, shape_of, step_law
from tlevy_dask.stats.counting import count_block
from tlevy_dask.stats.draws import INNOVATIONS, Draws, draws_in, project, warn_if_only_named
from tlevy_dask.stats.inputs import labelled, refuse_missing
from tlevy_dask.stats.table import Table
from tlevy_dask.stats.uneven import Quantiles

REGIONS = ("lower tail", "body", "upper tail")
# The body is cut into 64 equal parts, and each tail by halves down to 2e-12, where the marginals'
# stated accuracy ends. The cut at 0 is the end of the support.
BODY_PARTS = 64
BODY = np.arange(1, BODY_PARTS) / BODY_PARTS
TAIL = np.concatenate([[0.0], 2.0 ** np.arange(-39, -6)])
LEVELS = np.concatenate([TAIL[1:], BODY, 1 - TAIL[:0:-1]])
# The relative error allowed in an exact probability: ten times that of a user's own law.
PROBABILITY_ERROR = 1e-5
# Nearer to 0 than this, draws and cuts alike may have underflowed.
UNDERFLOW = 1e-290
# How far a cut stands off an atom, as a share of the way to the next: far more than sums round by.
BESIDE_ATOM = 1e-3
# Each direction in R^d needs marginals of its own, so only this many axes are tested.
MAX_AXES = 10
# Up to this many axes, every pair is tested, which makes 36 directions; past it, only neighbours.
MAX_PAIRED = 6


def goodness_of_fit(
    ds: xr.Dataset | xr.DataArray, process: Any, *, t: float | None = None, alpha: float = 1e-3
) -> xr.Dataset:
    """Test paths against the exact marginals of a process, in the body and in both tails.

    It tests all the increments together, and the values at the last time. In R^d it does so along
    the axes, and along the sum and the difference of each pair. Past d = 6 it pairs only
    neighbours, among at most 10 evenly spread axes. For `OrnsteinUhlenbeck` it tests the
    innovations between the values in place of the increments.

    Steps of more than 16 lengths are tested at 16 of them. On the line and along the axes, all but
    the shortest 1% are then tested too, against a table of quantiles for the range of lengths.

    Parameters
    ----------
    ds : Dataset or DataArray
        Paths, with ``increment``, ``value`` or both, on any mesh. A ``DataArray`` is taken for
        ``value`` unless it is named ``increment``.
    process : Process
        The law to test against.
    t : float, optional
        For independent draws of X_t that carry no time, such as those of `sample`: their time,
        1 by default. In R^d their last axis is the components.
    alpha : float
        The false-alarm rate: paths of this process fail with at most this probability.

    Returns
    -------
    Dataset
        ``passed`` and ``pvalue`` for the whole test. By ``sample`` and ``region``, there are
        ``region_pvalue``, and the ``observed`` and ``expected`` counts in the interval that fits
        worst, which runs from the probability ``lower`` to ``upper``. ``draws`` is the size of
        each sample. The attribute ``skipped`` lists samples whose law could not be computed.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(alpha=0.5, c=1.0, lam=1.0)
    >>> ds = tl.simulate(process, n_paths=2_000, n_steps=50, dt=0.1, seed=1)
    >>> bool(tl.stats.goodness_of_fit(ds, process).passed)
    True
    >>> bool(tl.stats.goodness_of_fit(ds, tl.Tweedie(alpha=0.5, c=1.05, lam=1.0)).passed)
    False
    """
    alpha = _checks.within("alpha", alpha, 0, 1)
    check_process(process)
    warn_if_only_named(ds, stacklevel=2)
    rows, skipped = {}, []
    rate, _ = reversion_of(process) or (0.0, 0.0)
    for draws, u in _cases(draws_in(_timed(ds, process, t), rate), process):
        try:
            line = process if u is None else process.project(u)
            law = partial(step_law, line) if draws.name == INNOVATIONS else line.marginal
            cuts = [_cuts(law(float(t)), draws.x.dtype) for t in draws.lengths]
        except (ValueError, NotImplementedError) as error:
            skipped.append(f"{draws.name}: {error}")
            continue
        along = draws if u is None else project(draws, u)
        rows[draws.name] = _test(along, draws.x.dtype, *np.stack(cuts, axis=1))
        on_axis = u is None or np.count_nonzero(u) == 1
        if on_axis and along.steps is not None and _leaves_steps_out(draws):
            name = draws.name.replace("increments", "increments of all lengths")
            try:
                quantiles = Quantiles.of(line, LEVELS, along.steps, _largest(draws.x.dtype))
            except (ValueError, NotImplementedError) as error:
                skipped.append(f"{name}: {error}")
            else:
                rows[name] = _test_uneven(along, draws.x.dtype, quantiles)
    if not rows:
        raise ValueError(f"No marginal of the process could be computed. For the {skipped[0]}")
    result = xr.concat(rows.values(), "sample").assign_coords(sample=list(rows))
    pvalue = min(1.0, float(result.region_pvalue.min()) * result.region_pvalue.size)
    result = result.assign(pvalue=pvalue, passed=pvalue > alpha)
    return result.assign_attrs(alpha=alpha, skipped=skipped)


def _timed(data: Any, process: Process, t: float | None) -> xr.Dataset | xr.DataArray:
    """Return paths as they are, and label bare draws as values at the time ``t``."""
    if isinstance(data, xr.Dataset | xr.DataArray):
        if t is None:
            return data
        if "time" in data.coords or "time" in data.dims:
            raise ValueError(f"ds has its own times, so t must be left out, but t={t!r}.")
    else:
        data = data if hasattr(data, "ndim") else np.asarray(data)
        dims = ("path", "component")[: 1 + len(shape_of(process))]
        if data.ndim != len(dims):
            raise TypeError(
                f"ds must be a Dataset of paths, or draws with the axes {dims}, but is a "
                f"{type(data).__name__} of shape {data.shape}."
            )
        data = labelled(data) if data.ndim == 1 else xr.DataArray(data, dims=dims)
    t = 1.0 if t is None else _checks.positive("t", t)
    if isinstance(data, xr.DataArray):
        return data.rename("value").assign_coords(time=t)
    return data.assign_coords(time=t).assign_attrs(dt=data.attrs.get("dt", t))


def _cases(found: list[Draws], process: Any) -> list[tuple[Draws, Floats | None]]:
    """Pair each set of draws with each direction to test it along."""
    shape = found[0].x.shape[2:]
    if shape != shape_of(process):
        raise ValueError(
            f"ds and process must have the same dimension, but a value of ds has the shape {shape} "
            f"and one of the process {shape_of(process)}. For one component, use "
            "process.project(u)."
        )
    if not shape:
        return [(draws, None) for draws in found]
    axes = np.unique(np.linspace(0, shape[0] - 1, MAX_AXES).round().astype(int))
    unit = {i: (np.arange(shape[0]) == i).astype(float) for i in axes}
    directions = {f"x[{i}]": unit[i] for i in axes}
    pairs = itertools.combinations(axes, 2) if len(axes) <= MAX_PAIRED else itertools.pairwise(axes)
    for i, j in pairs:
        directions |= {f"x[{i}] + x[{j}]": unit[i] + unit[j], f"x[{i}] - x[{j}]": unit[i] - unit[j]}
    return [
        (draws._replace(name=f"{draws.name}, {label}"), u)
        for draws in found
        for label, u in directions.items()
    ]


def _leaves_steps_out(draws: Draws) -> bool:
    """Tell whether these are increments with too many lengths for a marginal each."""
    return (
        draws.name.startswith("increments") and draws.groups is not None and draws.groups.min() < 0
    )


def _largest(dtype: Any) -> float:
    return float(np.finfo(np.result_type(dtype, np.float32)).max) / 4


def _smallest(dtype: Any) -> float:
    return max(float(np.finfo(np.result_type(dtype, np.float32)).tiny), UNDERFLOW)


def _cuts(law: Any, dtype: Any) -> Floats:
    """Return the cuts, and the exact probabilities under and over them."""
    cuts = np.concatenate([law.ppf(TAIL), law.ppf(BODY), law.isf(TAIL[::-1])])
    # Draws past the largest float have all become infinite, so no cut may lie among them.
    largest = _largest(dtype)
    cuts = _beside_atoms(law, np.maximum.accumulate(cuts.clip(-largest, largest)), dtype)
    found = np.array([cuts, law.cdf(cuts), law.sf(cuts)])
    if np.isnan(found).any():
        raise ValueError("its quantiles could not be computed.")
    return found


def _beside_atoms(law: Any, cuts: Floats, dtype: Any) -> Floats:
    """Move each cut that is on an atom to its nearer side, so that the atom's mass is tested."""
    masses = law.pmf(cuts)
    if not masses.any():
        return cuts
    distinct = np.unique(cuts)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    room = np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(distinct, cuts)]
    step = np.where(np.isfinite(room), room, 1 + abs(cuts)) * BESIDE_ATOM
    step += 16 * np.finfo(np.result_type(dtype, np.float32)).eps * abs(cuts)
    levels = np.concatenate([TAIL, BODY, 1 - TAIL[::-1]])
    side = np.where(levels < law.cdf(cuts) - masses / 2, -1, 1)
    return np.sort(cuts + (masses > 0) * side * step)


def _test(draws: Draws, dtype: Any, cuts: Floats, cdf: Floats, sf: Floats) -> xr.Dataset:
    surely, maybe, sizes = _counts(draws, cuts, draws.rounding * np.abs(cuts) + _smallest(dtype))
    # Counts with unequal probabilities vary less than a binomial with their mean (Hoeffding).
    n = int(sizes.sum())
    return _verdict(n, surely, maybe, sizes @ cdf / n, sizes @ sf / n)


def _test_uneven(draws: Draws, dtype: Any, quantiles: Quantiles) -> xr.Dataset:
    error, least = 0 if draws.error is None else draws.error, _smallest(dtype)
    *surely, n = quantiles.count_under(draws.x + error, -draws.rounding, -least)
    *maybe, _ = quantiles.count_under(draws.x - error, draws.rounding, least)
    # The table does not tell the ends of the support, so the cuts there are left at infinity.
    cdf = np.r_[0, LEVELS, 1]
    return _verdict(
        int(n), np.r_[0, surely, n], np.r_[0, maybe, n], cdf, cdf[::-1], quantiles.table.tv_error
    )


def _verdict(
    n: int, surely: Ints, maybe: Ints, cdf: Floats, sf: Floats, doubt: float = 0.0
) -> xr.Dataset:
    """Test the counts under cuts whose probabilities are known to within ``doubt``."""
    cdf, sf = np.r_[0, cdf, 1], np.r_[1, sf, 0]
    surely, maybe = np.r_[0, surely, n], np.r_[0, maybe, n]
    i, j, region = _intervals(len(cdf))
    mass = np.where(cdf[j] < sf[i], cdf[j] - cdf[i], sf[i] - sf[j]).clip(0, 1)
    error = PROBABILITY_ERROR * (np.minimum(cdf, sf)[i] + np.minimum(cdf, sf)[j]) + 2 * doubt
    # A draw within rounding of a cut counts on whichever side speaks for the law.
    least, most = np.maximum(surely[j] - maybe[i], 0), maybe[j] - surely[i]
    too_many = stats.binom.sf(least - 1, n, np.minimum(mass + error, 1))
    too_few = stats.binom.cdf(most, n, np.maximum(mass - error, 0))
    pvalues = 2 * np.minimum(too_many, too_few)
    observed = np.where(too_many < too_few, least, most)
    # Among p-values that underflow, the worst is the one furthest off in standard errors.
    distance = np.abs(observed - n * mass) / np.sqrt(n * mass * (1 - mass) + 1)
    order = np.lexsort([-distance, pvalues])
    worst = np.array([order[region[order] == k][0] for k in range(len(REGIONS))])
    found = {
        "region_pvalue": np.minimum(pvalues[worst] * np.bincount(region), 1),
        "observed": observed[worst],
        "expected": n * mass[worst],
        "lower": cdf[i[worst]],
        "upper": cdf[j[worst]],
    }
    variables = {name: ("region", values) for name, values in found.items()}
    return xr.Dataset(variables, {"region": list(REGIONS)}).assign(draws=n)


def _intervals(n: int) -> tuple[Ints, Ints, Ints]:
    """Return the two ends and the region of each interval, among ``n`` ends from -inf to inf."""
    last, first_body = n - 1, len(TAIL) + 1
    pairs = {(0, j) if 2 * j <= last else (j, last) for j in range(1, last)}  # a shift, or a tail
    pairs |= {(i, last - i) for i in range(first_body, last // 2)}  # a wrong scale
    for width in (1 << k for k in range(BODY_PARTS.bit_length() - 1)):  # a local fault
        pairs |= {(i, i + width) for i in range(1, last - width, max(width // 2, 1))}
    i, j = np.array(sorted(pairs)).T
    return i, j, np.where(j <= first_body, 0, np.where(i >= last - first_body, 2, 1))


def _counts(draws: Draws, cuts: Floats, slack: Floats) -> tuple[Ints, Ints, Ints]:
    """Count the draws that surely, and that maybe, lie under each cut, and those of each length."""
    if draws.error is None:
        counts, sizes = _count(draws.x, draws.groups, np.hstack([cuts - slack, cuts + slack]))
        return counts[: cuts.shape[1]], counts[cuts.shape[1] :], sizes
    surely, sizes = _count(draws.x + draws.error, draws.groups, cuts - slack)
    maybe, _ = _count(draws.x - draws.error, draws.groups, cuts + slack)
    return surely, maybe, sizes


def _count(x: xr.DataArray, groups: Ints | None, edges: Floats) -> tuple[Ints, Ints]:
    table = Table(x, x.dims if groups is None else "path")
    groups = np.zeros(1, np.int64) if groups is None else groups
    edges = np.pad(edges, ((0, 0), (0, 1)), constant_values=np.inf)
    counts = np.sum(table.fold(_count_block, operator.add, (groups, edges)), axis=0)
    refuse_missing(table.rows * int(np.count_nonzero(groups >= 0)) - int(counts[:, -1].sum()))
    return counts[:, :-1].sum(axis=0), counts[:, -1]


def _count_block(block: NDArray[Any], columns: slice, shared: tuple[Ints, Floats]) -> Ints:
    groups, edges = shared[0][columns], shared[1]
    counts = np.zeros(edges.shape, np.int64)
    for group in np.unique(groups[groups >= 0]):
        values = block if (groups == group).all() else block.compress(groups == group, axis=1)
        ascending, places = np.unique(edges[group], return_inverse=True)
        counts[group] = count_block(values.reshape(-1, 1), ascending)[0, places]
    return counts
