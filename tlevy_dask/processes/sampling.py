"""The choice of a sampler, by one rule for every process and for any lengths of step."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

from tlevy_dask import _checks
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.process import CACHED, Definition, Process, check_process, tempering_of
from tlevy_dask.processes.span import Divided, Span
from tlevy_dask.processes.steps import Length, Steps
from tlevy_dask.processes.tempering import REJECTION_UP_TO, are_short, rejection_sampler
from tlevy_dask.processes.triplet import densities_of
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.ranges.base import RangeSampler
from tlevy_dask.samplers.ranges.composite import SplitRange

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
    return sampler_of(process, Length(t), method, tol)


def build_range_sampler(
    process: Process,
    shortest: float,
    longest: float,
    method: str = "auto",
    tol: float | None = None,
) -> RangeSampler:
    """One checked sampler that draws what `build_sampler` would, for each length of a range."""
    tol = resolve_tol(check_process(process), tol)
    span = Span(_checks.magnitude("shortest", shortest), _checks.magnitude("longest", longest))
    if longest < shortest:
        raise ValueError(f"longest must be at least shortest, but {longest=} and {shortest=}.")
    return sampler_of(process, span, _checks.one_of("method", method, METHODS), tol)


@lru_cache(maxsize=CACHED)
def sampler_of(process: Process, steps: Steps, method: str, tol: float) -> Any:
    """The sampler for checked arguments. A range is split where the rule changes its choice."""
    try:
        return _chosen(process, steps, method, tol)
    except Divided as divided:
        parts = divided.short, divided.long
    return SplitRange(parts[0].longest, *(sampler_of(process, part, method, tol) for part in parts))


def _chosen(process: Process, steps: Steps, method: str, tol: float) -> Any:
    """The definition's own way, else Algorithm 1, else quantiles, which only the line has."""
    definition: Definition = process._definition
    if preferred := steps.own_way(definition, tol):
        return preferred
    if definition.shape or definition.reversion or method != "inversion":
        if own := definition.sampler(steps, method, tol):
            return own
        with suppress(AccuracyError):
            if steps.free and method == "auto" and (parts := definition.in_parts(steps, tol)):
                return parts
    try:
        return _from_tables(process, steps, method, tol)
    except AccuracyError:
        if other := definition.fallback(steps, method, tol):
            return other
        with suppress(AccuracyError):  # the first failure says more
            if method != "rejection" and (parts := definition.in_parts(steps, tol)):
                return parts
        raise


def _from_tables(process: Process, steps: Steps, method: str, tol: float) -> Any:
    tempering, anchor = tempering_of(process), 1.0
    if method == "rejection":
        if tempering is None:
            raise ValueError(
                f'method="rejection" needs a tempered process, but {type(process).__name__} has no '
                'original to propose from. Use method="inversion", or temper(original, g).'
            )
        return rejection_sampler(process, steps, tol)
    if method == "auto" and tempering and math.isfinite(tempering.eta):
        if steps.free and not process._definition.rough:
            # Sticks are many, and a smooth surface is several times as quick to draw from.
            with suppress(AccuracyError):
                return steps.quantiles(densities_of(process, steps), tol)
        if not are_short(steps, tempering.eta):
            anchor = REJECTION_UP_TO / tempering.eta
        elif sampler := _by_rejection(process, steps, tol):
            return sampler
    return steps.quantiles(densities_of(process, steps), tol, anchor)


def _by_rejection(process: Process, steps: Steps, tol: float) -> Any:
    """None if the original is beyond floats, as a stable law is for a tiny alpha."""
    try:
        return rejection_sampler(process, steps, tol)
    except AccuracyError:
        # A range must not turn to quantiles for lengths that alone would not.
        bound = isinstance(steps, Span) and not steps.free
        if bound and steps.satisfy(lambda t: bool(_by_rejection(process, Length(t), tol))):
            raise
        return None
