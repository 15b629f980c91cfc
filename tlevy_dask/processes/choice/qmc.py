"""The candidates that only quasi-Monte Carlo has, for a Lévy process on the line.

Sobol points are most even in their first coordinates. A bridge lets those decide the coarse shape
of a path, so it is preferred where its conditional laws are known: for Brownian motions, gamma
processes, and sums of these. ``selection.py`` lists these candidates before all others.

A bridge draws the end of a path first, then its middle given the end, and so on. ``steps`` is
``law_only`` for the very short steps of extremes, which may have any length in a range. A grid is a
table of quantiles.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, NormalMixture
from tlevy_dask.densities.fourier.combine import ScaledTerm
from tlevy_dask.densities.fourier.terms import Gaussian, Term
from tlevy_dask.densities.log_odds import LogOdds
from tlevy_dask.processes.choice.candidate import Candidate, OnFailure
from tlevy_dask.processes.steps.qmc import QmcSteps, cached_quantiles, gamma_quantiles
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.samplers.qmc.bridges import QmcGammaBridge, bisections
from tlevy_dask.samplers.qmc.inversion import QmcShortStepInversion
from tlevy_dask.samplers.qmc.sampler import QmcSampler

_MAX_BRIDGED_STEPS = 64  # on an uneven mesh, each bisection of a gamma bridge needs its own grid
_SHAPE_DIGITS = 13  # gamma shapes are rounded to these, so that equal bisections share a grid


def qmc_candidates(
    triplet: Triplet, steps: QmcSteps, tol: float
) -> Iterator[Candidate[QmcSampler]]:
    """Yield the construction that suits this law better than plain inversion, if there is one."""
    if not triplet.signs:  # there are no jumps
        yield Candidate("Brownian motion", lambda: steps.normal(triplet.drift, triplet.variance))
    elif steps.law_only:
        yield Candidate("inversion by parts", partial(_inversion_by_parts, triplet, steps, tol))
    elif steps.bridges and 1 < len(steps.lengths) <= _MAX_BRIDGED_STEPS:
        yield Candidate("bridges", partial(_bridges, triplet, steps, tol), OnFailure.IGNORE)


def _inversion_by_parts(triplet: Triplet, steps: QmcSteps, tol: float) -> QmcSampler:
    """Construct the very short steps of extremes, with the jumps and the Brownian motion apart.

    Together they would give a density with a deep minimum between its peak and its tails, which is
    slow to tabulate. If the jumps have a finite rate, the table can also stop at the length t with
    ``rate t = sqrt(tol) / 2``, where two jumps have a probability of about tol / 8, or at half the
    longest step if that is less. A shorter step is taken to have at most one jump, so
    `QmcShortStepInversion` scales the tail probabilities of the length t down in proportion. An
    infinite rate gives t = 0, and the table covers all lengths.
    """
    jump_rate = sum(rate for rate, _ in triplet.jump_components())
    single_jump_length = min(math.sqrt(tol) / 2 / jump_rate, steps.longest / 2)
    tabulated = replace(steps, shortest=max(steps.shortest, single_jump_length))
    density = partial(triplet.density_without_brownian_part, steps.table_abs_tol)
    jumps = tabulated.inversion(density, tol)
    if single_jump_length > steps.shortest:
        jumps = QmcShortStepInversion(jumps, single_jump_length)
    if not triplet.variance:
        return jumps
    return steps.linear([steps.normal(0.0, triplet.variance), jumps], np.ones(2), drift=0.0)


class _BridgedPart(NamedTuple):
    """``weight`` times a gamma process of rate 1 and shape ``c t``; for c = 0, Brownian motion."""

    weight: float
    c: float


def _bridges(triplet: Triplet, steps: QmcSteps, tol: float) -> QmcSampler | None:
    """Construct a sum of gamma processes and Brownian motions by bridges. Other laws give None.

    The cumulant function of X_1 is the constant ``location`` plus independent ``terms``. Each term
    gives one or two parts, which share ``tol``.
    """
    cgf = triplet.cgf(1.0)
    parts: list[_BridgedPart] = []
    for term in cgf.terms:
        if (term_parts := _bridged_parts(term)) is None:
            return None
        parts += term_parts
    bridges = [
        _gamma_bridge(c * steps.lengths, tol / len(parts)) if c else steps.brownian_motion()
        for _, c in parts
    ]
    drift = cgf.location + sum(term.mean for term in cgf.terms if type(term) is Gaussian)
    return steps.linear(bridges, np.array([part.weight for part in parts]), drift)


def _bridged_parts(term: Term) -> list[_BridgedPart] | None:
    """Write a term of a cumulant function as gamma processes or Brownian motion, if it is such.

    Any other term gives None. A `ScaledTerm` is ``factor`` times another term. At the index
    alpha = 0, `ExponentialJumps` is a gamma process, and `NormalMixture` is variance gamma. The
    mean of a `Gaussian` is left to the caller.
    """
    if isinstance(term, ScaledTerm):
        parts = _bridged_parts(term.term)
        if parts is None:
            return None
        return [_BridgedPart(term.factor * weight, c) for weight, c in parts]
    if isinstance(term, ExponentialJumps | NormalMixture) and not term.alpha:
        # Variance gamma is the difference of two gamma processes. Their signed rates are the ends
        # of the strip, the interval of real w on which log E exp(w X) is finite. A single gamma
        # process has only one finite end.
        return [_BridgedPart(1 / rate, term.c) for rate in term.strip if math.isfinite(rate)]
    if type(term) is Gaussian:
        return [_BridgedPart(math.sqrt(term.variance), 0.0)]
    return None


def _gamma_bridge(shapes: Floats, tol: float) -> QmcSampler:
    """Construct independent gamma steps of these shapes and rate 1, by bisection.

    The total is gamma. Given the sum over some steps, the share of their first half has a beta law
    whose parameters are the shapes of the two halves. The first grid holds the quantiles of the
    total. Each further grid holds those of the log odds of that share, for one bisection of the
    steps from ``start`` to ``end`` at ``middle``.
    """

    def rounded_sum(part: Floats) -> float:
        return float(f"{math.fsum(part):.{_SHAPE_DIGITS}g}")

    grid_tol = tol / 2
    grids = [gamma_quantiles(math.fsum(shapes), grid_tol)]
    for start, middle, end in bisections(len(shapes)).T:
        log_odds = LogOdds(rounded_sum(shapes[start:middle]), rounded_sum(shapes[middle:end]))
        grids.append(cached_quantiles(log_odds, grid_tol))
    return QmcGammaBridge(len(shapes), tuple(grids))
