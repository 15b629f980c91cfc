"""Compound Poisson processes."""

import numbers
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.measures.distribution import JumpDistribution
from tlevy_dask.processes import roles
from tlevy_dask.processes.domains import Positive, Rule, Values
from tlevy_dask.processes.families.brownian import BrownianMotion
from tlevy_dask.processes.methods import OnLine
from tlevy_dask.processes.triplet import GivenTriplet, Triplet
from tlevy_dask.processes.triplets.jump_diffusion import poisson


def _jumps(name: str, given: Any, others: Values) -> float | JumpDistribution:
    if not isinstance(given, numbers.Number | np.ndarray):
        return JumpDistribution.of(name, given)
    if (size := _checks.real(name, given)) == 0:
        raise ValueError("jumps is 0, and a jump of that size moves nothing. Give another size.")
    _checks.magnitude(f"the size of {name}", abs(size))
    return size


@dataclass(frozen=True)
class CompoundPoisson(OnLine):
    """The sum of independent jumps that come at the times of a Poisson process. It has no drift.

    A step with no jump is exactly 0, so each marginal has an atom there.

    Parameters
    ----------
    rate : float
        The mean number of jumps in a unit of time, positive.
    jumps : frozen continuous SciPy distribution, or float
        The law of a jump, or the size of every jump.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> from scipy import stats
    >>> claims = tl.CompoundPoisson(2, stats.lognorm(0.5, scale=1000))
    >>> print(f"{claims.marginal().pmf(0):.6f} {claims.marginal().mean():.1f}")
    0.135335 2266.3
    >>> print(f"{tl.CompoundPoisson(2, 1).marginal().pmf(3):.6f}")
    0.180447
    """

    rate: Annotated[Positive, roles.FREQUENCY]
    jumps: Annotated[Any, Rule("a size, or {distribution = SciPy's name, its parameters}", _jumps)]

    _formula: ClassVar = "independent jumps at the times of a Poisson process"

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._definition  # which checks the distribution's pdf

    def _define(self) -> Triplet:
        if isinstance(self.jumps, float):
            return poisson(self.rate, self.jumps)
        measures = {sign: side.times(self.rate) for sign, side in self.jumps.measures.items()}
        even = self.jumps.density.even
        return GivenTriplet(measures, 0.0, cutoff=0.0, symmetric=even, rough=True)

    def _shifted(self, amount: float) -> Any:
        return self + BrownianMotion(0, amount)
