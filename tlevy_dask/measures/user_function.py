"""A user's function, checked, tabulated once, and made comparable by its values."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats
from tlevy_dask.measures.fingerprint import fingerprint_of_tables, fingerprint_of_values
from tlevy_dask.measures.formula import Formula
from tlevy_dask.measures.measure import Measure, measure_of, origin_index
from tlevy_dask.measures.one_side import OneSide, one_side

_SAME = 1e-9  # a relative difference too small to matter
_LANDMARKS = 0.0123, 0.4567, 0.9876  # levels whose quantiles are no kinks, as a median may be


@dataclass(frozen=True, eq=False, repr=False)
class UserFunction:
    """A non-negative function, at most ``most``, with a table for each sign that it has.

    All else is computed from the tables, so a slow function is called only while they are made.
    """

    name: str
    function: Callable[..., Any]
    most: float
    sides: dict[int, OneSide]

    @classmethod
    def of(
        cls, name: str, function: Any, most: float = math.inf, signs: tuple[int, ...] = (1, -1)
    ) -> "UserFunction":
        """Check ``function``, which errors call ``name``."""
        if not callable(function):
            raise TypeError(
                f"{name} must be a function of a number or a NumPy array, but {name}={function!r}."
            )
        if isinstance(function, cls):
            if (function.most, tuple(function.sides)) == (most, signs):
                return function
            function = function.function
        landmarks, sides = _landmarks(function), {}
        for sign in signs:
            formula = Formula(name, function, sign)
            sides[sign] = one_side(formula, sign, most, sign * landmarks[sign * landmarks > 0])
        made = cls(name, function, most, sides)
        if signs and all(side.vanishes for side in sides.values()):
            Formula(name, function, signs[0]).raise_failure(signs[0])
        return made

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def even(self) -> bool:
        if len(self.sides) < 2:
            return not self.sides
        return self.sides[1].key == self.sides[-1].key

    @cached_property
    def fingerprint(self) -> str:
        """What stands for the function in a new store.

        A hash of its own values takes 300,000 of them, all exact, so some functions go by their
        tables instead.
        """
        if isinstance(self.function, np.vectorize) or not all(s.exact for s in self.sides.values()):
            return self._by_tables
        return self._by_values or self._by_tables

    def fingerprint_in(self, stored: str) -> str:
        """The fingerprint, of either kind, by which the text of a ``stored`` recipe knows it."""
        if self._by_tables in stored:
            return self._by_tables
        return (
            self._by_values if self._by_values and self._by_values in stored else self.fingerprint
        )

    @cached_property
    def _by_tables(self) -> str:
        return fingerprint_of_tables((side.log, side.breaks) for side in self.sides.values())

    @cached_property
    def _by_values(self) -> str | None:
        with suppress(ValueError, TypeError, ArithmeticError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self._is_as_tabulated():
                return fingerprint_of_values(self.function, self.sides, self.most)
        return None

    @np.errstate(all="ignore")
    def _is_as_tabulated(self) -> bool:
        """Whether arrays give the values of the tables, which a changed variable would prevent."""
        for sign, side in self.sides.items():
            values = np.asarray(self.function(sign * side.witnesses), float)
            if (abs(values - side.testimony) > _SAME * abs(side.testimony)).any():
                return False
        return True

    def __call__(self, x: ArrayLike) -> Any:
        """The function as it is understood: its own values, except where those have failed."""
        points = np.array(x, dtype=float)
        values = Formula(self.name, self.function, next(iter(self.sides), 1))(points)
        with np.errstate(all="ignore"):
            for sign, side in self.sides.items():
                where = (sign * points > 0) & np.isfinite(points)
                values[where] = side.mended(abs(points[where]), values[where])
        return values[()]

    def measures(self) -> dict[int, Measure]:
        """The measures of which this is the density, on each side where it is not 0."""

        def measure(side: OneSide) -> Measure:
            def log_mass(x: Floats) -> Floats:
                return side.log(x) + np.log(x)

            index = origin_index(log_mass)
            return measure_of(log_mass, index, 1.0, side.breaks, side.features, side.known_to)

        return {sign: measure(side) for sign, side in self.sides.items() if not side.vanishes}

    @cached_property
    def _key(self) -> tuple[bytes, ...]:
        return tuple(side.key for side in self.sides.values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<function {self.label}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # cloudpickle, so that a process made from a lambda pickles too.
        return _unpickle, (self.name, cloudpickle.dumps(self.function), self.most, self.sides)


def _unpickle(name: str, function: bytes, most: float, sides: dict[int, OneSide]) -> UserFunction:
    return UserFunction(name, cloudpickle.loads(function), most, sides)


def _landmarks(function: Callable[..., Any]) -> Floats:
    """For the pdf of a SciPy distribution, points within it, however narrow it is."""
    owner = getattr(function, "__self__", None)
    if quantile := getattr(owner, "ppf", None) or getattr(owner, "icdf", None):
        with suppress(Exception), warnings.catch_warnings():  # a mere help, which may be absent
            warnings.simplefilter("ignore")
            points = np.asarray(quantile(np.array(_LANDMARKS)), float)
            return points[(abs(points) > 1e-60) & (abs(points) < 1e60)]
    return np.empty(0)
