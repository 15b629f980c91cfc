"""How a function goes on toward 0 or infinity, from its log over the last stretch that is known.

The log is fitted by the expansions that Lévy densities have: a power, times an exponential,
Gaussian, stretched or lognormal factor, times a series. The simplest form that fits as closely as
the values allow is taken to be the function's own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlevy_dask._types import Floats, RealFunction

# A term (a, b, k) is x**(a + b r) log(x)**k. The exponent r is fitted, as are the coefficients.
Term = tuple[float, int, int]

_POWER_LAW: list[Term] = [(0, 0, 0), (0, 0, 1)]
_STRETCHES = 30.0, 7.0, 3.0, 1.5, 0.6, 0.2  # e-folds over which forms are tried, the longest first
_SHORTEST = 1e-6
_WILD = 2.0  # a misfit in the log that makes a guess useless
_FAR = 35.0  # e-folds from 1, beyond the jumps of any law in use
_STEEP = 15.0  # a power that is more likely the start of a faster fall
_POINTS = 48
_FITS = 3.0  # the root mean square, in errors of the values, up to which a form fits
_LARGEST = 600.0  # the log of a term that is about to overflow
_CORRECTION = 3.0  # the most that the terms which fade may add to the log
_LEADING = 1e-4  # and the least that the fastest growing term may add
_PENALTY = 3.0  # where no form fits, each further term must cut the misfit by this much
_EXPONENTIAL = 0.02  # and an exponent that is this near 1 cannot be told from it


def _powers(*exponents: float, times: int = 0) -> list[Term]:
    return [(exponent, times, 0) for exponent in exponents]


_FREE = _powers(0, times=1)
_FORMS: dict[int, list[list[Term]]] = {
    -1: [
        [],
        _powers(1),
        _powers(1, 2),
        _FREE,
        _powers(1, 2, 3, 4),
        [*_FREE, (0, 2, 0), (0, 3, 0)],
        _powers(*range(1, 8)),
        [*_powers(1, 2, 3, 4), (2, 0, 1), (4, 0, 1), (4, 0, 2)],  # a Bessel function of whole order
        [*_powers(1, 2), *_powers(0, 1, times=1), (0, 2, 0)],
        [*_powers(1, 2, 4), *_powers(0, 2, times=1), (0, 2, 0), (2, 2, 0), (0, 3, 0)],  # any other
    ],
    1: [
        [],
        _powers(1),
        [(0, 0, 2)],
        _powers(1, 2),
        _FREE,
        _powers(-1, -2, -3),
        _powers(1, -1),
        [*_powers(1), *_FREE],
        _powers(1, -1, -2, -3),
        _powers(2, -2, -4, -6),
        _powers(*range(-7, 0)),
        _powers(1, 2, -1, -2, -3, -4),
        _powers(1, *range(-7, 0)),
        _powers(0, -1, -2, -3, times=1),
        [*_FREE, (0, -1, 0), (0, -2, 0), (0, -3, 0)],
        [*_powers(1, -1, -2), *_FREE],
    ],
}
_EXPONENTS = {-1: np.geomspace(0.02, 6, 41), 1: np.geomspace(0.02, 40, 61)}  # to search from


@dataclass(frozen=True, eq=False)
class Asymptote:
    """The sum of ``coefficients * v**powers * log(v)**orders``, for v = x / ``end``.

    It was fitted over ``stretch`` e-folds up to ``end``. Its ``misfit`` there is 0 if within the
    errors of the values. Otherwise it is only a guess.
    """

    end: float
    powers: Floats
    orders: Floats
    coefficients: Floats
    stretch: float
    misfit: float

    def __call__(self, x: Floats) -> Floats:
        u = np.log(x) - math.log(self.end)
        limited = np.minimum(u, _LARGEST / max(self.powers.max(), 1))
        out = np.zeros(x.shape)
        for power, order, coefficient in zip(
            self.powers, self.orders, self.coefficients, strict=True
        ):
            term = np.exp(np.maximum(power * limited, -_LARGEST)) if power else 1.0
            out += coefficient * (term * u**order if order else term)
        return out


@np.errstate(all="ignore")
def fit_asymptote(
    log: RealFunction, error: RealFunction, end: float, outward: int, longest: float
) -> Asymptote:
    """Continue ``log`` past ``end``, toward 0 if ``outward`` is -1, from ``longest`` e-folds."""
    guesses: list[tuple[float, Asymptote]] = []
    for stretch in sorted({min(stretch, longest) for stretch in _STRETCHES}, reverse=True):
        x = end * np.exp(-outward * stretch * (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2)
        data = _Data(np.log(x / end), log(x), error(x), end, outward, stretch)
        # What is still slow this far out is a power, times what varies too slowly to be told.
        regular = abs(math.log(end)) > _FAR and np.ptp(data.logs) < _STEEP * stretch
        if regular and guesses:
            break
        for terms in (
            filter(_fades, _FORMS[outward]) if regular and outward > 0 else _FORMS[outward]
        ):
            powers, orders = data.exponents(terms)
            # Whether there are exponential moments must not hang on the error of a fitted power.
            gap = abs(powers.max() - 1) if outward > 0 and _is_free(terms) else 0.0
            excess, found = data.fit(powers, orders)
            if excess < _FITS and data.goes_on(found) and not 0 < gap < _EXPONENTIAL**4:
                return data.tidied(found)
            _, found = replace(data, errors=np.ones(_POINTS)).fit(powers, orders)
            if data.goes_on(found) and not (0 < gap < _EXPONENTIAL or (regular and terms)):
                # A short stretch is fitted more closely, and says less.
                share = found.misfit * (1 + found.misfit**2) / stretch / (1 + np.ptp(data.logs))
                guesses.append((share * _PENALTY ** len(terms), found))
    best = min(guesses, key=lambda guess: guess[0])[1]
    # A fall that is steep on the scale of x, as into a zero, shows only over a short stretch.
    if best.misfit > _WILD and longest > _SHORTEST:
        return fit_asymptote(log, error, end, outward, min(longest, _STRETCHES[-1]) / 20)
    return best


def _fades(terms: Sequence[Term]) -> bool:
    """Whether no term is a positive power of x."""
    return all(power <= 0 and not times for power, times, _ in terms)


def _is_free(terms: Sequence[Term]) -> bool:
    return any(times for _, times, _ in terms)


@dataclass(frozen=True, eq=False)
class _Data:
    u: Floats  # log(x / end)
    logs: Floats
    errors: Floats
    end: float
    outward: int
    stretch: float

    def exponents(self, terms: list[Term]) -> tuple[Floats, Floats]:
        """Of x and of its log, in a power law and these ``terms``."""
        a, b, orders = np.array(_POWER_LAW + terms, float).T
        r = self._best_exponent(a, b, orders, _EXPONENTS[self.outward]) if b.any() else 0.0
        return a + b * r, orders

    def goes_on(self, found: Asymptote) -> bool:
        """Whether ``found`` makes sense beyond the end."""
        # Corrections that are still large at the end only mimic some other form.
        fading = abs(found.coefficients[self.outward * found.powers < 0]).sum()
        if not (np.isfinite(found.misfit) and fading < _CORRECTION):
            return False
        if self.outward < 0 or not (found.powers.max() > 0 or found.orders.max() > 1):
            return True
        # The term that wins in the end must be more than what is left of a poor fit.
        if abs(found.coefficients[np.lexsort((found.orders, found.powers))[-1]]) < _LEADING:
            return False
        far = found(np.minimum(self.end * np.exp(np.geomspace(1e-2, _LARGEST, 30)), 1e300))
        return bool((np.diff(far) <= 0).all())

    def tidied(self, found: Asymptote) -> Asymptote:
        """With a round power, and a limit of 1, where those fit too: moments hang on them."""
        best, power = found.coefficients, round(found.coefficients[1], 3)
        for fixed in ([0.0, power], [power])[bool(power) :]:
            start = 2 - len(fixed)
            free = np.delete(np.arange(best.size), range(start, 2))
            rest = replace(self, logs=self.logs - power * self.u)
            excess, other = rest.fit(found.powers[free], found.orders[free])
            if excess < _FITS:
                best = np.insert(other.coefficients, start, fixed)
                break
        return replace(found, coefficients=best, misfit=0.0)

    def _columns(self, powers: Floats, orders: Floats) -> Floats:
        return np.exp(powers[..., None] * self.u) * self.u ** orders[:, None]

    def fit(self, powers: Floats, orders: Floats) -> tuple[float, Asymptote]:
        """The best sum of these terms, after its root mean square misfit in errors."""
        columns = self._columns(powers, orders) / self.errors
        coefficients, residuals = _least_squares(columns, self.logs / self.errors)
        excess = math.sqrt(np.mean(residuals**2))
        misfit = float(abs(residuals * self.errors).max())
        return excess, Asymptote(self.end, powers, orders, coefficients, self.stretch, misfit)

    def _best_exponent(self, a: Floats, b: Floats, orders: Floats, grid: Floats) -> float:
        least = math.inf
        for turn in range(20):  # each narrows the search eightfold
            columns = self._columns(a + b * grid[:, None], orders) / self.errors
            residuals = _least_squares(columns, self.logs / self.errors, solve=False)[1]
            squares = np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf)
            k = int(np.argmin(squares))
            best, spread = grid[k], squares.max() / squares[k]
            if turn and spread < 1.5 and squares[k] > least / 1.5:
                break
            least = squares[k]
            grid = np.linspace(grid[max(k - 1, 0)], grid[min(k + 1, grid.size - 1)], 17)
        return float(best)


def _least_squares(columns: Floats, values: Floats, solve: bool = True) -> tuple[Floats, Floats]:
    """The coefficients of the rows of ``columns``, and the residuals; stacks give only residuals.

    This is Gram and Schmidt's method, since the last bits of LAPACK's depend on the CPU.
    """
    count = columns.shape[-2]
    rows = np.empty((*columns.shape[:-2], count + 1, values.size))
    rows[..., :count, :], rows[..., count, :] = columns, values
    shares = np.zeros((*rows.shape[:-2], count, count + 1))
    for j in range(count):
        pivot = rows[..., j : j + 1, :]
        share = (rows[..., j + 1 :, :] * pivot).sum(axis=-1) / (pivot * pivot).sum(axis=-1)
        rows[..., j + 1 :, :] -= share[..., None] * pivot
        shares[..., j, j + 1 :] = share
    coefficients = np.zeros(count)
    for j in reversed(range(count if solve else 0)):
        coefficients[j] = shares[j, -1] - (shares[j, :-1] * coefficients).sum()
    return coefficients, rows[..., count, :]
