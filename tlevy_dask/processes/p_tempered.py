"""The p-tempered alpha-stable processes of Section 6, from any Rosiński measure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes.tempered_stable import TemperedStable, check_power

Atoms = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class PTemperedStable(TemperedStable):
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

    alpha: float
    p: float
    rosinski: Mapping[float, float] | Callable[..., Any] | Atoms
    shift: float = 0.0

    _formula: ClassVar = "Lévy density ∫ |y|^alpha |x|^(-1-alpha) exp(-(x/y)^p) R(dy), over xy > 0"
    _ranges: ClassVar = {
        "alpha": "in (0, 2)",
        "p": "in [0.01, 1e9]",
        "rosinski": "{location: mass}, locations not 0 and masses >= 0",
        "shift": "any",
    }

    def __post_init__(self) -> None:
        given = self.rosinski
        self._set(
            alpha=_checks.within("alpha", self.alpha, 0, 2),
            p=check_power(self.p, spread_out=callable(given)),
            rosinski=UserFunction.of("rosinski", given) if callable(given) else _atoms(given),
            shift=_checks.real("shift", self.shift),
        )
        if not self._rosinski:
            raise ValueError("rosinski has no mass, so there are no jumps. Give it some.")

    @cached_property
    def _rosinski(self) -> dict[int, Rosinski]:
        if isinstance(self.rosinski, UserFunction):
            measures = self.rosinski.measures()
            if any(math.isinf(measure.moment(self.alpha)) for measure in measures.values()):
                raise ValueError(
                    f"The integral of |x|**alpha over rosinski is infinite for alpha={self.alpha:g}"
                    ", so it tempers no stable law. Make it lighter at 0 and in the tails."
                )
            return {s: Rosinski.of_density(self.alpha, self.p, m) for s, m in measures.items()}
        locations, masses = np.array(self.rosinski).reshape(-1, 2).T
        sides = {sign: (sign * locations > 0) & (masses > 0) for sign in (1, -1)}
        return {
            sign: Rosinski.of_atoms(self.alpha, self.p, abs(locations[where]), masses[where])
            for sign, where in sides.items()
            if where.any()
        }

    @property
    def _symmetric(self) -> bool:
        if isinstance(self.rosinski, UserFunction):
            return self.rosinski.even
        locations, masses = np.array(self.rosinski).T
        return bool((locations == -locations[::-1]).all() and (masses == masses[::-1]).all())


def _atoms(given: Any) -> Atoms:
    """Sorted pairs of location and mass, from a mapping or from such pairs."""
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
