"""Samplers of single jumps, and of steps that are drawn jump by jump."""

from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.densities.quantiles import quantile_grid
from tlevy_dask.densities.tabulate import tabulate, tabulate_jumps
from tlevy_dask.processes.process import Measures
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.ranges.jumps import JumpsRange


def sizes_sampler(sizes: Measures | float, rate: float, tol: float) -> QuantileSampler:
    """One jump, from measures whose mass is ``rate``, or of one fixed size."""
    if isinstance(sizes, dict):
        return QuantileSampler(quantile_grid(tabulate_jumps(sizes, rate, tol), tol))
    return QuantileSampler(quantile_grid(tabulate(CumulantFunction((), sizes)), tol))


def jump_by_jump(rate: float, sizes: Measures | float, longest: float, tol: float) -> JumpsRange:
    """Compound Poisson steps of any length up to ``longest``."""
    jumps = max(rate * longest, 1)
    sampler = sizes_sampler(sizes, rate, tol / jumps)
    return JumpsRange(rate, sampler, jumps * sampler.tv_error)
