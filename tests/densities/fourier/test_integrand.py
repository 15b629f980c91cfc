"""The integrand on one line, its factors and its harmonics, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special

from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, NormalJumps, StableJumps
from tlevy_dask.densities.fourier.factors import AtLeastOneJump, GivenJumpCounts, TransformMinusOne
from tlevy_dask.densities.fourier.integrand import Integrand
from tlevy_dask.densities.fourier.quadrature import QuadratureJumps
from tlevy_dask.densities.fourier.terms import Gaussian
from tlevy_dask.measures.measure import measure_of

Z = np.geomspace(1e-6, 1e12, 40)


def whole(integrand, z, *part):
    log, factor, _ = integrand(z, *part)
    return np.exp(integrand.log_mgf + log) * factor


def test_it_is_the_moment_generating_function_on_its_line():
    integrand = Integrand((ExponentialJumps(0, 2.5, 3),), 1.0, log_weight=math.log(7))
    assert whole(integrand, Z) == pytest.approx(7 * (1 - (1 + 1j * Z) / 3) ** -2.5, 1e-13, 0)


def test_a_tiny_term_less_its_point_mass_keeps_its_digits():
    z = Z[Z < 5]
    integrand = Integrand((Gaussian(1),), 0.0, TransformMinusOne((StableJumps(0.5, 1e-30, 1),)))
    expected = np.exp(-z * z / 2) * -2e-30 * np.sqrt(-1j * math.pi * z)
    assert whole(integrand, z) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("rate", [1e-12, 0.7, 300])
@pytest.mark.parametrize("s", [0.0, 0.3, -1e20])
@pytest.mark.parametrize("closed", [True, False])
def test_given_some_jump_the_atom_is_gone_to_the_last_digit(rate, s, closed):
    measure = measure_of(lambda x: np.log(rate * x) - x, -1.0)
    term = ExponentialJumps(-1, rate, 1) if closed else QuadratureJumps(measure, False)
    expected = special.expm1(rate / (1 - s - 1j * Z)) / math.expm1(rate)
    found = whole(Integrand((), s, AtLeastOneJump((term,))), Z)
    assert found == pytest.approx(expected, rel=1e-10, abs=0)


def test_counted_jumps_are_a_power_of_the_transform_of_one():
    terms, w = (NormalJumps(9, 2, 0.5), ExponentialJumps(-2, 9, 3)), -4 + 1j * Z[Z < 9]
    expected = np.exp(3 * (2 * w + w * w / 8)) * (1 - w / 3) ** -4
    assert whole(Integrand((), -4.0, GivenJumpCounts(terms, (3, 2))), w.imag) == pytest.approx(
        expected, 1e-12, 0
    )


def test_the_smooth_part_and_the_harmonics_add_up_to_the_whole():
    uniform = measure_of(lambda x: np.where(x < 1, np.log(2 * x), -np.inf), -1.0, breaks=np.ones(1))
    integrand = Integrand((), 0.0, AtLeastOneJump((QuadratureJumps(uniform, False),)))
    z = integrand.onset * np.array([1, 1.37, 55.5])
    found, missed = integrand.harmonics(integrand.onset)
    total = whole(integrand, z, True)
    total += sum(np.exp(1j * z * place) * whole(integrand, z, True, own) for place, own in found)
    expected = special.expm1(2 * special.expm1(1j * z) / (1j * z)) / math.expm1(2)
    assert total == pytest.approx(expected, rel=1e-11, abs=0)
    assert missed < 1e-16


def test_a_scan_ends_with_the_integrand_but_not_before_it_comes_back():
    assert 9 < Integrand((Gaussian(1),), 0.0).scan(1e-9, 1).z[-1] <= 32
    scan = Integrand((NormalJumps(5000, 1, 0.002),), 0.0).scan(1e-9, 0.5)
    assert scan.z[-1] > 10 * math.tau
    assert abs(scan.extra_edges - math.tau).min() < 32 / math.sqrt(5000)
