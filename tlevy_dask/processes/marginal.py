"""The law of a process at one time, with the methods of a frozen SciPy distribution.

``process.marginal(t)`` returns a `Marginal` on the line. Densities, tails and quantiles are read
from the table that `density_of` makes by Fourier inversion, and a result that misses the promised
accuracy gives a warning. Moments come from the cumulants of the triplet, and need no table.

A table is indexed by the offset from its ``origin``, the point where the density may be singular.
Only its ``extended_logpdf`` and ``log_tail``, which reach past underflow, take the point itself.
Inside an `AccuracyCheck`, ``check(x, answer)`` looks up the error at the points x and returns
``answer`` unchanged, and one warning comes at the end. Its argument ``toward`` says whose error
counts: that of the density (0), of one tail (-1 or 1), or of the smaller tail at each point (None).
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask._signatures import plain_signature
from tlevy_dask._types import Complexes, Floats, RealFunction
from tlevy_dask.densities.accuracy_check import AccuracyCheck
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.expectation import expectation
from tlevy_dask.processes.choice.rejection import acceptance_function
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.sampling import build_sampler
from tlevy_dask.processes.triplet import density_of, triplet_of
from tlevy_dask.samplers.stream import Stream, resolve_seed

_SEED_BYTES = 16  # taken from NumPy's global state when no seed is given
# The options that SciPy's `expect` takes for its quadrature. They are accepted and not used.
_QUAD_OPTIONS = {"epsabs", "epsrel", "limit", "points", "maxcount", "tolerance", "chunksize"}
_MAX_TAIL_SHARE = 1e-8  # of an expectation, that may come from the far end of a tail unwarned
_BLOCK = 2**15  # points at a time, so that the temporaries stay in cache
_LOWER, _UPPER = -1, 1  # the values of ``side`` for P(X <= x) and for P(X > x)


def elementwise(function: RealFunction, x: ArrayLike) -> Floats:
    """Apply a function of 1-d arrays to anything array-like, in blocks. A scalar gives a scalar."""
    points = np.asarray(x, dtype=float)
    flat, out = points.ravel(), np.empty(points.size)
    for start in range(0, flat.size, _BLOCK):
        out[start : start + _BLOCK] = function(flat[start : start + _BLOCK])
    return out.reshape(points.shape)[()]


def _vectorized(func: Callable[[Any], Any] | None) -> RealFunction:
    """Return a user's function as a function of arrays. None stands for the identity.

    The function is first tried on the whole array. If that fails, or gives another shape, it is
    called on one number at a time, and an overflow counts as infinity.
    """
    if func is None:
        return lambda x: x

    def at_point(x: float) -> float:
        try:
            return float(func(x))
        except OverflowError:
            return math.inf

    def at_array(x: Floats) -> Floats:
        with suppress(TypeError, ValueError):
            out = np.asarray(func(x.copy()), dtype=float)  # the function may overwrite its argument
            if out.shape == x.shape:
                return out
        return np.array([at_point(point) for point in x])

    return at_array


@dataclass(frozen=True)
class BaseMarginal:
    """The methods that the law of ``process`` at time ``t`` has in any dimension."""

    process: Process
    t: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", _checks.magnitude("t", self.t))

    def cf(self, z: ArrayLike) -> Complexes:
        """The characteristic function, E exp(i z X_t)."""
        exponent = self.process._definition.exponent(np.asarray(z, dtype=complex))
        with np.errstate(under="ignore", over="ignore", invalid="ignore"):
            return np.exp(self.t * exponent.real + 1j * (self.t * exponent.imag))

    def rvs(self, size: Any = None, random_state: Any = None, method: str = "auto") -> Floats:
        """Independent draws, on one thread and without Dask.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result; by default one draw. More draws begin with fewer.
        random_state : int, SeedSequence, Generator or RandomState, optional
            The seed. By default it comes from NumPy's global state, which `numpy.random.seed` sets.
        method : {"auto", "rejection", "inversion"}
            As in `tlevy_dask.simulate`.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> tl.Tweedie(0.5, 1, 2).marginal(0.1).rvs((2, 3), random_state=1).shape
        (2, 3)
        """
        if size is None:
            size = ()
        lengths = size if np.iterable(size) else (size,)
        shape = tuple(_checks.count("size", length, least=0) for length in lengths)
        sampler = build_sampler(self.process, self.t, method)
        if random_state is None or random_state is np.random:
            random_state = int.from_bytes(np.random.bytes(_SEED_BYTES), "little")  # noqa: NPY002
        stream = Stream.from_seed(resolve_seed(random_state))
        # As in `sample`, the first axis counts paths and the others steps.
        out = sampler.draw(stream, math.prod(shape[:1]), math.prod(shape[1:]))
        return out.reshape(shape + sampler.shape)[()]


@plain_signature
@dataclass(frozen=True)
class Marginal(BaseMarginal):
    """The law of a one-dimensional ``process`` at time ``t``.

    The density is tabulated on first use. For named laws, `pdf`, `cdf` and `sf` have a relative
    error of at most 1e-7 wherever the smaller tail is at least 1e-12. Where a law misses
    that, the question gets a `RuntimeWarning` with the error that was reached.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> law = tl.PowerTemperedStable(alpha=0.75, ell=1).marginal(t=1)
    >>> print(f"{law.sf(10):.7e} {law.isf(law.sf(10)):.7f}")
    1.1903410e-04 10.0000000
    """

    @property
    def _density(self) -> Density:
        return density_of(self.process, self.t)

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log of the density, also, to fewer digits, where that underflows."""
        with AccuracyCheck(self._density, "logpdf", toward=0) as check:
            return elementwise(lambda x: check(x, self._density.extended_logpdf(x)), x)

    def pdf(self, x: ArrayLike) -> Floats:
        """The density of all but the atoms."""
        density = self._density
        with AccuracyCheck(density, "pdf", toward=0, absolute=True) as check:
            logs = elementwise(lambda x: check(x, density.logpdf(x - density.origin)), x)
        with np.errstate(under="ignore", over="ignore"):
            return np.exp(logs)

    def pmf(self, x: ArrayLike) -> Floats:
        """P(X_t = x), which is 0 but at an atom."""
        density = self._density
        return elementwise(lambda x: density.pmf(x - density.origin), x)

    def logpmf(self, x: ArrayLike) -> Floats:
        """The log of `pmf`, also where that underflows."""
        density = self._density
        return elementwise(lambda x: density.logpmf(x - density.origin), x)

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X_t <= x)."""
        return self._tail("cdf", x, _LOWER)

    def sf(self, x: ArrayLike) -> Floats:
        """P(X_t > x), accurate where ``1 - cdf(x)`` is not."""
        return self._tail("sf", x, _UPPER)

    def logcdf(self, x: ArrayLike) -> Floats:
        """The log of `cdf`, also where that underflows or rounds to 1."""
        return self._log_tail("logcdf", x, _LOWER)

    def logsf(self, x: ArrayLike) -> Floats:
        """The log of `sf`, also where that underflows or rounds to 1."""
        return self._log_tail("logsf", x, _UPPER)

    def ppf(self, q: ArrayLike) -> Floats:
        """The least x with ``cdf(x) >= q``; NaN outside [0, 1]."""
        return self._quantile("ppf", q, _LOWER)

    def isf(self, q: ArrayLike) -> Floats:
        """The least x with ``sf(x) <= q``; NaN outside [0, 1]."""
        return self._quantile("isf", q, _UPPER)

    def median(self) -> float:
        """The quantile of one half."""
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """The ends of the interval that leaves ``(1 - confidence) / 2`` out on either side."""
        level = np.asarray(confidence, dtype=float)
        if ((level < 0) | (level > 1)).any():
            raise ValueError(f"confidence must lie in [0, 1], but confidence={confidence!r}.")
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

    def _tail(self, name: str, x: ArrayLike, side: int) -> Floats:
        """Return the probability of one tail. A warning on accuracy names the method ``name``."""
        density = self._density
        with AccuracyCheck(density, name, side) as check:
            return elementwise(lambda x: check(x, density.tail(x - density.origin, side)), x)

    def _log_tail(self, name: str, x: ArrayLike, side: int) -> Floats:
        """Return the log of one tail's probability, with full relative accuracy on both ends.

        Where that probability is above one half, it is ``log1p`` of minus the opposite tail.
        Elsewhere it is the table's own log, which does not underflow.
        """
        density = self._density

        def log_tail(x: Floats) -> Floats:
            opposite = density.tail(x - density.origin, -side)
            out = np.log1p(-np.minimum(opposite, 0.5)) + 0.0  # the sum turns -0.0 into 0.0
            is_smaller_tail = opposite > 0.5
            out[is_smaller_tail] = density.log_tail(x[is_smaller_tail], side)
            return out

        with AccuracyCheck(density, name, toward=None) as check, np.errstate(under="ignore"):
            return elementwise(lambda x: check(x, log_tail(x)), x)

    def _quantile(self, name: str, q: ArrayLike, side: int) -> Floats:
        """Return the points at which one tail has the probabilities ``q``, and check them."""
        density = self._density

        def quantile(q: Floats) -> Floats:
            x = density.quantile(q, side) + density.origin
            return check(x, x)

        with AccuracyCheck(density, name, toward=None) as check:
            return elementwise(quantile, q)

    def acceptance(self, x: ArrayLike) -> Floats:
        """The chance that rejection accepts the proposal ``x``: exp(-eta t) f̃_t(x) / f_t(x)."""
        return elementwise(acceptance_function(self.process, self.t), x)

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

    def moment(self, order: int) -> float:
        """E X_t**order, from the cumulants; inf or NaN if it does not exist."""
        order = _checks.count("order", order, least=0)
        cumulants = [self.t * triplet_of(self.process).cumulant(n) for n in range(1, order + 1)]
        if cumulants and not math.isfinite(cumulants[-1]):
            return cumulants[-1]
        # m[n + 1] is the sum over k of comb(n, k) cumulant[k + 1] m[n - k].
        moments = [1.0]
        for n in range(order):
            moments.append(
                sum(math.comb(n, k) * cumulants[k] * moments[n - k] for k in range(n + 1))
            )
        return moments[-1]

    def entropy(self) -> float:
        """The mean of -log `pdf`, with `pmf` in its place at an atom."""
        return self._density.entropy()

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **options: Any,
    ) -> float:
        """The mean of ``func(X_t)`` over ``lb <= X_t <= ub``, atoms included.

        Parameters
        ----------
        func : callable, optional
            A function of one number, or of an array; by default the identity.
        lb, ub : float, optional
            The bounds; by default there are none.
        conditional : bool
            Whether to divide by the probability of lying within the bounds.
        **options
            SciPy's options for its quadrature, such as ``epsabs``, which are not needed here.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> law = tl.BrownianMotion().marginal()
        >>> print(f"{law.expect(ub=law.ppf(0.025), conditional=True):.6f}")
        -2.337803
        """
        if unknown := options.keys() - _QUAD_OPTIONS:
            raise TypeError(
                f"expect takes func, lb, ub and conditional, but not {sorted(unknown)}."
            )
        low = -math.inf if lb is None else float(lb)
        high = math.inf if ub is None else float(ub)
        if not low <= high:
            raise ValueError(f"lb must be at most ub, but lb={lb!r} and ub={ub!r}.")
        if func is None and (low, high) == (-math.inf, math.inf):
            return self.mean()
        integral, probability, tail_share = expectation(self._density, _vectorized(func), low, high)
        if tail_share > _MAX_TAIL_SHARE and math.isfinite(integral):
            message = (
                f"expect has not converged: {tail_share:.1g} of it comes from the farthest stretch "
                "of a tail that floats can reach. The expectation may not exist."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        if not conditional:
            return integral
        return integral / probability if probability else math.nan

    def stats(self, moments: str = "mv") -> float | tuple[float, ...]:
        """Those of mean (m), variance (v), skewness (s) and excess kurtosis (k) that are asked."""
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ValueError(f'moments must be letters from "mvsk", but moments={moments!r}.')

        def standardised(order: int) -> float:
            """The cumulant over ``std**order``, divided in two stages so as not to overflow."""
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
