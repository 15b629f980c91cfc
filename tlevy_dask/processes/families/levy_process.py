"""A Lévy process from the user's own Lévy density.

``measures/`` reads the function into a measure for each sign. This file checks that those are Lévy
measures, and the exponent and the density then follow by quadrature.
"""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

from tlevy_dask.measures.user.function import UserFunction
from tlevy_dask.processes.domains import CustomDomain, Drift, Volatility
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.triplet import ExplicitTriplet, triplet_of

_FUNCTION = CustomDomain("a function", lambda name, value, _: UserFunction.of(name, value))


@dataclass(frozen=True)
class LevyProcess(UnivariateProcess):
    """The process with a given Lévy density and Gaussian part.

    Parameters
    ----------
    levy_density : callable
        A function of the jump, for both signs, which takes a number or a NumPy array. Its own
        jumps, kinks and poles are found, and it is continued where its formula runs out of digits.
    sigma : float
        The standard deviation of the Gaussian part at t = 1.
    shift : float
        The shift under h = 1[|x| <= 1].

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> from scipy.stats import norm
    >>> merton = tl.LevyProcess(lambda x: 3 * norm.pdf(x, 0, 0.1), sigma=0.2)
    >>> print(f"{merton.marginal().var():.6f}")
    0.070000
    """

    levy_density: Annotated[Any, _FUNCTION] = field()  # else the inherited method is a default
    sigma: Volatility = 0.0
    shift: Drift = 0.0

    _formula: ClassVar = "the given Lévy density, with a Gaussian part of standard deviation sigma"

    def __post_init__(self) -> None:
        """Check that ``min(x**2, 1)`` is integrable, as it must be for a Lévy measure.

        Near 0 the density of a side goes as ``|x|**(-1 - index)``, and ``moment(0, low=1.0)`` is
        its mass beyond 1. A process with neither jumps nor a Gaussian part is refused too.
        """
        super().__post_init__()
        measures = triplet_of(self).measures
        for sign, measure in measures.items():
            side = "positive" if sign > 0 else "negative"
            if measure.index >= 2:
                raise ValueError(
                    f"levy_density is not a Lévy density: for small {side} x it grows like "
                    f"|x|**{-1 - measure.index:.4g}, and x**2 times it must be integrable."
                )
            if math.isinf(measure.moment(0, low=1.0)):
                raise ValueError(
                    f"levy_density is not a Lévy density: its mass over large {side} x is "
                    "infinite. It must fall faster than 1/|x|."
                )
        if not (self.sigma or measures):
            raise ValueError(
                "levy_density is 0 wherever it was probed, and sigma=0, so nothing is random. For "
                "jumps from a range narrower than 1% of their size, use CompoundPoisson."
            )

    def _define(self) -> ExplicitTriplet:
        return ExplicitTriplet(
            self.levy_density.measures(),
            self.shift,
            cutoff=1.0,
            variance=self.sigma**2,
            symmetric=self.levy_density.even,
            user_defined=True,
        )
