"""The candidate samplers of the innovation of an Ornstein–Uhlenbeck process.

A step of length t takes Y to ``exp(-rate t) Y + E``. The innovation E is infinitely divisible, so
it is usually drawn by inversion, from the triplet in ``triplets/innovation.py``. Some jumps of the
driver make that table slow or inaccurate. Those are drawn one by one, each decayed from its own
time to the end of the step. ``selection.py`` takes its list from here for a process that reverts.

The driver is the L of dY = -rate Y dt + dL. A `JumpSplit` divides it into compound Poisson
processes, ``jumps``, and a smooth ``remainder``. A break is a discontinuity or a kink of a Lévy
density. ``nonsmooth_split`` takes out the atoms and the jumps from just below the first break
upward, and ``finite_rate_split`` also all other jumps of finite rate. A candidate with
``for_lengths`` serves only the step lengths that pass that test.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from tlevy_dask.densities.density import Density
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.choice.candidate import Candidate, OnFailure
from tlevy_dask.processes.jump_sizes import jump_by_jump
from tlevy_dask.processes.process import not_levy_message
from tlevy_dask.processes.reverting import RevertingDefinition
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.steps.fixed import FixedStep
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.innovation import (
    decay_integral,
    innovation_triplet,
    separated_drift,
    stable_innovation,
)
from tlevy_dask.processes.triplets.jump_splitting import JumpSplit
from tlevy_dask.processes.triplets.stable import StableTriplet
from tlevy_dask.samplers.compound_poisson import MAX_MEAN_JUMPS
from tlevy_dask.samplers.jumps import DecayedJumpsRange
from tlevy_dask.samplers.stable import StableSampler

# An atom or a discontinuity in the driver's Lévy measure leaves two breaks in the innovation's,
# which are ``rate t`` apart in log x. The closer they are, the longer the Fourier transform
# oscillates. So the jumps near them are drawn one by one while both of these limits hold.
_MAX_BREAK_DISTANCE = 2.0  # for ``rate t``
_MAX_NONSMOOTH_JUMPS = 1e3  # in a step, on average; the sum of more jumps has a smooth law
# Any jumps of finite rate are drawn one by one if a step has at most this many on average, since
# the table of so rare an event is slow to make.
_RARE_JUMPS = 1e-2


def innovation_candidates(
    definition: RevertingDefinition, steps: Steps[SamplerT], method: str, tol: float
) -> Iterator[Candidate[SamplerT]]:
    """Yield the ways to draw the innovations of ``steps``, the preferred one first."""
    if method == "rejection":
        raise ValueError(not_levy_message('method="rejection"', 'Use method="auto".'))
    driver, rate = definition.driver, definition.reversion.rate
    nonsmooth, finite = definition.nonsmooth_split, definition.finite_rate_split

    def one_by_one(split: JumpSplit) -> SamplerT:
        return _with_single_jumps(split, rate, steps, tol)

    def jumps_are_rare(t: float) -> bool:
        return finite.jump_rate * t <= _RARE_JUMPS

    def breaks_are_close(t: float) -> bool:
        return t <= min(_MAX_BREAK_DISTANCE / rate, _MAX_NONSMOOTH_JUMPS / nonsmooth.jump_rate)

    if finite.jump_rate > nonsmooth.jump_rate:
        yield Candidate("rare jumps", partial(one_by_one, finite), for_lengths=jumps_are_rare)
    nonsmooth_jumps = Candidate("nonsmooth jumps", partial(one_by_one, nonsmooth))
    if nonsmooth.jump_rate:
        yield replace(nonsmooth_jumps, for_lengths=breaks_are_close)
    yield Candidate("inversion", partial(_inversion, driver, rate, steps, tol), OnFailure.TRY_NEXT)
    if isinstance(driver, StableTriplet) and isinstance(steps, FixedStep):
        direct = Candidate("direct stable", partial(_direct_stable, driver, rate, steps.t, tol))
        yield cast(Candidate[SamplerT], direct)
    if nonsmooth.jump_rate:
        yield nonsmooth_jumps


def _inversion(driver: Triplet, rate: float, steps: Steps[SamplerT], tol: float) -> SamplerT:
    """Draw the innovation from a table of its quantiles, and add its drift exactly.

    `innovation_triplet` is the law of E at time 1, less the driver's `separated_drift`. That drift
    is kept out of the table, which would only interpolate it between step lengths and so misplace
    an atom.
    """

    def density(t: float) -> Density:
        return tabulate(innovation_triplet(driver, rate, t).cgf(1.0), steps.table_abs_tol)

    return steps.inversion_with_decayed_drift(density, tol, separated_drift(driver), rate)


def _direct_stable(driver: StableTriplet, rate: float, t: float, tol: float) -> StableSampler:
    """Draw the innovation of a stable driver, which is stable too, without a table.

    With a tiny alpha, that law is too wide for a table, although its draws are still floats.

    `AccuracyError` is raised if more than the share ``tol`` of them would overflow. ``innovation``
    has the law of E at time 1, less the driver's shift, which adds
    ``shift (1 - exp(-rate t)) / rate``.
    """
    innovation = stable_innovation(driver, rate, t)
    innovation.require_float_draws(shortest=1.0, longest=1.0, tol=tol)
    sampler = innovation.fixed_sampler(t=1.0, origin=0.0)
    drift = driver.shift * decay_integral(1, rate, t)
    return replace(sampler, location=sampler.location + drift)


def _with_single_jumps(
    split: JumpSplit, rate: float, steps: Steps[SamplerT], tol: float
) -> SamplerT:
    """Draw the split-off jumps one by one, and the rest of the driver by inversion.

    The table gets half of the tolerance, and the kinds of jumps share the other half. Each jump is
    multiplied by ``exp(-rate age)``, with its age at the end of the step, and by the ``weight``
    that its term has if the driver is a sum. `AccuracyError` is raised if the longest step has too
    many jumps.
    """
    mean_jumps = split.jump_rate * steps.longest
    if mean_jumps > MAX_MEAN_JUMPS:
        raise AccuracyError(
            f"A step has no table, and {mean_jumps:.3g} jumps to draw one by one, of which the "
            f"limit is {MAX_MEAN_JUMPS:.0e}. Use shorter steps."
        )
    parts, weights = [_inversion(split.remainder, rate, steps, tol / 2)], [1.0]
    for jumps in split.jumps:
        plain = jump_by_jump(jumps.rate, jumps.sizes, steps.longest, tol / 2 / len(split.jumps))
        parts.append(steps.jumps(DecayedJumpsRange(**vars(plain), decay=rate)))
        weights.append(jumps.weight)
    return steps.linear(parts, np.array(weights), drift=0.0)
