"""Bisection and its two polynomial bases."""

import numpy as np
import pytest
from numpy.polynomial import legendre, polynomial

from tlevy_dask.piecewise.panels import gentle_edges
from tlevy_dask.piecewise.refine import (
    NODES,
    WEIGHTS,
    AccuracyError,
    Trial,
    chebyshev_nodes,
    legendre_series,
    power_series,
    refine,
    subdivide,
)
from tlevy_dask.piecewise.roots import solve_increasing


def test_the_rule_is_exact_for_every_degree_that_lobattos_is():
    degrees = np.arange(2 * NODES.size - 2)
    assert (NODES ** degrees[:, None] * WEIGHTS).sum(axis=1) == pytest.approx(
        1 / (degrees + 1), 1e-13
    )


def test_both_bases_give_a_polynomial_back():
    coefficients = np.random.default_rng(1).normal(size=8)
    values = polynomial.polyval(chebyshev_nodes(7), coefficients)
    assert power_series(values[None])[0] == pytest.approx(coefficients, abs=1e-10)
    series, residual = legendre_series(legendre.legval(2 * NODES - 1, coefficients)[None])
    assert series[0, :8] == pytest.approx(coefficients * 1j ** np.arange(8), abs=1e-13)
    assert residual < 1e-13


def test_only_the_panels_that_miss_are_halved_and_they_come_back_in_order():
    def attempt(low, high):
        return Trial((high - low) * ((low <= 0.3) & (high > 0.3)), 0.07, 0.0, (high,))

    edges, _, (kept,) = refine(attempt, np.array([0.0, 1.0]))
    assert edges.tolist() == [0, 0.25, 0.3125, 0.375, 0.5, 1]
    assert kept.tolist() == edges[1:].tolist()


def test_noise_is_accepted_under_its_ceiling_and_is_an_error_above_it():
    def noisy(ceiling):
        return lambda low, high: Trial(np.ones(low.size), 0.0, ceiling, ())

    assert refine(noisy(2.0), np.array([1.0, 2.0]))[0].tolist() == [1, 1.5, 2]
    with pytest.raises(AccuracyError, match="could not be resolved"):
        refine(noisy(0.5), np.array([1.0, 2.0]))


def test_panels_are_cut_evenly_or_until_a_log_is_gentle():
    assert subdivide(np.array([0.0, 1, 4]), np.array([1, 3])).tolist() == [0, 1, 2, 3, 4]
    edges = gentle_edges(lambda x: -x * x, np.array([0.0, 32.0]), -400, lambda x: 8 + 0 * x)
    assert np.diff(np.minimum(edges**2, 400)).max() <= 8
    assert edges[-2:].tolist() == [24, 32]


def test_roots_are_found_on_every_scale_and_at_a_jump():
    roots = np.array([-1e200, -1e-200, 0.3, 1e-290])

    def function(x, index):
        own = roots[index]
        return np.where(
            own == 0.3, np.where(x < 0.3, -1, 1), np.cbrt(x / abs(own) - np.sign(own))
        ), np.ones(x.size)

    with np.errstate(all="ignore"):
        found = solve_increasing(function, *np.outer([-1e300, 1e300, 0.7, 0], np.ones(4)))
    assert found == pytest.approx(roots, rel=1e-15, abs=0)


def test_roots_are_found_on_every_scale_of_the_floats():
    roots = 10.0 ** np.arange(-290, 291, 20)
    low, high = np.full(roots.size, 1e-300), np.full(roots.size, 1e300)
    with np.errstate(all="ignore"):
        found = solve_increasing(
            lambda x, k: (np.log(x) - np.log(roots[k]), 1 / x), low, high, 0.5, low
        )
    assert found == pytest.approx(roots, rel=1e-12, abs=0)
