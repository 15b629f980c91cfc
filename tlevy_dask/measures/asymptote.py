"""Fit the asymptotic form of a function toward 0 or infinity, so that it can be extrapolated.

What goes in is the log of a function, with its errors, up to the last size at which it is known.
What comes out is an `Asymptote`: a short sum of terms c x**p log(x)**n that continues that log.

The log is fitted, by weighted least squares over a window of log x, with each of the expansions
that Lévy densities have: a power, times an exponential, Gaussian, stretched exponential or
lognormal factor, times a series. The simplest model that fits within the errors of the values, on
the longest window, is taken to be the function's own. `user` calls this for the ends and the poles
of a user's function, and `rosinski` and `k_function` where their values lose their digits.

``end`` is the last size at which the function is known, and ``outward`` is the direction in which
it is continued: -1 toward 0 and 1 toward infinity.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlevy_dask._types import Floats, RealFunction

# A term (a, b, n) is x**(a + b r) log(x)**n. The exponent r is fitted, as are the coefficients.
_Term = tuple[float, int, int]

_WINDOWS = 30.0, 7.0, 3.0, 1.5, 0.6, 0.2  # the lengths in log x to fit over, the longest first
_MIN_WINDOW = 1e-6  # no shorter window is tried after those have failed
_N_POINTS = 48  # in a window; about five for each coefficient of the longest model
_MAX_RMS = 3.0  # a model fits if its root mean square residual is under this many errors
_USELESS_MISFIT = 2.0  # a guess that misses the log by more is tried again on a shorter window
_LOG_EXTREME_SIZE = 35.0  # a |log x| beyond the jumps of any law in use
_MAX_POWER = 15.0  # a steeper power law is more likely the start of a faster fall
_MAX_EXPONENT = 600.0  # the log of a term that is about to overflow
_MAX_CORRECTION = 3.0  # the most that the terms which vanish in the limit may add to the log
_MIN_LEADING = 1e-4  # the least that the fastest growing term may add
_TERM_PENALTY = 3.0  # where no model fits, each further term must cut the misfit by this factor
_NEAR_ONE = 0.02  # where no model fits, a fitted exponent this near 1 cannot be told from 1
_NEAR_ONE_IF_FITTED = _NEAR_ONE**4  # the same, for a model that does fit


def _powers(*exponents: float, times_r: int = 0) -> list[_Term]:
    """Return the terms x**(exponent + times_r * r), for the fitted exponent r."""
    return [(exponent, times_r, 0) for exponent in exponents]


_POWER_LAW: list[_Term] = [(0, 0, 0), (0, 0, 1)]  # a constant and log x, which every model has
_FREE_POWER = _powers(0, times_r=1)  # x**r
# The further terms of each model, toward 0 (-1) and toward infinity (1), the simplest first.
_MODELS: dict[int, list[list[_Term]]] = {
    -1: [
        [],
        _powers(1),
        _powers(1, 2),
        _FREE_POWER,
        _powers(1, 2, 3, 4),
        [*_FREE_POWER, (0, 2, 0), (0, 3, 0)],
        _powers(*range(1, 8)),
        # A Bessel function of whole order.
        [*_powers(1, 2, 3, 4), (2, 0, 1), (4, 0, 1), (4, 0, 2)],
        [*_powers(1, 2), *_powers(0, 1, times_r=1), (0, 2, 0)],
        # A Bessel function of any other order.
        [*_powers(1, 2, 4), *_powers(0, 2, times_r=1), (0, 2, 0), (2, 2, 0), (0, 3, 0)],
    ],
    1: [
        [],
        _powers(1),  # exponential
        [(0, 0, 2)],  # lognormal
        _powers(1, 2),  # Gaussian
        _FREE_POWER,  # stretched exponential
        _powers(-1, -2, -3),
        _powers(1, -1),
        [*_powers(1), *_FREE_POWER],
        _powers(1, -1, -2, -3),
        _powers(2, -2, -4, -6),
        _powers(*range(-7, 0)),
        _powers(1, 2, -1, -2, -3, -4),
        _powers(1, *range(-7, 0)),
        _powers(0, -1, -2, -3, times_r=1),
        [*_FREE_POWER, (0, -1, 0), (0, -2, 0), (0, -3, 0)],
        [*_powers(1, -1, -2), *_FREE_POWER],
    ],
}
# The values of r from which its search starts.
_EXPONENT_GRIDS = {-1: np.geomspace(0.02, 6, 41), 1: np.geomspace(0.02, 40, 61)}


@dataclass(frozen=True, eq=False)
class Asymptote:
    """The sum of ``coefficients * v**powers * log(v)**log_powers``, for v = x / ``end``.

    The first two terms are a constant and log v. The sum was fitted over a ``window`` of log x
    that ends at ``end``. ``misfit`` is 0 if it fits there within the errors of the values.
    Otherwise ``misfit`` is the largest residual, and the asymptote is only a guess.
    """

    end: float
    powers: Floats
    log_powers: Floats
    coefficients: Floats
    window: float
    misfit: float

    def __call__(self, x: Floats) -> Floats:
        u = np.log(x) - math.log(self.end)
        capped = np.minimum(u, _MAX_EXPONENT / max(self.powers.max(), 1))  # so no term overflows
        out = np.zeros(x.shape)
        for power, log_power, coefficient in zip(
            self.powers, self.log_powers, self.coefficients, strict=True
        ):
            term = np.exp(np.maximum(power * capped, -_MAX_EXPONENT)) if power else 1.0
            out += coefficient * (term * u**log_power if log_power else term)
        return out


@np.errstate(all="ignore")
def fit_asymptote(
    log: RealFunction, error: RealFunction, end: float, outward: int, max_window: float
) -> Asymptote:
    """Continue ``log`` past ``end``: toward infinity if ``outward`` is 1, and toward 0 if -1.

    ``error`` gives the absolute errors of ``log``, which must be smooth over ``max_window`` units
    of log x before ``end``. The first plausible model to fit within those errors is returned. If
    none does, each is fitted again with equal weights, and the best by a score that penalises
    short windows and further terms is returned as a guess. If even that misses by more than
    ``_USELESS_MISFIT``, the whole search is repeated on a much shorter window.
    """
    guesses: list[tuple[float, Asymptote]] = []
    for window in sorted({min(window, max_window) for window in _WINDOWS}, reverse=True):
        x = end * np.exp(-outward * window * (1 - np.cos(np.linspace(0, np.pi, _N_POINTS))) / 2)
        data = _WindowData(np.log(x / end), log(x), error(x), end, outward, window)
        # A function that still varies slowly at so extreme a size is regularly varying: a power,
        # times a factor that changes too slowly to be identified. Its only guess is a pure power,
        # and no shorter window is tried once there is a guess.
        regular = abs(math.log(end)) > _LOG_EXTREME_SIZE and np.ptp(data.logs) < _MAX_POWER * window
        if regular and guesses:
            break
        models = _MODELS[outward]
        if regular and outward > 0:
            models = [terms for terms in models if _has_no_growing_power(terms)]
        for terms in models:
            powers, log_powers = data.exponents(terms)
            # Whether there are exponential moments must not depend on the error of a fitted
            # power. One that is nearly 1 is left to a model in which it is exactly 1.
            from_one = abs(powers.max() - 1) if outward > 0 and _has_free_power(terms) else 0.0
            rms, fitted = data.fit(powers, log_powers)
            if (
                rms < _MAX_RMS
                and data.is_plausible(fitted)
                and not 0 < from_one < _NEAR_ONE_IF_FITTED
            ):
                return data.with_round_power(fitted)
            _, guess = replace(data, errors=np.ones(_N_POINTS)).fit(powers, log_powers)
            if data.is_plausible(guess) and not (0 < from_one < _NEAR_ONE or (regular and terms)):
                # A short window is fitted more closely, and says less.
                score = guess.misfit * (1 + guess.misfit**2) / window / (1 + np.ptp(data.logs))
                guesses.append((score * _TERM_PENALTY ** len(terms), guess))
    _, best = min(guesses, key=lambda scored: scored[0])
    # A fall that is steep on the scale of x, as into a zero, shows only over a short window.
    if best.misfit > _USELESS_MISFIT and max_window > _MIN_WINDOW:
        return fit_asymptote(log, error, end, outward, min(max_window, _WINDOWS[-1]) / 20)
    return best


def _has_no_growing_power(terms: Sequence[_Term]) -> bool:
    """Whether no term is, or could be fitted as, a positive power of x."""
    return all(power <= 0 and not times_r for power, times_r, _ in terms)


def _has_free_power(terms: Sequence[_Term]) -> bool:
    """Whether some term has the fitted exponent r in its power."""
    return any(times_r for _, times_r, _ in terms)


@dataclass(frozen=True, eq=False)
class _WindowData:
    """The ``logs`` of a function and their ``errors`` on one window, and fits of models to them."""

    u: Floats  # log(x / end)
    logs: Floats
    errors: Floats
    end: float
    outward: int
    window: float

    def exponents(self, terms: list[_Term]) -> tuple[Floats, Floats]:
        """Return the powers of x and of log x in a power law plus ``terms``, with r at its best."""
        a, b, log_powers = np.array(_POWER_LAW + terms, float).T
        r = self._best_free_exponent(a, b, log_powers) if b.any() else 0.0
        return a + b * r, log_powers

    def fit(self, powers: Floats, log_powers: Floats) -> tuple[float, Asymptote]:
        """Fit the coefficients of these terms by least squares, weighted by the errors.

        Return the root mean square of the residuals in units of the errors, and the fitted sum.
        """
        basis = self._weighted_basis(powers, log_powers)
        coefficients, residuals = _least_squares(basis, self.logs / self.errors)
        rms = math.sqrt(np.mean(residuals**2))
        misfit = float(abs(residuals * self.errors).max())
        return rms, Asymptote(self.end, powers, log_powers, coefficients, self.window, misfit)

    def is_plausible(self, fitted: Asymptote) -> bool:
        """Whether ``fitted`` can be trusted outside the window, as the log of a Lévy density.

        The terms that vanish in the limit must be small. If any term grows faster than log x
        toward infinity, the fastest must be significant, and the sum must never increase.
        """
        # Corrections that are still large at the end only mimic some other model.
        corrections = abs(fitted.coefficients[self.outward * fitted.powers < 0]).sum()
        if not (np.isfinite(fitted.misfit) and corrections < _MAX_CORRECTION):
            return False
        if self.outward < 0 or not (fitted.powers.max() > 0 or fitted.log_powers.max() > 1):
            return True
        fastest = np.lexsort((fitted.log_powers, fitted.powers))[-1]
        if abs(fitted.coefficients[fastest]) < _MIN_LEADING:
            return False
        beyond = np.minimum(self.end * np.exp(np.geomspace(1e-2, _MAX_EXPONENT, 30)), 1e300)
        return bool((np.diff(fitted(beyond)) <= 0).all())

    def with_round_power(self, fitted: Asymptote) -> Asymptote:
        """Return ``fitted`` with its power law rounded to three decimals, if that fits as well.

        Whether a moment is finite depends on the exact power. If the power rounds to 0, a constant
        term of exactly 0 is tried first, since a tempering function usually tends to exactly 1.
        The other coefficients are fitted again. The result has its ``misfit`` set to 0.
        """
        coefficients = fitted.coefficients
        power = round(coefficients[1], 3)
        for fixed in [[power]] if power else [[0.0, power], [power]]:
            first_fixed = 2 - len(fixed)
            free = np.delete(np.arange(coefficients.size), range(first_fixed, 2))
            remainder = replace(self, logs=self.logs - power * self.u)
            rms, refitted = remainder.fit(fitted.powers[free], fitted.log_powers[free])
            if rms < _MAX_RMS:
                coefficients = np.insert(refitted.coefficients, first_fixed, fixed)
                break
        return replace(fitted, coefficients=coefficients, misfit=0.0)

    def _weighted_basis(self, powers: Floats, log_powers: Floats) -> Floats:
        """Return each term's values on the window, divided by the errors, with a row a term.

        If ``powers`` has a row for each trial value of r, the result is a stack of such bases.
        """
        return np.exp(powers[..., None] * self.u) * self.u ** log_powers[:, None] / self.errors

    def _best_free_exponent(self, a: Floats, b: Floats, log_powers: Floats) -> float:
        """Return the r for which the terms x**(a + b r) log(x)**log_powers fit best.

        For each r of a grid, the coefficients are found by linear least squares. The grid is then
        narrowed eightfold around the best r, until the sum of squares is about level across the
        grid and has stopped falling.
        """
        grid, previous = _EXPONENT_GRIDS[self.outward], math.inf
        for iteration in range(20):
            basis = self._weighted_basis(a + b * grid[:, None], log_powers)
            _, residuals = _least_squares(basis, self.logs / self.errors, solve=False)
            squares = np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf)
            k = int(np.argmin(squares))
            best, spread = grid[k], squares.max() / squares[k]
            if iteration and spread < 1.5 and squares[k] > previous / 1.5:
                break
            previous = squares[k]
            grid = np.linspace(grid[max(k - 1, 0)], grid[min(k + 1, grid.size - 1)], 17)
        return float(best)


def _least_squares(basis: Floats, values: Floats, solve: bool = True) -> tuple[Floats, Floats]:
    """Fit ``values`` by a combination of the rows of ``basis``; return coefficients and residuals.

    The method is modified Gram–Schmidt with ``values`` as a last row, and then back substitution.
    LAPACK is not used because its last bits depend on the CPU. With ``solve=False``, ``basis`` may
    be a stack of bases, and only the residuals are computed.
    """
    count = basis.shape[-2]
    rows = np.empty((*basis.shape[:-2], count + 1, values.size))
    rows[..., :count, :], rows[..., count, :] = basis, values
    triangle = np.zeros((*rows.shape[:-2], count, count + 1))
    for j in range(count):
        pivot = rows[..., j : j + 1, :]
        projections = (rows[..., j + 1 :, :] * pivot).sum(axis=-1) / (pivot * pivot).sum(axis=-1)
        rows[..., j + 1 :, :] -= projections[..., None] * pivot
        triangle[..., j, j + 1 :] = projections
    coefficients = np.zeros(count)
    if solve:
        for j in reversed(range(count)):
            coefficients[j] = triangle[j, -1] - (triangle[j, :-1] * coefficients).sum()
    return coefficients, rows[..., count, :]
