"""Roots of increasing functions."""

import numpy as np
import pytest

from tlevy_dask.piecewise.roots import solve_increasing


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
