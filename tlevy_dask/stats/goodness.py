"""The public test of simulated paths against the exact marginals of a process.

`draws` extracts sets of independent draws from the paths. In R^d, each set is projected on several
directions. `binomial_intervals` tests each resulting sample against its marginal, and this module
joins all the p-values by Bonferroni's bound.

In a set of draws, each time has the law of some X_t, and t is called its *length*. The *cuts* are
the exact quantiles between which draws are counted. An *innovation* X(t + dt) - a X(t) is the noise
of one step of an Ornstein–Uhlenbeck process, and `step_law` gives its law.
"""

import itertools
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.processes import Process, check_process, shape_of, step_law
from tlevy_dask.simulation.transitions import transition_of
from tlevy_dask.stats.binomial_intervals import (
    compare_with_marginals,
    compare_with_step_quantiles,
    cuts_and_probabilities,
    tabulate_cuts,
)
from tlevy_dask.stats.draws import (
    INNOVATIONS,
    MarginalDraws,
    extract_draws,
    project_draws,
    warn_if_increments_by_name_only,
)
from tlevy_dask.stats.inputs import as_data_array

# Each direction in R^d needs marginals of its own, so at most this many axes are tested.
MAX_AXES = 10
# Up to this many axes, every pair of axes is tested, which makes at most 36 directions in all. With
# more axes, only neighbours are paired.
MAX_AXES_FOR_ALL_PAIRS = 6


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
    warn_if_increments_by_name_only(ds, stacklevel=2)
    results, skipped = {}, []
    draw_sets = extract_draws(_with_time_coordinate(ds, process, t), transition_of(process))
    for draws, u in _pair_with_directions(draw_sets, process):
        dtype = draws.x.dtype
        try:
            univariate = process if u is None else process.project(u)
            is_innovation = draws.name == INNOVATIONS
            law_at = partial(step_law, univariate) if is_innovation else univariate.marginal
            by_length = [cuts_and_probabilities(law_at(float(dt)), dtype) for dt in draws.lengths]
        except (ValueError, NotImplementedError) as error:
            skipped.append(f"{draws.name}: {error}")
            continue
        projected = draws if u is None else project_draws(draws, u)
        cuts, cdf, sf = np.stack(by_length, axis=1)
        results[draws.name] = compare_with_marginals(projected, dtype, cuts, cdf, sf)
        # Lengths that got no marginal of their own are tested against one table of quantiles.
        along_axis = u is None or np.count_nonzero(u) == 1
        if along_axis and draws.steps is not None and _has_untested_lengths(draws):
            name = draws.name.replace("increments", "increments of all lengths")
            try:
                quantiles = tabulate_cuts(univariate, draws.steps, dtype)
            except (ValueError, NotImplementedError) as error:
                skipped.append(f"{name}: {error}")
            else:
                results[name] = compare_with_step_quantiles(projected, dtype, quantiles)
    if not results:
        raise ValueError(f"No marginal of the process could be computed. For the {skipped[0]}")
    result = xr.concat(results.values(), "sample").assign_coords(sample=list(results))
    pvalue = min(1.0, float(result.region_pvalue.min()) * result.region_pvalue.size)
    result = result.assign(pvalue=pvalue, passed=pvalue > alpha)
    return result.assign_attrs(alpha=alpha, skipped=skipped)


def _with_time_coordinate(
    data: Any, process: Process, t: float | None
) -> xr.Dataset | xr.DataArray:
    """Return paths unchanged, and label draws that carry no time as values at the time ``t``.

    A plain array must have the axes (path) or (path, component), and its ``t`` is 1 by default.
    """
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
        data = as_data_array(data) if data.ndim == 1 else xr.DataArray(data, dims=dims)
    t = 1.0 if t is None else _checks.positive("t", t)
    if isinstance(data, xr.DataArray):
        return data.rename("value").assign_coords(time=t)
    return data.assign_coords(time=t).assign_attrs(dt=data.attrs.get("dt", t))


def _pair_with_directions(
    draw_sets: list[MarginalDraws], process: Process
) -> list[tuple[MarginalDraws, Floats | None]]:
    """Pair each set of draws with each direction to project it on, or with None on the line.

    The directions are evenly spread axes, and the sums and differences of pairs of those axes,
    which detect a wrong dependence. The name of each set gains the label of its direction. Raise if
    the draws and the process differ in dimension.
    """
    shape = draw_sets[0].x.shape[2:]
    if shape != shape_of(process):
        raise ValueError(
            f"ds and process must have the same dimension, but a value of ds has the shape {shape} "
            f"and one of the process {shape_of(process)}. For one component, use "
            "process.project(u)."
        )
    if not shape:
        return [(draws, None) for draws in draw_sets]
    axes = np.unique(np.linspace(0, shape[0] - 1, MAX_AXES).round().astype(int))
    unit = {i: (np.arange(shape[0]) == i).astype(float) for i in axes}
    directions = {f"x[{i}]": unit[i] for i in axes}
    all_pairs = len(axes) <= MAX_AXES_FOR_ALL_PAIRS
    for i, j in itertools.combinations(axes, 2) if all_pairs else itertools.pairwise(axes):
        directions[f"x[{i}] + x[{j}]"] = unit[i] + unit[j]
        directions[f"x[{i}] - x[{j}]"] = unit[i] - unit[j]
    return [
        (draws._replace(name=f"{draws.name}, {label}"), u)
        for draws in draw_sets
        for label, u in directions.items()
    ]


def _has_untested_lengths(draws: MarginalDraws) -> bool:
    """Tell whether ``draws`` are increments with too many step lengths for a marginal each."""
    if not draws.name.startswith("increments") or draws.length_index is None:
        return False
    return bool(draws.length_index.min() < 0)  # -1 marks a time whose length has no marginal
