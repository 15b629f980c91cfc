"""A Lévy process from the user's own Lévy density."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes.domains import NonNegative, Real, Rule
from tlevy_dask.processes.methods import OnLine
from tlevy_dask.processes.triplet import GivenTriplet

_FUNCTION = Rule("a function", lambda name, value, _: UserFunction.of(name, value))


@dataclass(frozen=True)
class LevyProcess(OnLine):
    """The process with a given Lévy density and Gaussian part.

    Parameters
    ----------
    levy_density : callable
        A NumPy function of the jump, for both signs. Its own jumps and kinks are found.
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
    sigma: NonNegative = 0.0
    shift: Real = 0.0

    _formula: ClassVar = "the given Lévy density, with a Gaussian part of standard deviation sigma"

    def __post_init__(self) -> None:
        super().__post_init__()
        measures = self._definition.measures
        for sign, measure in measures.items():
            side = "positive" if sign > 0 else "negative"
            if measure.index >= 2:
                raise ValueError(
                    f"levy_density is not a Lévy density: for small {side} x it grows like "
                    f"|x|**{-1 - measure.index:.4g}, and x**2 times it must be integrable."
                )
            if math.isinf(measure.moment(0, 1.0)):
                raise ValueError(
                    f"levy_density is not a Lévy density: its mass over large {side} x is "
                    "infinite. It must fall faster than 1/|x|."
                )
        rate = sum(measure.moment(0) for measure in measures.values())
        if not self.sigma and math.isfinite(rate):
            raise ValueError(
                f"This law has no density: with sigma=0 and only {rate:.4g} jumps per unit time it "
                "is compound Poisson, with an atom where no jump has come. Give sigma > 0, or a "
                "levy_density of infinite mass."
            )

    def _define(self) -> GivenTriplet:
        return GivenTriplet(
            self.levy_density.measures(),
            self.shift,
            cutoff=1.0,
            variance=self.sigma**2,
            symmetric=self.levy_density.even,
            rough=True,
        )
