"""Tables and roots, against functions that are known everywhere."""

import numpy as np
import pytest
from scipy import special

from tlevy_dask.piecewise.curve import Curve, end_of, fit, ladder, on_grid
from tlevy_dask.piecewise.roots import solve_increasing


def tabulated(function, low, high):
    return fit(lambda u: (function(u), np.zeros(u.size)), ladder(low, high, (low + high) / 2))


def test_a_table_is_right_between_its_nodes_and_says_how_right():
    grid, errors = tabulated(special.log_ndtr, -30, 5)
    u = np.random.default_rng(1).uniform(-30, 5, 10_000)
    assert abs(on_grid(grid, u) - special.log_ndtr(u)).max() < 1e-11
    assert errors.max() < 1e-11


@pytest.mark.parametrize(
    "log_tail",
    [lambda u: -1.5 * u, lambda u: -np.exp(u), lambda u: -np.exp(2 * u) / 2],
    ids=["power", "exponential", "Gaussian"],
)
def test_a_tail_is_continued_and_inverted_past_its_table(log_tail):
    grid, _ = tabulated(log_tail, -1, 2)
    curve, u = Curve(grid, end_of(grid, -1), end_of(grid, 1)), np.array([0.3, 2.5, 4.0])
    assert curve(u) == pytest.approx(log_tail(u), rel=1e-8)
    assert curve.solve(log_tail(u)) == pytest.approx(u, rel=1e-8)


def test_roots_are_found_on_every_scale_of_the_floats():
    roots = 10.0 ** np.arange(-290, 291, 20)
    low, high = np.full(roots.size, 1e-300), np.full(roots.size, 1e300)
    with np.errstate(all="ignore"):
        found = solve_increasing(
            lambda x, k: (np.log(x) - np.log(roots[k]), 1 / x), low, high, 0.5, low
        )
    assert found == pytest.approx(roots, rel=1e-12, abs=0)
