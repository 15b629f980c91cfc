"""The functions by which other layers get a sampler for a process.

Each one checks its arguments, describes the step lengths as `Steps`, and lets ``choice/`` pick the
sampler. The result has a checked total-variation error, and equal requests share one result.
Simulation, estimates, fitting and statistics call these.

A triplet without ``signs`` has no jumps, and so is Brownian motion. Steps that are ``law_only``
need only have the right law, and not the draws that a sampler of each length alone would give. With
``bridges``, the first coordinate of a quasi-Monte Carlo point decides the end of a path, the second
its middle, and so on.
"""

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.processes.choice.selection import METHODS, sampler_of
from tlevy_dask.processes.extremes import is_monotone, stick_floors
from tlevy_dask.processes.process import Process, check_process
from tlevy_dask.processes.steps.fixed import FixedStep
from tlevy_dask.processes.steps.qmc import QmcSteps, gamma_quantiles
from tlevy_dask.processes.steps.step_range import StepRange
from tlevy_dask.processes.tolerances import NAMED_TOL, resolve_bias, resolve_tol
from tlevy_dask.processes.triplet import triplet_of
from tlevy_dask.samplers.extremes import (
    BrownianExtremeSampler,
    ExtremeSampler,
    StickBreakingSampler,
    mean_sticks,
)
from tlevy_dask.samplers.fixed_step import FixedStepSampler
from tlevy_dask.samplers.qmc.extremes import QmcBrownianExcess, QmcStickBreaking
from tlevy_dask.samplers.qmc.sampler import QmcSampler
from tlevy_dask.samplers.step_range import RangeSampler


def build_sampler(
    process: Process, t: float, method: str = "auto", tol: float | None = None
) -> FixedStepSampler:
    """Return the sampler of steps of length ``t``."""
    tol = resolve_tol(check_process(process), tol)
    steps = FixedStep(_checks.magnitude("t", t))
    return sampler_of(process, steps, _checks.one_of("method", method, METHODS), tol)


def build_range_sampler(
    process: Process,
    shortest: float,
    longest: float,
    method: str = "auto",
    tol: float | None = None,
) -> RangeSampler:
    """Return one sampler that draws what `build_sampler` would, for each length of a range."""
    tol = resolve_tol(check_process(process), tol)
    steps = StepRange(
        _checks.magnitude("shortest", shortest), _checks.magnitude("longest", longest)
    )
    if longest < shortest:
        raise ValueError(f"longest must be at least shortest, but {longest=} and {shortest=}.")
    return sampler_of(process, steps, _checks.one_of("method", method, METHODS), tol)


def build_extreme_sampler(
    process: Process,
    shortest: float,
    longest: float,
    method: str = "auto",
    tol: float | None = None,
) -> ExtremeSampler:
    """Return the sampler of steps together with their extremes, for a process that is not monotone.

    Brownian motion has the exact maximum of its bridge. A process with jumps is drawn by stick
    breaking (see ``extremes.py``), and the sticks of a step share the tolerance.
    """
    max_bias, tol = resolve_bias(tol), resolve_tol(process, tol)
    method = _checks.one_of("method", method, METHODS)
    triplet = triplet_of(process)
    if not triplet.signs:
        increments = sampler_of(process, StepRange(shortest, longest), method, tol)
        return BrownianExtremeSampler(increments, triplet.variance)
    first_octave, floors, bias = stick_floors(triplet, shortest, longest, max_bias)
    sticks = StepRange(float(floors.min()), longest, law_only=True)
    increments = sampler_of(process, sticks, method, tol / mean_sticks(first_octave, floors))
    return StickBreakingSampler(increments, first_octave, floors, bias)


def build_qmc_sampler(
    process: Process, lengths: Floats, tol: float | None, bridges: bool
) -> QmcSampler:
    """Return the function from a point of the unit cube to steps of these lengths.

    Without ``bridges``, each step depends on its own coordinates alone.
    """
    steps = QmcSteps.of_lengths(lengths, bridges)
    return sampler_of(process, steps, "inversion", resolve_tol(process, tol))


def build_qmc_extreme_sampler(
    process: Process, lengths: Floats, tol: float | None, bridges: bool
) -> tuple[QmcSampler, QmcStickBreaking | QmcBrownianExcess | None]:
    """Return such a sampler, and the means to find the extremes within its steps.

    The second result is None for a monotone process, whose extremes are at the ends of the steps.
    For Brownian motion it gives the maxima of the bridges. For a process with jumps it breaks the
    steps into sticks, and the sampler is then that of the increments over the sticks.
    """
    triplet = triplet_of(process)
    if is_monotone(process):
        return build_qmc_sampler(process, lengths, tol, bridges), None
    if not triplet.signs:
        # The maximum of a bridge takes a standard exponential variable, which is gamma of shape 1.
        peaks = QmcBrownianExcess(triplet.variance, gamma_quantiles(1.0, NAMED_TOL))
        return build_qmc_sampler(process, lengths, tol, bridges), peaks
    shortest, longest = float(lengths.min()), float(lengths.max())
    first_octave, floors, _ = stick_floors(triplet, shortest, longest, resolve_bias(tol))
    n_sticks = mean_sticks(first_octave, floors)
    sticks = QmcSteps(float(floors.min()), longest, law_only=True)
    increments = sampler_of(process, sticks, "inversion", resolve_tol(process, tol) / n_sticks)
    octaves = np.frexp(lengths)[1]
    return increments, QmcStickBreaking.of(floors[octaves - first_octave], n_sticks)
