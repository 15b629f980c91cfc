"""The checked grid of the acceptance probability in Algorithm 1."""

import math
from collections.abc import Callable

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids import SMALLEST_TAIL
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import (
    MOST_PANELS,
    Trial,
    at_fractions,
    chebyshev_nodes,
    panel_points,
    power_series,
    refine,
    straighten,
)

_DEGREE = 13
_PEAKS = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 2))) / 2  # between the nodes, and both ends
_TAIL_RELATIVE = 1e-8  # error allowed in the ratio, wherever a uniform can resolve it
_UNRESOLVED = 1e-16  # a probability far below the spacing of the uniforms
_SHARE = 1e-4  # the share of the tolerance that any one piece may take, however narrow
_NEAREST = 1e-300
_SAME_PLACE = 1e-12
_FINE = 0.05  # the width of a narrow piece of a density, over its distance from the origin


def log_acceptance(tempered: Density, original: Density, eta_t: float) -> RealFunction:
    """``log(exp(-eta t) f~ / f)`` as a function of the offset from the original's origin."""
    gap = sum(a - b for a, b in zip(original.origin_parts, tempered.origin_parts, strict=True))
    beside_zero = _NEAREST if original.support[1] > 0 else -_NEAREST

    def log_ratio(y: Floats) -> Floats:
        beside, atoms = np.where(y == 0, beside_zero, y), original.pmf(y)
        with np.errstate(invalid="ignore", divide="ignore"):
            out = tempered.logpdf(beside + gap) - original.logpdf(beside)
            if (at := atoms > 0).any():
                # The two locations are equal but for rounding, which must not lose the atom.
                same = abs(gap) <= _SAME_PLACE * abs(original.origin)
                out[at] = np.log(tempered.pmf(y[at] + (0 if same else gap)) / atoms[at])
        return out - eta_t

    return log_ratio


@np.errstate(all="ignore")
def acceptance_grid(
    tempered: Density, original: Density, eta_t: float, tol: float
) -> tuple[Grid, float]:
    """The grid over offsets from the original's origin, and the error of one accepted draw."""
    low, high = (original.quantile(np.array([SMALLEST_TAIL]), sign)[0] for sign in (-1, 1))
    marks = [np.clip([low, high], -1 / _NEAREST, 1 / _NEAREST)]
    for sign in (1, -1):
        # From as near to the origin as there is any mass to speak of.
        powers = sign * np.exp2(np.arange(-996.0, 996.0, 2.0))
        faint = np.exp(original.logpdf(powers)) * abs(powers) < SMALLEST_TAIL * 1e3
        marks.append(powers[max(np.argmin(faint) - 1, 0) :] if not faint.all() else powers[:0])
    # Where the tempered density needed narrow pieces, the ratio has features too.
    edges = tempered.marks
    fine = edges[:-1][np.diff(edges) < _FINE * abs(edges[:-1])]
    marks.append(fine + (tempered.origin - original.origin))
    edges = np.unique(np.concatenate(marks))
    edges = edges[(edges >= marks[0][0]) & (edges <= marks[0][1])]
    # An atom has a piece to itself, which is one float wide.
    atoms = original.atoms[0][original.atoms[1] > SMALLEST_TAIL]
    edges = np.union1d(edges, [atoms, np.where(atoms == 0, _NEAREST, np.nextafter(atoms, np.inf))])

    def mass(low: Floats, high: Floats) -> Floats:
        above = original.tail(low, 1) - original.tail(high, 1)
        below = original.tail(high, -1) - original.tail(low, -1)
        return abs(np.where(original.tail(low, 1) < 0.5, above, below) - original.pmf(high))

    log_ratio = log_acceptance(tempered, original, eta_t)
    grid, error = fit_ratio(log_ratio, mass, edges, eta_t, tol)
    ratios, rows = np.exp(log_ratio(atoms)), np.searchsorted(grid.edges, atoms)
    grid.coefficients[rows] = 0
    grid.coefficients[rows, 0] = np.minimum(ratios, 1)
    error += float((np.maximum(ratios - 1, 0) * original.pmf(atoms)).sum()) * math.exp(eta_t)
    # Theorem 1 bounds the tempered density by exp(eta t) times the original, and so its errors.
    return grid, error + tempered.error + math.exp(eta_t) * original.error


@np.errstate(all="ignore")
def fit_ratio(
    log_ratio: RealFunction,
    mass: Callable[[Floats, Floats], Floats],
    edges: Floats,
    eta_t: float,
    tol: float,
) -> tuple[Grid, float]:
    """Tabulate an acceptance probability, given the proposals' ``mass`` between two points.

    The error is the total variation that the grid adds, with all that lies above 1 counted in.
    """
    fractions = np.append(chebyshev_nodes(_DEGREE), np.clip(_PEAKS, 1e-12, 1 - 1e-12))
    budget = tol * math.exp(-eta_t) / 2

    def attempt(low: Floats, high: Floats) -> Trial:
        points = panel_points(low, high, fractions)
        exact = np.nan_to_num(np.exp(log_ratio(points.ravel())), posinf=1).reshape(points.shape)
        values = np.minimum(exact, 1)
        coefficients = power_series(values[:, : _DEGREE + 1])
        checks = values[:, _DEGREE + 1 :]
        residual = abs(at_fractions(coefficients, _PEAKS) - checks).max(axis=1)
        largest, weight = values.max(axis=1), mass(low, high)
        straighten(coefficients, residual > largest / 100, checks[:, 0], checks[:, -1])
        allowed = np.maximum(budget / 2, budget * _SHARE / weight)
        allowed = np.minimum(allowed, np.maximum(max(_TAIL_RELATIVE, tol) * largest, _UNRESOLVED))
        allowed = np.maximum(allowed, SMALLEST_TAIL / 1e3 / weight)
        excess = np.minimum((exact - values).mean(axis=1), 1)
        ceiling = np.maximum(1e-12, budget * _SHARE / weight)
        return Trial(residual, allowed, ceiling, (coefficients, weight * (residual / 2 + excess)))

    edges, _, (coefficients, errors) = refine(attempt, edges, MOST_PANELS + edges.size)
    return Grid(edges, coefficients), float(errors.sum()) * math.exp(eta_t)
