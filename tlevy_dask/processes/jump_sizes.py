"""Samplers of single jumps, and of compound Poisson steps that add up such jumps.

A jump is drawn by inversion, from the Lévy measure divided by its mass. ``sizes`` is either the one
size of every jump, or a dict from the signs 1 and -1 to the Lévy measure of |x| on that side.
``tol`` bounds the total-variation error. The candidates in ``choice/`` use these samplers where a
table of the whole step would be slow or inaccurate, and ``decomposition.py`` uses them for the
jumps that tempering removes.
"""

from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.densities.grids.quantiles import quantile_grid
from tlevy_dask.densities.tabulate import tabulate, tabulate_jumps
from tlevy_dask.processes.process import JumpSizes
from tlevy_dask.samplers.jumps import JumpsRange
from tlevy_dask.samplers.quantile import QuantileSampler


def jump_size_sampler(sizes: JumpSizes, rate: float, tol: float) -> QuantileSampler:
    """Return the sampler of one jump, from measures of total mass ``rate``, or of a fixed size."""
    if isinstance(sizes, dict):
        density = tabulate_jumps(sizes, rate, tol)
    else:
        density = tabulate(CumulantFunction((), sizes))  # with no terms, this is a point mass
    return QuantileSampler(quantile_grid(density, tol))


def jump_by_jump(rate: float, sizes: JumpSizes, longest: float, tol: float) -> JumpsRange:
    """Return the sampler of compound Poisson steps of any length up to ``longest``.

    The errors of the jumps in a step add up, so ``tol`` is divided by their mean number.
    """
    mean_jumps = max(rate * longest, 1)
    sampler = jump_size_sampler(sizes, rate, tol / mean_jumps)
    return JumpsRange(rate, sampler, mean_jumps * sampler.tv_error)
