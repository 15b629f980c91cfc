"""The Lobatto rule and the two polynomial bases."""

import numpy as np
import pytest
from numpy.polynomial import legendre, polynomial

from tlevy_dask.piecewise.polynomials import (
    NODES,
    WEIGHTS,
    chebyshev_nodes,
    legendre_series,
    monomial_coefficients,
)


def test_the_rule_is_exact_for_every_degree_that_lobattos_is():
    degrees = np.arange(2 * NODES.size - 2)
    assert (NODES ** degrees[:, None] * WEIGHTS).sum(axis=1) == pytest.approx(
        1 / (degrees + 1), 1e-13
    )


def test_both_bases_give_a_polynomial_back():
    coefficients = np.random.default_rng(1).normal(size=8)
    values = polynomial.polyval(chebyshev_nodes(7), coefficients)
    assert monomial_coefficients(values[None])[0] == pytest.approx(coefficients, abs=1e-10)
    series, residual = legendre_series(legendre.legval(2 * NODES - 1, coefficients)[None])
    assert series[0, :8] == pytest.approx(coefficients * 1j ** np.arange(8), abs=1e-13)
    assert residual < 1e-13
