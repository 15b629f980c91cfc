"""A user's function, checked, tabulated once, and made comparable by its values.

Any callable goes into `UserFunction.of`, which reads it on each side of 0 with `read_half_line`.
The result gives Lévy measures, compares equal to any function with the same tables, pickles, and
has a fingerprint for stores. `processes` wraps every density and tempering function in it.

A *side* is the function of the size |x| for one sign of x, as a table of its log. A *fingerprint*
is a hash that a store keeps in place of the function's code. There are two kinds: a hash of the
function's own values, and a hash of its tables.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import USER_NOISE, Measure, measure_of, origin_index
from tlevy_dask.measures.user.fingerprint import fingerprint_of_tables, fingerprint_of_values
from tlevy_dask.measures.user.formula import Formula, UserCallable
from tlevy_dask.measures.user.half_line import HalfLineFunction, read_half_line

# Levels whose quantiles become edges. They are not round, since a density may kink at its median.
_QUANTILE_LEVELS = 0.0123, 0.4567, 0.9876


@dataclass(frozen=True, eq=False, repr=False)
class UserFunction:
    """A function with values in [0, ``upper_bound``], and a table for each sign of x that it has.

    All else is computed from the tables, so a slow function is called only while they are made.
    """

    name: str
    function: UserCallable
    upper_bound: float
    sides: dict[int, HalfLineFunction]

    @classmethod
    def of(
        cls,
        name: str,
        function: object,
        upper_bound: float = math.inf,
        signs: tuple[int, ...] = (1, -1),
    ) -> "UserFunction":
        """Check and tabulate ``function``, which messages call ``name``, on the sides ``signs``.

        ``upper_bound`` limits the values. It is 1 for a tempering function, and inf for a density.
        """
        if not callable(function):
            raise TypeError(
                f"{name} must be a function of a number or a NumPy array, but {name}={function!r}."
            )
        if isinstance(function, cls):
            if (function.upper_bound, tuple(function.sides)) == (upper_bound, signs):
                return function
            function = function.function
        quantiles, sides = _quantiles_of_pdf(function), {}
        for sign in signs:
            extra_edges = sign * quantiles[sign * quantiles > 0]
            sides[sign] = read_half_line(
                Formula(name, function, sign), sign, upper_bound, extra_edges
            )
        if signs and all(side.vanishes for side in sides.values()):
            Formula(name, function, signs[0]).raise_if_always_failing(signs[0])
        return cls(name, function, upper_bound, sides)

    @property
    def label(self) -> str:
        """The function's own name, or the name of its class."""
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def even(self) -> bool:
        """Whether the function has the same table on both sides of 0, or no side at all."""
        if len(self.sides) < 2:
            return not self.sides
        return self.sides[1].key == self.sides[-1].key

    @cached_property
    def fingerprint(self) -> str:
        """The hash that stands for the function in a new store.

        A hash of the function's own values needs 300,000 of them, all exact. So a function that is
        noisy, or that takes one number at a time, is hashed by its tables instead.
        """
        exact = all(side.exact for side in self.sides.values())
        if isinstance(self.function, np.vectorize) or not exact:
            return self._fingerprint_of_tables
        return self._fingerprint_of_values or self._fingerprint_of_tables

    def fingerprint_in(self, stored: str) -> str:
        """Return whichever of the two hashes occurs in the text ``stored``, or else `fingerprint`.

        An older store may know the function by the other kind of hash than a new store would.
        """
        if self._fingerprint_of_tables in stored:
            return self._fingerprint_of_tables
        if self._fingerprint_of_values and self._fingerprint_of_values in stored:
            return self._fingerprint_of_values
        return self.fingerprint

    @cached_property
    def _fingerprint_of_tables(self) -> str:
        return fingerprint_of_tables((side.log, side.breaks) for side in self.sides.values())

    @cached_property
    def _fingerprint_of_values(self) -> str | None:
        """The hash of the function's own values, or None if it fails on arrays or has changed."""
        with suppress(ValueError, TypeError, ArithmeticError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self._is_unchanged():
                return fingerprint_of_values(self.function, self.sides, self.upper_bound)
        return None

    @np.errstate(all="ignore")
    def _is_unchanged(self) -> bool:
        """Whether the function, called on arrays, still gives the values that were tabulated.

        It does not if it reads a variable that its user has changed since then. Each side keeps
        some sizes, its ``probe_points``, with the values that the function had there.
        """
        for sign, side in self.sides.items():
            values = np.asarray(self.function(sign * side.probe_points), float)
            if (abs(values - side.probe_values) > USER_NOISE * abs(side.probe_values)).any():
                return False
        return True

    def __call__(self, x: ArrayLike) -> Floats:
        """Return the function's own values, or tabulated ones where its formula has failed."""
        points = np.array(x, dtype=float)
        values = Formula(self.name, self.function, next(iter(self.sides), 1))(points)
        with np.errstate(all="ignore"):
            for sign, side in self.sides.items():
                where = (sign * points > 0) & np.isfinite(points)
                values[where] = side.replace_failures(abs(points[where]), values[where])
        return values[()]

    def measures(self) -> dict[int, Measure]:
        """Return the measure of which this is the density, for each side where it is not 0."""

        def measure(side: HalfLineFunction) -> Measure:
            def log_mass(x: Floats) -> Floats:
                """Return the log of the mass per unit of log x."""
                return side.log(x) + np.log(x)

            index = origin_index(log_mass)
            return measure_of(
                log_mass,
                index,
                unit=1.0,
                breaks=side.breaks,
                features=side.features,
                known_to=side.known_to,
            )

        return {sign: measure(side) for sign, side in self.sides.items() if not side.vanishes}

    @cached_property
    def _key(self) -> tuple[bytes, ...]:
        """The bytes of the tables, by which functions are compared and hashed."""
        return tuple(side.key for side in self.sides.values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<function {self.label}>"

    def __reduce__(self) -> tuple[object, ...]:
        # cloudpickle is used so that a process made from a lambda pickles too.
        pickled = cloudpickle.dumps(self.function)
        return _unpickle, (self.name, pickled, self.upper_bound, self.sides)


def _unpickle(
    name: str, function: bytes, upper_bound: float, sides: dict[int, HalfLineFunction]
) -> UserFunction:
    """Rebuild a `UserFunction` from its pickled callable and its tables, without calling it."""
    return UserFunction(name, cloudpickle.loads(function), upper_bound, sides)


def _quantiles_of_pdf(function: UserCallable) -> Floats:
    """Return three quantiles if ``function`` is a method of a SciPy distribution, and else none.

    They become edges of the table, so that the distribution is found however narrow it is. A
    quantile whose absolute value is not between 1e-60 and 1e60 is left out.
    """
    owner = getattr(function, "__self__", None)
    if quantile := getattr(owner, "ppf", None) or getattr(owner, "icdf", None):
        with suppress(Exception), warnings.catch_warnings():  # the table can do without them
            warnings.simplefilter("ignore")
            points = np.asarray(quantile(np.array(_QUANTILE_LEVELS)), float)
            return points[(abs(points) > 1e-60) & (abs(points) < 1e60)]
    return np.empty(0)
