"""The triplet of a stable process under exponential tempering.

CGMY, Tweedie, the classical tempered stable family and Kou's jumps all use it. Its cumulant
function and its cumulants have closed forms. Its samplers draw the positive and the negative jumps
separately, and need no grid: each side is a gamma process at alpha = 0, and for 0 < alpha < 1 a
stable proposal x is accepted with probability ``exp(-lam x)``.

``sides`` maps each sign that has jumps, 1 or -1, to its pair (c, lam). As in Grabchak,
arXiv:1806.00671, ``shift`` goes with no jump compensated for alpha < 1, those up to size 1 at alpha
= 1, and all above.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps
from tlevy_dask.densities.fourier.combine import signed_terms
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.triplets.tempered_stable import RosinskiTriplet, Sides, point_masses


class ExponentiallyTempered(RosinskiTriplet):
    """The Lévy density ``c± |x|**(-1 - alpha) exp(-lam± |x|)``."""

    def __init__(self, alpha: float, sides: Sides, shift: float) -> None:
        self.sides = sides
        symmetric = sides.get(1) == sides.get(-1)
        super().__init__(alpha, point_masses(alpha, 1.0, sides), shift, symmetric)
        assert self.tempering
        self.tempering = replace(
            self.tempering,
            exact_rejection=self._rejection,
            exact_acceptance=self._one_sided_acceptance if len(sides) == 1 else None,
        )

    def _jump_terms(self, t: float) -> dict[int, ExponentialJumps]:
        """Return the cumulant function of the jumps of each sign over a time ``t``."""
        return {
            sign: ExponentialJumps(self.alpha, c * t, lam) for sign, (c, lam) in self.sides.items()
        }

    def cgf(self, t: float) -> CumulantFunction:
        # Each term has a centring of its own, and its offset restores the one of ``shift``.
        terms = self._jump_terms(t)
        offset = sum(sign * term.offset for sign, term in terms.items())
        return CumulantFunction(signed_terms(terms), self.shift * t + offset, self.symmetric)

    def cumulant(self, order: int) -> float:
        if order == 1 and self.alpha >= 1:
            return self.cgf(1.0).location  # the terms then have the mean 0
        terms = self._jump_terms(1.0)
        of_jumps = sum(sign**order * term.moment(order) for sign, term in terms.items())
        return of_jumps + (self.shift if order == 1 else 0.0)

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        def gamma_sides() -> SamplerT:
            return self._add_sides([steps.gamma(c, lam) for c, lam in self.sides.values()], steps)

        if self.alpha == 0 and method == "auto":
            yield Candidate("direct gamma", gamma_sides)

    def _rejection(self, steps: Steps[SamplerT]) -> SamplerT:
        """Return the sampler that draws each side by rejection from a one-sided stable law.

        A proposal x is accepted with probability ``exp(-lam x)``. This is called only if the
        removed jumps have a finite rate, that is, for 0 < alpha < 1.
        """
        sides = [steps.tilted(self.alpha, c, lam) for c, lam in self.sides.values()]
        return self._add_sides(sides, steps)

    def _add_sides(self, samplers: list[SamplerT], steps: Steps[SamplerT]) -> SamplerT:
        """Return the sampler of the shift, plus the positive jumps, less the negative ones.

        ``samplers`` draw the sums of the sizes |x|, in the order of ``sides``. Positive jumps with
        no shift need no further work.
        """
        signs = list(self.sides)
        if signs == [1] and not self.shift:
            return samplers[0]
        return steps.linear(samplers, np.array(signs, float), self.shift)

    def _one_sided_acceptance(self, t: float) -> RealFunction:
        """Return the acceptance probability of a proposal x: ``exp(-lam |x - shift t|)``.

        It is for a law whose jumps have one sign, and a step of length ``t``. On the other side of
        ``shift t`` it is 0.
        """
        ((sign, (_, lam)),) = self.sides.items()

        def probability(x: Floats) -> Floats:
            jump_sum = sign * (x - self.shift * t)  # it is negative outside the support
            with np.errstate(under="ignore", over="ignore"):
                return np.where(jump_sum < 0, 0, np.exp(-lam * abs(jump_sum)))

        return probability
