"""The p-tempered alpha-stable processes, from any Rosiński measure.

They are those of Section 6 of Grabchak, arXiv:1806.00671. The user gives the measure as point
masses or as a density. This file checks it, and splits it into one `RosinskiMeasure` for each sign.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.measures.rosinski import RosinskiMeasure
from tlevy_dask.measures.user.function import UserFunction
from tlevy_dask.processes.domains import (
    POWER,
    POWER_WITH_DENSITY,
    CustomDomain,
    Drift,
    ParameterValues,
    StableIndex,
)
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import ParameterScale
from tlevy_dask.processes.triplets.tempered_stable import RosinskiTriplet


def _check_rosinski(
    name: str, given: Any, others: ParameterValues
) -> UserFunction | tuple[tuple[float, float], ...]:
    """Return a function as a checked density, and point masses as sorted (location, mass) pairs.

    The masses may be a mapping, or already pairs, as they are in the stored form of a process. The
    size of a location, and a mass other than 0, must lie between 1e-50 and 1e50. A density also
    limits p, which is taken from the ``others`` among the arguments, to 100.
    """
    if callable(given):
        POWER_WITH_DENSITY.check("p", others["p"], others)
        return UserFunction.of(name, given)
    try:
        items = given.items() if hasattr(given, "items") else given
        pairs = [(location, mass) for location, mass in items]
    except (TypeError, ValueError):
        raise TypeError(
            "rosinski must be a mapping {location: mass} or a density function, "
            f"but rosinski={given!r}."
        ) from None
    atoms = []
    for given_location, mass in pairs:
        location = _checks.real("a location in rosinski", given_location)
        if location == 0:
            raise ValueError("rosinski has a mass at 0, where a jump has no size. Leave it out.")
        _checks.magnitude("the size of a location in rosinski", abs(location))
        atoms.append((location, _checks.magnitude(f"rosinski[{location:g}]", mass, or_zero=True)))
    return tuple(sorted(atoms))


@dataclass(frozen=True)
class PTemperedStable(UnivariateProcess, WithOriginal):
    """The process whose jumps are y times those of density ``r**(-1 - alpha) exp(-r**p)``.

    The factor y is spread by the Rosiński measure.

    Parameters
    ----------
    alpha : float
        The index, in (0, 2). Rejection needs alpha < p and a measure of finite mass.
    p : float
        The power in the tempering, from 0.01 to 1e9, or to 100 with a density.
    rosinski : mapping or callable
        Point masses as ``{location: mass}``, or a density as a NumPy function.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.PTemperedStable(0.5, p=1, rosinski={4.0: 1.0, -1.0: 0.5})
    >>> print(f"{process.eta:.6f} {process.original.c_plus:.6f}")
    5.317362 2.000000
    """

    alpha: StableIndex
    p: Annotated[float, POWER, ParameterScale(guesses=(1.0, 2.0))]
    rosinski: Annotated[
        Any, CustomDomain("{location: mass}, locations not 0 and masses >= 0", _check_rosinski)
    ]
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density ∫ |y|^alpha |x|^(-1-alpha) exp(-(x/y)^p) R(dy), over xy > 0"

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._definition  # which checks the measure as a whole

    def _define(self) -> RosinskiTriplet:
        sides, symmetric = (
            self._sides_of_density() if callable(self.rosinski) else self._sides_of_atoms()
        )
        if not sides:
            raise ValueError("rosinski has no mass, so there are no jumps. Give it some.")
        return RosinskiTriplet(self.alpha, sides, self.shift, symmetric)

    def _sides_of_density(self) -> tuple[dict[int, RosinskiMeasure], bool]:
        """Return each sign's part of a Rosiński density, and whether the density is even.

        The integral of ``|y|**alpha`` over a side is the intensity of the stable law that is
        tempered. ValueError is raised if it is infinite.
        """
        measures = self.rosinski.measures()
        if any(math.isinf(measure.moment(self.alpha)) for measure in measures.values()):
            raise ValueError(
                f"The integral of |x|**alpha over rosinski is infinite for alpha={self.alpha:g}"
                ", so it tempers no stable law. Make it lighter at 0 and in the tails."
            )
        sides = {
            sign: RosinskiMeasure.of_density(self.alpha, self.p, m) for sign, m in measures.items()
        }
        return sides, self.rosinski.even

    def _sides_of_atoms(self) -> tuple[dict[int, RosinskiMeasure], bool]:
        """Return each sign's point masses, and whether the two signs mirror each other.

        Masses of 0 are left out, and so is a sign that has no others.
        """
        locations, masses = np.array(self.rosinski).reshape(-1, 2).T
        sides = {
            sign: RosinskiMeasure.of_atoms(self.alpha, self.p, abs(locations[where]), masses[where])
            for sign in (1, -1)
            if (where := (sign * locations > 0) & (masses > 0)).any()
        }
        # The locations are sorted, so reversing them pairs each with its mirror image.
        symmetric = (locations == -locations[::-1]).all() and (masses == masses[::-1]).all()
        return sides, bool(symmetric)
