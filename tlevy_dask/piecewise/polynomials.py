"""Interpolation and quadrature on panels, with one row of an array for each panel.

Values at fixed fractions of each panel go in, and the coefficients of the interpolating polynomial
come out. There are two bases. Legendre series, from values at Gauss–Lobatto nodes, serve quadrature
and Fourier integrals. Monomials, from values at Chebyshev nodes, are what a `Grid` holds.
The callbacks that `measures` and `densities` give to `refine` are built from these routines.
"""

from functools import cache
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from numpy.typing import NDArray

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.kernels.fourier import ORDER

# A polynomial that misses the log of a function by more than this is taken to span a jump. It may
# then overshoot by any amount, so it is replaced by a straight line.
MAX_LOG_RESIDUAL = 0.1

_Values = TypeVar("_Values", Floats, Complexes)


def reproducible_matmul(values: _Values, matrix: Floats) -> _Values:
    """Return ``values @ matrix`` without BLAS, whose last bits depend on threads and the CPU."""
    return np.einsum("ij,jk->ik", values, matrix)


def _lobatto_rule() -> tuple[Floats, Floats, Floats]:
    """Return the Gauss–Lobatto nodes and weights on [0, 1], and the matrix to Legendre series.

    With n = ``ORDER`` nodes, the inner ones are the zeros of the derivative of the Legendre
    polynomial P_(n-1), and the weights are 1 / (n (n - 1) P_(n-1)(node)**2). The matrix maps values
    at the nodes to Legendre coefficients. Coefficient k is the rule's integral of the values times
    P_k, divided by the rule's integral of P_k**2, which is 1 / (2k + 1), or 1 / (n - 1) for the
    last k.
    """
    highest = legendre.Legendre.basis(ORDER - 1)
    inner = np.cos(np.pi * (np.arange(ORDER - 2, 0, -1) + 0.25) / (ORDER - 0.5))
    for _ in range(6):  # Newton's method, from a guess that is good to three digits
        inner -= highest.deriv()(inner) / highest.deriv(2)(inner)
    nodes = np.concatenate([[-1], inner, [1]])
    basis = legendre.legvander(nodes, ORDER - 1)
    weights = 1 / (ORDER * (ORDER - 1) * basis[:, -1] ** 2)
    inverse_norms = np.append(2 * np.arange(ORDER - 1) + 1, ORDER - 1)
    return (nodes + 1) / 2, weights, basis * weights[:, None] * inverse_norms


# Lobatto nodes include both ends, so no jump of a function can go unseen beside an edge.
NODES, WEIGHTS, _TO_LEGENDRE = _lobatto_rule()
_POWERS_OF_I = np.array([1, 1j, -1, -1j])[np.arange(ORDER) % 4]


def legendre_series(values: _Values) -> tuple[Complexes, Floats]:
    """Return the Legendre series through rows of values at ``NODES``, and its estimated error.

    Coefficient k is multiplied by i**k, which is the form that the Fourier kernel takes. The error
    is estimated as a quarter of the larger of the last two coefficients.
    """
    # The mean is taken out first, or its rounding would leak into every coefficient.
    mean = reproducible_matmul(values, WEIGHTS[:, None])
    series = reproducible_matmul(values - mean, _TO_LEGENDRE)
    series[:, :1] += mean
    return series * _POWERS_OF_I, abs(series[:, -2:]).max(axis=1) / 4


@cache
def chebyshev_nodes(degree: int) -> Floats:
    """Return the fractions of a panel at which to interpolate with a polynomial of ``degree``."""
    return (chebyshev.chebpts1(degree + 1) + 1) / 2


@cache
def _conversion_matrices(degree: int) -> tuple[Floats, Floats]:
    """Return two matrices: from values to Chebyshev coefficients, and from those to monomials.

    The first is the discrete cosine transform of values at `chebyshev_nodes`. Row n of the second
    holds the monomial coefficients of the Chebyshev polynomial T_n, shifted to [0, 1].
    """
    orders = np.arange(degree + 1)
    to_chebyshev = np.cos(np.outer(np.pi * (orders[::-1] + 0.5) / (degree + 1), orders))
    to_chebyshev *= np.where(orders == 0, 1, 2) / (degree + 1)
    to_monomials = np.zeros((degree + 1, degree + 1))
    for n in range(degree + 1):
        shifted = chebyshev.Chebyshev.basis(n, domain=[0, 1])
        to_monomials[n, : n + 1] = shifted.convert(kind=polynomial.Polynomial).coef
    return to_chebyshev, to_monomials


def monomial_coefficients(values: Floats) -> Floats:
    """Return the coefficients that a `Grid` holds, from rows of values at `chebyshev_nodes`."""
    # The matrices are applied in turn: the Chebyshev coefficients decay, which keeps the large
    # entries of the second matrix from amplifying rounding.
    to_chebyshev, to_monomials = _conversion_matrices(values.shape[1] - 1)
    series = reproducible_matmul(values - values[:, :1], to_chebyshev)
    coefficients = reproducible_matmul(series, to_monomials)
    coefficients[:, 0] += values[:, 0]
    return coefficients


def polyval_rows(coefficients: Floats, fractions: Floats) -> Floats:
    """Evaluate the polynomial of each row at the same ``fractions`` of its panel."""
    return np.asarray(polynomial.polyval(fractions, coefficients.T), float)


def make_linear(coefficients: Floats, where: NDArray[np.bool_], start: Floats, end: Floats) -> None:
    """Replace the rows ``where`` by lines from ``start`` to ``end``, which cannot overshoot."""
    coefficients[where] = 0
    coefficients[where, 0] = start[where]
    coefficients[where, 1] = (end - start)[where]
