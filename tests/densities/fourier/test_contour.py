"""Inversion along one line, and the error that it states, against closed densities."""

import math

import numpy as np
import pytest
from scipy import stats

from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, StableJumps
from tlevy_dask.densities.fourier.contour import build_contour
from tlevy_dask.densities.fourier.integrand import Integrand
from tlevy_dask.densities.fourier.quadrature import QuadratureJumps
from tlevy_dask.densities.fourier.terms import Gaussian
from tlevy_dask.measures.measure import measure_of

LEVY = StableJumps(0.5, 1 / math.sqrt(2 * math.pi), 1)


def invert(term, s, x):
    scale, values, errors = build_contour(Integrand((term,), s), abs(x).max(), False)(x)
    return np.exp(scale) * values, np.exp(scale) * errors


@pytest.mark.parametrize(
    ("term", "s", "x", "exact"),
    [
        (Gaussian(1), 0.0, np.linspace(-3, 3, 13), stats.norm),
        (Gaussian(1), -30.0, np.linspace(-33, -27, 13), stats.norm),
        (Gaussian(1, 1e4), 0.0, np.linspace(9997, 10003, 13), stats.norm(1e4)),
        (LEVY, 0.0, np.geomspace(0.2, 1e100, 40), stats.levy),
        (ExponentialJumps(0, 0.01, 1), 0.0, np.geomspace(1e-200, 3, 40), stats.gamma(0.01)),
    ],
)
def test_a_contour_gives_the_density_that_it_suits_within_its_stated_error(term, s, x, exact):
    values, errors = invert(term, s, x)
    assert (abs(values - exact.pdf(x)) <= errors + 1e-13 * values).all()
    assert (errors < 1e-8 * values).all()


def test_a_contour_admits_that_it_cannot_see_a_light_tail():
    values, errors = invert(Gaussian(1), 0.0, np.array([12.0, 20.0]))
    assert (abs(values) <= errors).all()


def test_a_cut_in_the_levy_density_gives_dickmans_function():
    cut = measure_of(lambda x: np.where(x < 1, 0.0, -np.inf), 0.0, breaks=np.ones(1))
    x = np.array([1e-9, 0.5, 0.999, 1.001, 1.5, 2])
    expected = (1 - np.log(np.maximum(x, 1))) * math.exp(-np.euler_gamma)
    assert invert(QuadratureJumps(cut, False), 0.0, x)[0] == pytest.approx(expected, rel=1e-6)
    assert invert(QuadratureJumps(cut, False), 0.0, x[1:])[0] == pytest.approx(
        expected[1:], rel=1e-12
    )
