"""Adaptive bisection, and the two polynomial bases that it is used with."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from numpy.typing import NDArray

from tlevy_dask._types import Floats
from tlevy_dask.kernels.fourier import ORDER

EPS = float(np.finfo(float).eps)
MOST_PANELS = 40_000  # ten times what the hardest law in range takes
_STALLED = 3.0  # halving a panel cuts a truncation error by far more than this, and noise by less


class AccuracyError(ValueError):
    """A density or a grid could not be brought to the accuracy that is promised."""


class Trial(NamedTuple):
    """How well each of some panels fits, and what to keep of those that do."""

    residual: Floats
    tolerance: Floats | float
    noise_ceiling: Floats | float  # a residual under this is accepted if halving did not help
    kept: tuple[NDArray[Any], ...]


def refine(
    attempt: Callable[[Floats, Floats], Trial], edges: Floats, most: int = MOST_PANELS
) -> tuple[Floats, Floats, list[NDArray[Any]]]:
    """Halve the panels between ``edges`` until they fit; return edges, residuals and the kept."""
    low, high = edges[:-1], edges[1:]
    before = np.full(low.size, np.inf)
    done: list[list[NDArray[Any]]] = []
    while low.size:
        if low.size + sum(part[0].size for part in done) > most:
            raise AccuracyError(
                f"This law could not be resolved with {most:,} polynomial pieces. Its "
                "parameters are too extreme, or a function given for it is noisy or oscillates."
            )
        residual, tolerance, ceiling, kept = attempt(low, high)
        stalled = (residual <= ceiling) & (residual * _STALLED > before)
        indivisible = high - low <= 8 * EPS * np.maximum(abs(low), abs(high))
        good = (residual <= tolerance) | stalled | indivisible
        done.append([array[good] for array in (low, residual, *kept)])
        low, high, middle = low[~good], high[~good], (low / 2 + high / 2)[~good]
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        before = np.tile(residual[~good], 2)
    starts, *columns = (np.concatenate(column) for column in zip(*done, strict=True))
    order = np.argsort(starts)
    residuals, *kept_columns = (column[order] for column in columns)
    return np.append(starts[order], edges[-1]), residuals, kept_columns


def panel_points(low: Floats, high: Floats, fractions: Floats) -> Floats:
    """The points at ``fractions`` of each panel, one row a panel."""
    return low[:, None] + (high - low)[:, None] * fractions


def subdivide(edges: Floats, counts: NDArray[Any]) -> Floats:
    """The edges with each panel cut into its count of equal ones."""
    marks = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(marks[-1] + 1), marks, edges)


def product(values: NDArray[Any], matrix: Floats) -> NDArray[Any]:
    """``values @ matrix`` without BLAS, whose last bits depend on its threads and the CPU."""
    return np.einsum("ij,jk->ik", values, matrix)


def _lobatto() -> tuple[Floats, Floats, Floats]:
    top = legendre.Legendre.basis(ORDER - 1)
    inner = np.cos(np.pi * (np.arange(ORDER - 2, 0, -1) + 0.25) / (ORDER - 0.5))
    for _ in range(6):  # Newton's method, from a guess that is good to three digits
        inner -= top.deriv()(inner) / top.deriv(2)(inner)
    nodes = np.concatenate([[-1], inner, [1]])
    basis = legendre.legvander(nodes, ORDER - 1)
    weights = 1 / (ORDER * (ORDER - 1) * basis[:, -1] ** 2)
    norms = np.append(2 * np.arange(ORDER - 1) + 1, ORDER - 1)
    return (nodes + 1) / 2, weights, basis * weights[:, None] * norms


# Lobatto nodes include both ends, so no jump of a function can hide beside an edge.
NODES, WEIGHTS, _TO_LEGENDRE = _lobatto()
_QUARTER_TURNS = np.array([1, 1j, -1, -1j])[np.arange(ORDER) % 4]


def legendre_series(values: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
    """From values at ``NODES``: the series that the Fourier kernel takes, and its residual."""
    # The mean is taken out first, or its rounding would leak into every coefficient.
    mean = product(values, WEIGHTS[:, None])
    series = product(values - mean, _TO_LEGENDRE)
    series[:, :1] += mean
    return series * _QUARTER_TURNS, abs(series[:, -2:]).max(axis=1) / 4


@cache
def chebyshev_nodes(degree: int) -> Floats:
    """Fractions of a panel at which to interpolate with a polynomial of ``degree``."""
    return (chebyshev.chebpts1(degree + 1) + 1) / 2


@cache
def _power_matrices(degree: int) -> tuple[Floats, Floats]:
    orders = np.arange(degree + 1)
    to_series = np.cos(np.outer(np.pi * (orders[::-1] + 0.5) / (degree + 1), orders))
    to_series *= np.where(orders == 0, 1, 2) / (degree + 1)
    to_powers = np.zeros((degree + 1, degree + 1))
    for n in range(degree + 1):
        shifted = chebyshev.Chebyshev.basis(n, domain=[0, 1])
        to_powers[n, : n + 1] = shifted.convert(kind=polynomial.Polynomial).coef
    return to_series, to_powers


def power_series(values: Floats) -> Floats:
    """From values at ``chebyshev_nodes``, the coefficients that a ``Grid`` holds."""
    # Two steps: the Chebyshev coefficients decay, which keeps the large entries of the second
    # matrix from amplifying rounding.
    to_series, to_powers = _power_matrices(values.shape[1] - 1)
    coefficients = product(product(values - values[:, :1], to_series), to_powers)
    coefficients[:, 0] += values[:, 0]
    return coefficients


def at_fractions(coefficients: Floats, fractions: Floats) -> Floats:
    """Each row's polynomial at the same ``fractions`` of its panel."""
    return np.asarray(polynomial.polyval(fractions, coefficients.T), float)


def straighten(coefficients: Floats, where: NDArray[np.bool_], start: Floats, end: Floats) -> None:
    """Make the rows ``where`` straight lines, which cannot overshoot across a jump."""
    coefficients[where] = 0
    coefficients[where, 0] = start[where]
    coefficients[where, 1] = (end - start)[where]
