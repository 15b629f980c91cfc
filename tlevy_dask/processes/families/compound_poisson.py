"""Compound Poisson processes, with jumps of one size or from a SciPy distribution.

The Lévy measure is the rate times the law of a jump. The density of a SciPy distribution is read as
a user's function is, so such a process has the looser tolerance of user-defined laws.
"""

import numbers
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.measures.user.distribution import JumpDistribution
from tlevy_dask.processes.domains import CustomDomain, ParameterValues, Positive
from tlevy_dask.processes.families.brownian import BrownianMotion
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.parameter_scales import FREQUENCY
from tlevy_dask.processes.triplet import ExplicitTriplet, Triplet
from tlevy_dask.processes.triplets.jump_diffusion import poisson_triplet


def _check_jumps(name: str, given: Any, others: ParameterValues) -> float | JumpDistribution:
    """Return a number as the size of every jump, and anything else as a distribution.

    The size may be negative, but its absolute value must lie between 1e-50 and 1e50.
    """
    if not isinstance(given, numbers.Number | np.ndarray):
        return JumpDistribution.of(name, given)
    if (size := _checks.real(name, given)) == 0:
        raise ValueError("jumps is 0, and a jump of that size moves nothing. Give another size.")
    _checks.magnitude(f"the size of {name}", abs(size))
    return size


_JUMPS = CustomDomain("a size, or {distribution = SciPy's name, its parameters}", _check_jumps)


@dataclass(frozen=True)
class CompoundPoisson(UnivariateProcess):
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

    rate: Annotated[Positive, FREQUENCY]
    jumps: Annotated[Any, _JUMPS]

    _formula: ClassVar = "independent jumps at the times of a Poisson process"

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._definition  # which checks the distribution's pdf

    def _define(self) -> Triplet:
        if isinstance(self.jumps, float):
            return poisson_triplet(self.rate, self.jumps)
        measures = {sign: side.times(self.rate) for sign, side in self.jumps.measures.items()}
        even = self.jumps.density.even
        return ExplicitTriplet(measures, 0.0, cutoff=0.0, symmetric=even, user_defined=True)

    def _shifted(self, amount: float) -> UnivariateProcess:  # type: ignore[override]
        """Return the process plus ``amount t``. It is a `Sum`, since this family has no drift."""
        return self + BrownianMotion(sigma=0, drift=amount)
