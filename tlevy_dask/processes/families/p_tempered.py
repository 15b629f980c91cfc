"""The p-tempered alpha-stable processes of Section 6, from any Rosiński measure."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes import roles
from tlevy_dask.processes.domains import POWER, POWER_WITH_DENSITY, Drift, Rule, StableIndex, Values
from tlevy_dask.processes.methods import OnLine, WithOriginal
from tlevy_dask.processes.triplets.tempered_stable import TemperedStable


def _measure(name: str, given: Any, others: Values) -> Any:
    """A checked density, or sorted pairs of location and mass from a mapping or such pairs."""
    if callable(given):
        POWER_WITH_DENSITY.check("p", others["p"], others)
        return UserFunction.of(name, given)
    try:
        pairs = [(location, mass) for location, mass in getattr(given, "items", lambda: given)()]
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
class PTemperedStable(OnLine, WithOriginal):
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
    p: Annotated[float, POWER, roles.Role(guesses=(1.0, 2.0))]
    rosinski: Annotated[Any, Rule("{location: mass}, locations not 0 and masses >= 0", _measure)]
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density ∫ |y|^alpha |x|^(-1-alpha) exp(-(x/y)^p) R(dy), over xy > 0"

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._definition  # which checks the measure as a whole

    def _define(self) -> TemperedStable:
        sides, symmetric = self._of_density() if callable(self.rosinski) else self._of_atoms()
        if not sides:
            raise ValueError("rosinski has no mass, so there are no jumps. Give it some.")
        return TemperedStable(self.alpha, sides, self.shift, symmetric)

    def _of_density(self) -> tuple[dict[int, Rosinski], bool]:
        measures = self.rosinski.measures()
        if any(math.isinf(measure.moment(self.alpha)) for measure in measures.values()):
            raise ValueError(
                f"The integral of |x|**alpha over rosinski is infinite for alpha={self.alpha:g}"
                ", so it tempers no stable law. Make it lighter at 0 and in the tails."
            )
        sides = {sign: Rosinski.of_density(self.alpha, self.p, m) for sign, m in measures.items()}
        return sides, self.rosinski.even

    def _of_atoms(self) -> tuple[dict[int, Rosinski], bool]:
        places, masses = np.array(self.rosinski).reshape(-1, 2).T
        sides = {
            sign: Rosinski.of_atoms(self.alpha, self.p, abs(places[where]), masses[where])
            for sign in (1, -1)
            if (where := (sign * places > 0) & (masses > 0)).any()
        }
        return sides, bool((places == -places[::-1]).all() and (masses == masses[::-1]).all())
