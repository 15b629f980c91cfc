"""Filon's rule and the exponent by quadrature, each against a closed form."""

import mpmath
import numpy as np
import pytest
from scipy import special

from tlevy_dask.densities.fourier.quadrature import QuadratureJumps
from tlevy_dask.kernels.fourier import filon_transform
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.piecewise.polynomials import NODES, legendre_series
from tlevy_dask.piecewise.refine import panel_points


@pytest.mark.parametrize("size", [1e-280, 1, 1e280])
def test_filons_rule_is_exact_at_every_frequency_and_size(size):
    edges = np.array([0.0, 0.5, 1, 2])
    values = size * np.exp(-panel_points(edges[:-1], edges[1:], NODES))
    series, _ = legendre_series(values * np.diff(edges)[:, None])
    f = np.concatenate([[0], np.geomspace(1e-9, 1e9, 200), -np.geomspace(1e-3, 1e3, 50)])
    ends, zeros = np.array([True, False, False, True]), np.zeros(3)
    found, _ = filon_transform(edges, series, zeros, ends, zeros, f, np.zeros(f.size, np.int64))
    assert found / size == pytest.approx(special.expm1(2 * (1j * f - 1)) / (1j * f - 1), 1e-11, 0)


def test_phases_of_many_turns_lose_no_digits():
    edges, f = 1000 + np.arange(65) / 64, 1234.5678
    series, _ = legendre_series(np.full((64, NODES.size), 1 / 64))
    zeros = np.zeros(64)
    found, _ = filon_transform(
        edges, series, zeros, edges < 0, zeros, np.array([f]), np.zeros(1, int)
    )
    with mpmath.workdps(30):
        expected = (mpmath.expj(mpmath.mpf(f) * 1001) - mpmath.expj(mpmath.mpf(f) * 1000)) / 1j / f
    assert found[0] == pytest.approx(complex(expected), rel=1e-13, abs=0)


def truncated(b):
    def log_mass(x):
        return np.where(x < b, -0.5 * np.log(x), -np.inf)

    return measure_of(log_mass, 0.5, breaks=np.array([b]))


def test_the_exponent_of_a_cut_measure_is_a_fresnel_integral_whose_oscillation_is_set_apart():
    b, z = 1.3, np.geomspace(1e-3, 1e7, 100)
    sine, cosine = special.fresnel(np.sqrt(2 * z * b / np.pi))
    expected = -2 * special.expm1(1j * z * b) / np.sqrt(b)
    expected += 2j * np.sqrt(2 * np.pi * z) * (cosine + 1j * sine)
    tilted = QuadratureJumps(truncated(b), compensated=False).tilt(0.0)
    assert tilted.function(z) == pytest.approx(expected, rel=1e-11, abs=0)

    ((place, oscillation),) = tilted.oscillations
    high = z[z >= tilted.onset]
    assert place == b
    assert tilted.smooth_part(high) == pytest.approx(
        2 / np.sqrt(b) - 2 * np.sqrt(-1j * np.pi * high), 1e-13
    )
    assert oscillation(high[-20:]) == pytest.approx(b**-1.5 / (1j * high[-20:]), rel=1e-4, abs=0)


def test_moments_of_a_measure_hold_the_mass_below_its_first_panel_once():
    measure = measure_of(lambda x: -0.99 * np.log(x) - x, 0.99)
    assert measure.moment(1) == pytest.approx(special.gamma(0.01), rel=1e-12)
    assert measure.moment(1, 0, 0) == 0
    assert measure.moment(0) == np.inf
