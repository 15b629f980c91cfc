"""The choice of a sampler, by one rule for every process."""

from contextlib import suppress
from functools import lru_cache

from tlevy_dask import _checks
from tlevy_dask.densities.quantiles import quantile_grid
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.process import CACHED, Definition, Process, check_process, tempering_of
from tlevy_dask.processes.tempering import REJECTION_UP_TO, rejection_sampler
from tlevy_dask.processes.triplet import density_of
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.quantile import QuantileSampler

METHODS = ("auto", "rejection", "inversion")
NAMED_TOL = 1e-9
USER_TOL = 1e-6


def resolve_tol(process: Process, tol: float | None) -> float:
    """The total-variation error allowed to one increment."""
    if tol is None:
        return USER_TOL if process._definition.rough else NAMED_TOL
    return _checks.within("tol", tol, 0, 1)


def build_sampler(
    process: Process, t: float, method: str = "auto", tol: float | None = None
) -> Sampler:
    """The checked sampler of steps of length ``t``; equal requests share one."""
    tol = resolve_tol(check_process(process), tol)
    t, method = _checks.magnitude("t", t), _checks.one_of("method", method, METHODS)
    return _sampler(process, t, method, tol)


@lru_cache(maxsize=CACHED)
def _sampler(process: Process, t: float, method: str, tol: float) -> Sampler:
    """The definition's own way, else Algorithm 1, else quantiles, which only the line has."""
    definition: Definition = process._definition
    if (definition.shape or method != "inversion") and (own := definition.sampler(t, method, tol)):
        return own
    try:
        return _from_tables(process, t, method, tol)
    except AccuracyError:
        if other := definition.fallback(t, method, tol):
            return other
        raise


def _from_tables(process: Process, t: float, method: str, tol: float) -> Sampler:
    tempering = tempering_of(process)
    if method == "rejection":
        if tempering is None:
            raise ValueError(
                f'method="rejection" needs a tempered process, but {type(process).__name__} has no '
                'original to propose from. Use method="inversion", or temper(original, g).'
            )
        return rejection_sampler(process, tempering, t, tol)
    if method == "auto" and tempering and tempering.eta * t <= REJECTION_UP_TO:
        # The original may be beyond floats, as a stable law is for a tiny alpha.
        with suppress(AccuracyError):
            return rejection_sampler(process, tempering, t, tol)
    return QuantileSampler(quantile_grid(density_of(process, t), tol))
