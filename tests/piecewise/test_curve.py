"""Fitted curves, their errors, their continuations and their inverses."""

import numpy as np
import pytest

from tlevy_dask.piecewise.curve import (
    Curve,
    evaluate_grid,
    extrapolation_of,
    fit_grid,
    graded_edges,
)


def exact(function):
    return lambda u: (function(u), np.zeros(u.size))


@pytest.mark.parametrize("tol", [1e-4, 1e-11])
def test_a_fit_meets_its_tolerance_and_states_its_error(tol):
    def function(u):
        return -np.log1p(100 * u * u)

    grid, errors = fit_grid(exact(function), np.array([-5.0, 7.0]), lambda top: tol + 0 * top)
    u = np.linspace(-5, 7, 20_001)
    miss = abs(evaluate_grid(grid, u) - function(u)).max()
    assert errors.max() / 3 < miss < 4 * errors.max() <= 2 * tol


def test_a_jump_is_closed_in_on_and_never_overshot():
    grid, _ = fit_grid(exact(lambda u: -3.0 * (u > 0.3)), np.array([0.0, 1.0]))
    assert evaluate_grid(grid, 0.3 + np.array([-1e-12, 1e-12])) == pytest.approx([0, -3])
    values = evaluate_grid(grid, 0.3 + np.linspace(-2e-13, 2e-13, 4001))
    assert ((values > -3 - 1e-9) & (values < 1e-9)).all()


def test_noise_that_a_function_admits_is_passed_on_and_not_chased():
    rng = np.random.default_rng(2)
    grid, errors = fit_grid(
        lambda u: (u + rng.uniform(-1e-6, 1e-6, u.size), np.full(u.size, 1e-6)),
        np.array([0.0, 1.0]),
    )
    assert grid.edges.size < 6
    assert (errors >= 1e-6).all()


@pytest.mark.parametrize("growth_rate", [0, 1, 2])
def test_a_power_an_exponential_and_a_gaussian_tail_go_on_and_invert(growth_rate):
    def function(u):
        return -np.exp(growth_rate * u) if growth_rate else -1.5 * u

    grid, _ = fit_grid(exact(function), graded_edges(-3, 2, 0))
    curve, u = (
        Curve(grid, extrapolation_of(grid, -1), extrapolation_of(grid, 1)),
        np.array([-2.5, 0.1, 2, 4]),
    )
    assert curve.high.growth_rate == pytest.approx(growth_rate, abs=1e-8)
    assert curve(u) == pytest.approx(function(u), rel=1e-7)
    assert curve.solve(function(u)) == pytest.approx(u, abs=1e-7)
