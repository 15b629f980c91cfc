"""The law of a process at one time, in the manner of SciPy's frozen distributions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.sampling import build_sampler
from tlevy_dask.processes.tempering import acceptance
from tlevy_dask.processes.triplet import density_of, triplet_of
from tlevy_dask.samplers.stream import Stream, resolve_seed

_BLOCK = 2**15  # points at a time, so that the temporaries stay in cache


def elementwise(function: Callable[[Floats], Floats], x: ArrayLike) -> Any:
    """Apply a function of 1-d arrays to anything array-like; a scalar gives a scalar."""
    points = np.asarray(x, dtype=float)
    flat, out = points.ravel(), np.empty(points.size)
    for start in range(0, flat.size, _BLOCK):
        out[start : start + _BLOCK] = function(flat[start : start + _BLOCK])
    return out.reshape(points.shape)[()]


@dataclass(frozen=True)
class BaseMarginal:
    """What the law of ``process`` at time ``t`` has in any dimension."""

    process: Process
    t: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", _checks.magnitude("t", self.t))

    def cf(self, z: ArrayLike) -> Any:
        """The characteristic function, E exp(i z X_t)."""
        exponent = self.process._definition.exponent(np.asarray(z, dtype=complex))
        with np.errstate(under="ignore", over="ignore", invalid="ignore"):
            return np.exp(self.t * exponent.real + 1j * (self.t * exponent.imag))

    def rvs(self, size: Any = None, random_state: Any = None, method: str = "auto") -> Any:
        """Independent draws, on one thread and without Dask.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result; by default one draw. More draws begin with fewer.
        random_state : int, SeedSequence, Generator or RandomState, optional
            The seed; by default fresh entropy.
        method : {"auto", "rejection", "inversion"}
            As in `tlevy_dask.simulate`.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> tl.Tweedie(0.5, 1, 2).marginal(0.1).rvs((2, 3), random_state=1).shape
        (2, 3)
        """
        lengths = () if size is None else size if np.iterable(size) else (size,)
        shape = tuple(_checks.count("size", length, least=0) for length in lengths)
        sampler = build_sampler(self.process, self.t, method)
        stream = Stream.from_seed(resolve_seed(random_state))
        # As in `sample`, the first axis counts paths and the others steps.
        out = sampler.draw(stream, math.prod(shape[:1]), math.prod(shape[1:]))
        return out.reshape(shape + sampler.shape)[()]


@dataclass(frozen=True)
class Marginal(BaseMarginal):
    """The law of a one-dimensional ``process`` at time ``t``.

    The density is tabulated on first use. For named laws, `pdf`, `cdf` and `sf` have a relative
    error of at most 1e-7 wherever the smaller tail is at least 1e-12.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> law = tl.PowerTemperedStable(alpha=0.75, ell=1).marginal(t=1)
    >>> print(f"{law.sf(10):.7e} {law.isf(law.sf(10)):.7f}")
    1.1903410e-04 10.0000000
    """

    def logpdf(self, x: ArrayLike) -> Any:
        """The log of the density, also, to fewer digits, where that underflows."""
        return elementwise(density_of(self.process, self.t).deep_logpdf, x)

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        with np.errstate(under="ignore", over="ignore"):
            return np.exp(self.logpdf(x))

    def pmf(self, x: ArrayLike) -> Any:
        """P(X_t = x), which is 0 but at an atom. `pdf` is the density of the rest."""
        density = density_of(self.process, self.t)
        return elementwise(lambda x: density.pmf(x - density.origin), x)

    def cdf(self, x: ArrayLike) -> Any:
        """P(X_t <= x)."""
        return self._tail(x, -1)

    def sf(self, x: ArrayLike) -> Any:
        """P(X_t > x), accurate where ``1 - cdf(x)`` is not."""
        return self._tail(x, 1)

    def ppf(self, q: ArrayLike) -> Any:
        """The inverse of `cdf`; NaN outside [0, 1]."""
        return self._quantile(q, -1)

    def isf(self, q: ArrayLike) -> Any:
        """The inverse of `sf`; NaN outside [0, 1]."""
        return self._quantile(q, 1)

    def _tail(self, x: ArrayLike, toward: int) -> Any:
        density = density_of(self.process, self.t)
        return elementwise(lambda x: density.tail(x - density.origin, toward), x)

    def _quantile(self, q: ArrayLike, toward: int) -> Any:
        density = density_of(self.process, self.t)
        return elementwise(lambda q: density.quantile(q, toward) + density.origin, q)

    def acceptance(self, x: ArrayLike) -> Any:
        """The chance that Algorithm 1 accepts the proposal ``x``: exp(-eta t) f̃_t(x) / f_t(x)."""
        return elementwise(acceptance(self.process, self.t), x)

    def support(self) -> tuple[float, float]:
        """The ends of the interval on which the density is positive."""
        low, high = triplet_of(self.process).support()
        return low * self.t, high * self.t

    def mean(self) -> float:
        """The mean; inf or NaN if it does not exist."""
        return self.t * triplet_of(self.process).cumulant(1)

    def var(self) -> float:
        """The variance; inf if it does not exist."""
        return self.t * triplet_of(self.process).cumulant(2)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """Those of mean (m), variance (v), skewness (s) and excess kurtosis (k) that are asked."""
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ValueError(f'moments must be letters from "mvsk", but moments={moments!r}.')

        def standardised(order: int) -> float:
            with np.errstate(all="ignore"):
                ratio = np.float64(self.t * triplet_of(self.process).cumulant(order)) / self.var()
                return float(ratio / np.float64(self.std()) ** (order - 2))

        makers = {
            "m": self.mean,
            "v": self.var,
            "s": lambda: standardised(3),
            "k": lambda: standardised(4),
        }
        values = tuple(make() for letter, make in makers.items() if letter in moments)
        return values[0] if len(values) == 1 else values
