"""The ordered list of candidate samplers, which is the same for every process and step length.

`sampler_of` takes a process, its `Steps`, a method and a tolerance, and returns the first of
`candidates` that reaches the tolerance. The builders in ``sampling.py`` call it. So do processes
that are drawn through other processes, such as a sum through its terms.

A `Candidate` holds a function that builds a sampler. If that returns None, the next candidate is
tried. If it misses the tolerance, it raises `AccuracyError`, and `OnFailure` says what follows: by
default the error goes to the user, TRY_NEXT keeps it in case no later candidate succeeds, and
IGNORE drops it. `Steps` are one length, a range of lengths, or the steps of a quasi-Monte Carlo
path. They are ``law_only`` if, as for extremes, a length need not get the draws that it would get
alone.

The order of the list and its thresholds decide what a seed draws, so they must not change.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import cast

import numpy as np

from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.choice.by_parts import sampler_by_parts
from tlevy_dask.processes.choice.candidate import (
    Candidate,
    OnFailure,
    first_accurate,
    misses_tolerance,
)
from tlevy_dask.processes.choice.ornstein_uhlenbeck import innovation_candidates
from tlevy_dask.processes.choice.qmc import qmc_candidates
from tlevy_dask.processes.choice.rejection import (
    REJECTION_UP_TO,
    is_short_for_rejection,
    rejection_sampler,
)
from tlevy_dask.processes.process import CACHE_SIZE, Process, tempering_of
from tlevy_dask.processes.reverting import RevertingDefinition
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.steps.fixed import FixedStep
from tlevy_dask.processes.steps.qmc import QmcSteps
from tlevy_dask.processes.steps.step_range import StepRange
from tlevy_dask.processes.triplet import Triplet, densities_of
from tlevy_dask.processes.triplets.sum import ProcessSumTriplet

METHODS = ("auto", "rejection", "inversion")


def candidates(
    process: Process, steps: Steps[SamplerT], method: str, tol: float
) -> Iterator[Candidate[SamplerT]]:
    """Yield the ways to draw ``steps`` of ``process``, the preferred one first."""
    definition = process._definition
    if isinstance(definition, RevertingDefinition):
        yield from innovation_candidates(definition, steps, method, tol)
        return
    if not isinstance(definition, Triplet):
        # In R^d there are no tables, so each law reduces itself to laws on the line.
        yield from definition.specific_candidates(steps, method, tol)
        return

    # 1. Bridges and other constructions that only quasi-Monte Carlo has.
    if isinstance(steps, QmcSteps):
        yield from cast(Iterator[Candidate[SamplerT]], qmc_candidates(definition, steps, tol))

    # 2. Samplers that are specific to the law, such as the direct one of a stable law.
    if method != "inversion":
        yield from definition.specific_candidates(steps, method, tol)

    # 3. Simpler parts come early for the very short steps of extremes, whose tables are slow.
    by_parts = _by_parts(definition, steps, method, tol)
    if method == "auto" and steps.law_only:
        yield replace(by_parts, on_failure=OnFailure.IGNORE)

    # 4. The general methods, which need only the density.
    yield from _rejection_and_inversion(process, steps, method, tol)

    # 5. Simpler parts, if the tables of the whole law miss the tolerance.
    if method != "rejection" or isinstance(definition, ProcessSumTriplet):
        yield by_parts


def _by_parts(
    triplet: Triplet, steps: Steps[SamplerT], method: str, tol: float
) -> Candidate[SamplerT]:
    """Return the candidate that draws a law through simpler, independent parts.

    A sum of processes is drawn term by term. For another law, `sampler_by_parts` draws the jumps
    and the Brownian motion apart, or variance gamma through its gamma time, and returns None if the
    law has no such parts.
    """
    if isinstance(triplet, ProcessSumTriplet):
        return Candidate("term by term", partial(sum_sampler, triplet, steps, method, tol))
    # If these parts fail too, the error of the whole law's table says more.
    return Candidate("by parts", partial(sampler_by_parts, triplet, steps, tol), OnFailure.IGNORE)


def _rejection_and_inversion(
    process: Process, steps: Steps[SamplerT], method: str, tol: float
) -> Iterator[Candidate[SamplerT]]:
    """Yield the candidates that serve any law on the line.

    An explicit ``method`` gives that method alone. "auto" takes inversion, except for the short
    steps of a tempered law with a finite eta. For those it tries rejection, which takes few
    proposals there, and then inversion. Here eta is the rate of the jumps that tempering removes,
    and a step t is short if ``eta t <= REJECTION_UP_TO``.

    For a range of lengths, inversion interpolates tables of quantiles on panels of lengths. One
    panel ends at the length ``anchor``. That is 1 by convention, except that the panels of long
    steps begin at the threshold between short and long.
    """
    tempering = tempering_of(process)

    def reject() -> SamplerT:
        return rejection_sampler(process, steps, tol)

    def invert(anchor: float = 1.0) -> SamplerT:
        return steps.inversion(densities_of(process, steps), tol, anchor)

    if method == "rejection":
        yield Candidate("rejection", reject, OnFailure.TRY_NEXT)
        return
    if method == "inversion" or tempering is None or not math.isfinite(tempering.eta):
        yield Candidate("inversion", invert, OnFailure.TRY_NEXT)
        return

    eta = tempering.eta
    is_short = partial(is_short_for_rejection, eta)

    def invert_long_steps() -> SamplerT:
        return invert(anchor=REJECTION_UP_TO / eta)

    def needs_inversion(t: float) -> bool:
        """Whether a step is short, and yet rejection fails for it.

        That happens when the untempered law, from which proposals are drawn, spreads beyond the
        range of floats, as a stable law does for a tiny alpha. A range must draw what each length
        draws alone, so it may invert only those lengths for which rejection fails alone.
        """
        if not is_short(t):
            return False
        if isinstance(steps, StepRange) and not steps.law_only:
            return misses_tolerance(lambda: rejection_sampler(process, FixedStep(t), tol))
        return True

    if steps.law_only and not process._definition.user_defined:
        # The supremum of a path takes many draws for each step. For a named family, whose density
        # is smooth, inversion draws them several times as quickly as rejection.
        yield Candidate("inversion", invert, OnFailure.IGNORE)
    yield Candidate("rejection of short steps", reject, OnFailure.TRY_NEXT, is_short)
    yield Candidate(
        "inversion of long steps", invert_long_steps, OnFailure.TRY_NEXT, lambda t: not is_short(t)
    )
    yield Candidate("inversion of short steps", invert, OnFailure.TRY_NEXT, needs_inversion)


def sampler_of(process: Process, steps: Steps[SamplerT], method: str, tol: float) -> SamplerT:
    """Return the sampler for arguments that are already checked. Equal requests share one."""
    return cast(SamplerT, _cached_sampler(process, steps, method, tol))


@lru_cache(maxsize=CACHE_SIZE)
def _cached_sampler(process: Process, steps: Steps[object], method: str, tol: float) -> object:
    """Make the choice for `sampler_of`, which restores the type that `lru_cache` loses."""

    def choose(part: Steps[object]) -> object:
        return sampler_of(process, part, method, tol)

    listed = candidates(process, steps, method, tol)
    return first_accurate(_restricted_to(steps, listed, choose))


def _restricted_to(
    steps: Steps[SamplerT],
    listed: Iterable[Candidate[SamplerT]],
    choose: Callable[[Steps[SamplerT]], SamplerT],
) -> Iterator[Candidate[SamplerT]]:
    """Yield the candidates that apply to ``steps``, given their tests of the step length.

    A candidate without a test, ``for_lengths``, is passed on. Any other is preceded by a candidate
    that splits the steps, and is itself yielded only if its test holds for all of them.

    The splitting candidate is always yielded, but `split_sampler` returns None, so that it is
    skipped, unless ``steps`` is a range whose two ends get different answers. A test changes its
    answer at most once, and bisection finds that length to the last bit. ``choose`` then makes the
    whole choice again for each part, so each length gets the sampler that it would get alone. If a
    part has no accurate sampler, its error goes to the user.
    """
    for candidate in listed:
        if candidate.for_lengths is None:
            yield candidate
            continue
        test = cache(candidate.for_lengths)  # a test may have to build tables
        yield Candidate("split range", partial(steps.split_sampler, test, choose))
        if steps.all_satisfy(test):
            yield candidate


def sum_sampler(
    triplet: ProcessSumTriplet, steps: Steps[SamplerT], method: str, tol: float
) -> SamplerT:
    """Return the sampler that draws each term of a sum on the line, and adds them."""
    parts = samplers_of(triplet.processes, steps, method, tol)
    return steps.linear(parts, np.array(triplet.weights), triplet.added_drift)


def samplers_of(
    terms: Sequence[Process], steps: Steps[SamplerT], method: str, tol: float
) -> tuple[SamplerT, ...]:
    """Return a sampler for each term, with errors that add up to ``tol``. Equal terms share one."""
    # Beside a tempered term, a term that is not tempered has nothing to reject.
    any_rejects = method == "rejection" and any(map(tempering_of, terms))
    samplers = {}
    try:
        for term in dict.fromkeys(terms):
            term_method = "auto" if any_rejects and not tempering_of(term) else method
            samplers[term] = sampler_of(term, steps, term_method, tol / len(terms))
    except AccuracyError as error:
        if len(terms) == 1:
            raise
        raise AccuracyError(f"{len(terms)} parts share tol={tol:g}. In one: {error}") from None
    return tuple(samplers[term] for term in terms)
