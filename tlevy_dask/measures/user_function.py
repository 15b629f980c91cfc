"""A user's NumPy function, checked and made comparable by its values."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import Measure, measure_of, origin_index
from tlevy_dask.measures.probe import Continued, find_breaks, is_noisy, probe_edges
from tlevy_dask.piecewise.refine import EPS, NODES, panel_points

_EXTREME = 1e15  # beyond this size, and its inverse, a formula may overflow without blame
_DEAD = 1e-10  # so may one that has already fallen this low
_FAINT_TAIL = 1e-4  # a tail this low may be continued by its trend
_BESIDE = 1e-9  # a relative change too small to matter
_FINGERPRINT_BITS = 30  # of each value: the last bits of NumPy's functions depend on the CPU


@dataclass(frozen=True, eq=False)
class OneSide:
    """A function on one side of 0, as a function of the size."""

    log: Continued
    breaks: Floats
    features: Floats
    values: Floats  # at the probes


class UserFunction:
    """A non-negative function of an array, at most ``most``; ``signs`` are the sides it has."""

    def __init__(
        self, name: str, function: Callable[..., Any], most: float, signs: tuple[int, ...]
    ) -> None:
        self._name, self._function, self._most = name, function, most
        self.sides = {sign: self._probe(sign) for sign in signs}
        digest, exact = hashlib.sha256(), hashlib.sha256()
        for side in self.sides.values():
            seen = np.append(side.values, side.breaks)
            exact.update(seen.tobytes())
            fraction, exponent = np.frexp(seen)
            rounded = np.ldexp(np.round(np.ldexp(fraction, _FINGERPRINT_BITS)), exponent - 64)
            digest.update(np.where(rounded < 1e-200, 0, rounded).astype("<f8").tobytes())
        self.fingerprint, self._key = digest.hexdigest()[:32], exact.digest()

    @classmethod
    def of(
        cls, name: str, function: Any, most: float = math.inf, signs: tuple[int, ...] = (1, -1)
    ) -> "UserFunction":
        """Check ``function``, which errors call ``name``."""
        if not callable(function):
            raise TypeError(f"{name} must be a function of a NumPy array, but {name}={function!r}.")
        if isinstance(function, cls):
            function = function._function
        return cls(name, function, most, signs)

    @property
    def label(self) -> str:
        return getattr(self._function, "__name__", type(self._function).__name__)

    @property
    def even(self) -> bool:
        if len(self.sides) < 2:
            return not self.sides
        plus, minus = self.sides[1], self.sides[-1]
        return np.array_equal(plus.values, minus.values) and np.array_equal(
            plus.breaks, minus.breaks
        )

    def __call__(self, x: ArrayLike) -> Any:
        points = np.array(x, dtype=float)
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._function(points.ravel()))
            if values.dtype.kind == "c":
                raise TypeError("its values are complex")
            return np.broadcast_to(values, points.size).astype(float).reshape(points.shape)[()]
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{self._name} must map a NumPy array to real numbers of the same shape, but: "
                f"{error}. Use np.where in place of `if`, and np.exp in place of math.exp."
            ) from error

    def measures(self) -> dict[int, Measure]:
        """The measures of which this is the density, on each side where it is not 0."""

        def measure(side: OneSide) -> Measure:
            def log_mass(x: Floats) -> Floats:
                return side.log(x) + np.log(x)

            return measure_of(log_mass, origin_index(log_mass), 1.0, side.breaks, side.features)

        return {sign: measure(side) for sign, side in self.sides.items() if side.values.any()}

    def _probe(self, sign: int) -> OneSide:
        edges = probe_edges()
        probes = panel_points(edges[:-1], edges[1:], NODES)
        values = self(sign * probes)
        # Formulas overflow at extreme sizes: keep the panels between those that do.
        broken = ~np.isfinite(values).all(axis=1)
        first = np.flatnonzero(broken & (edges[1:] < 1 / _EXTREME)).max(initial=-1) + 1
        dead = np.append(False, values[:-1, -1] * edges[1:-1] < _DEAD) & (edges[:-1] > 1)
        late = broken & (dead | (edges[:-1] > _EXTREME))
        stop = np.flatnonzero(late).min(initial=broken.size)
        edges, probes = edges[first : stop + 1], probes[first:stop].ravel()

        def checked(r: Floats) -> Floats:
            return self._in_range(sign * r, self(sign * r))

        early = edges[-1] < _EXTREME and self(sign * edges[-1]) > 0  # it overflowed while alive
        cut = self._noise_sets_in(sign, probes) or (float(edges[-1]) if early else None)
        if cut:
            edges, probes = np.append(edges[edges < cut], cut), probes[probes < cut]
        values = checked(probes)
        breaks, features = find_breaks(checked, edges)
        breaks = np.append(breaks, [cut] if cut else [])
        witnesses = np.concatenate([edges, breaks * (1 - _BESIDE), breaks * (1 + _BESIDE)])
        seen = checked(witnesses)

        def unchanged(r: Floats) -> Floats:
            # Tables are built on demand, by when a variable that the function reads may have moved.
            now = checked(np.append(witnesses, r))
            if (abs(now[: seen.size] - seen) > _BESIDE * seen + 1e-200).any():
                raise ValueError(
                    f"{self._name} no longer gives the values that it gave when the process was "
                    "made: a variable that it reads has changed. Make the process again, or bind "
                    "the variable, as in `lambda x, b=b: ...`."
                )
            return now[seen.size :]

        return OneSide(
            Continued(unchanged, edges[0], edges[-1], bool(cut)), breaks, features, values
        )

    def _noise_sets_in(self, sign: int, probes: Floats) -> float | None:
        """The size at which a faint tail, such as that of 1 - tanh(x), is lost in rounding."""
        with np.errstate(all="ignore"):
            noisy = np.flatnonzero(is_noisy(lambda r: self(sign * r), probes))
        if not noisy.size:
            return None
        beyond = probes[noisy[0] :]
        values = self(sign * beyond)
        mass = values[0] * (beyond[0] if math.isinf(self._most) else 1)
        if 0 < mass < _FAINT_TAIL and values.max() < 2 * values[0]:
            return float(beyond[0])
        worst = probes[noisy[np.argmin(abs(np.log(probes[noisy])))]]
        raise ValueError(
            f"{self._name} is noisy or oscillates fast from about x = {sign * worst:.3g} on: it "
            "has fewer than ten good digits there. Compute it in float64 and so that nothing "
            "cancels, as with -np.expm1(-x) for 1 - np.exp(-x)."
        )

    def _in_range(self, x: Floats, values: Floats) -> Floats:
        bad = ~((values >= -4 * EPS) & (values <= self._most * (1 + _BESIDE)) & np.isfinite(values))
        if bad.any():
            k = np.flatnonzero(bad)[np.argmin(abs(np.log(abs(x[bad]))))]
            found = f"{self._name}({x[k]:.6g}) = {values[k]:.12g}"
            if np.isnan(values[k]):
                found += "; NaN times 0 is NaN, so choose a side or a range with np.where"
            if math.isinf(self._most):
                raise ValueError(f"{self._name} must be finite and 0 or more, but {found}.")
            raise ValueError(
                f"Assumption A1 fails: {self._name} must lie in [0, 1] everywhere, but {found}. "
                "Tempering can only remove jumps."
            )
        return np.clip(values, 0, self._most)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<function {self.label}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # cloudpickle, so that a process made from a lambda pickles too.
        arguments = self._name, cloudpickle.dumps(self._function), self._most, tuple(self.sides)
        return _unpickle, arguments


def _unpickle(name: str, function: bytes, most: float, signs: tuple[int, ...]) -> UserFunction:
    return UserFunction(name, cloudpickle.loads(function), most, signs)
