"""Closed terms, against their definitions in 120-digit arithmetic."""

import math

import mpmath as mp
import numpy as np
import pytest

from tlevy_dask.densities.fourier.closed_forms import (
    ExponentialJumps,
    FixedJumps,
    NormalJumps,
    NormalMixture,
    StableJumps,
)
from tlevy_dask.densities.fourier.combine import ScaledTerm, weighted_sum
from tlevy_dask.densities.fourier.terms import CumulantFunction, Gaussian

POINTS = np.array([1e-12j, 1e-3j, 0.4j, 7j, 1e9j, -0.5 + 2j, -1e-8, -30 + 1e-3j])
NEAR_TWO = 2 - 1e-6


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(120):
        yield


def exponential(alpha, w, c=1.5, rate=3):
    alpha, rate = mp.mpf(alpha) + mp.mpf(10) ** -60, mp.mpf(rate)  # beside the poles of gamma
    mean = alpha * rate ** (alpha - 1) * w if alpha > 0.995 else 0
    return c * mp.gamma(-alpha) * ((rate - w) ** alpha - rate**alpha + mean)


def assert_cgf(found, formula, points=POINTS, rel=1e-13):
    expected = [complex(formula(mp.mpc(w))) for w in points]
    assert found(points) == pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("alpha", [-100, -7.5, -1, -1e-12, 0, 0.5, 0.99, 1, 1.5, NEAR_TWO])
def test_exponential_jumps_lose_no_digits_at_any_index(alpha):
    assert_cgf(ExponentialJumps(alpha, 1.5, 3).cgf, lambda w: exponential(alpha, w), rel=1e-12)


def test_the_mass_of_exponential_jumps_is_found_where_its_factors_overflow():
    term = ExponentialJumps(-100, 1e-300, 1e-3)
    assert term.mass == pytest.approx(float(mp.gamma(100)), rel=1e-12)
    assert ExponentialJumps(0, 1, 1).mass == math.inf


@pytest.mark.parametrize("alpha", [0.3, 1.5, NEAR_TWO])
def test_stable_jumps_are_a_power(alpha):
    assert_cgf(StableJumps(alpha, 2, 1).cgf, lambda w: 2 * mp.gamma(-alpha) * (-w) ** alpha)


@pytest.mark.parametrize("alpha", [0.999, 1.001])
def test_stable_jumps_near_index_1_are_that_power_less_their_offset(alpha):
    term = StableJumps(alpha, 2, 0.7)
    assert_cgf(
        term.cgf, lambda w: 2 * mp.gamma(-alpha) * (-w) ** alpha - term.offset * w, rel=1e-11
    )


@pytest.mark.parametrize("alpha", [0, 0.5, 0.9])
def test_a_normal_mixture_is_its_subordinators_cgf_at_a_quadratic(alpha):
    term = NormalMixture(alpha, 1.5, 3, 0.25, 1 / 512)
    assert_cgf(term.cgf, lambda w: exponential(alpha, w * (0.25 + w / 1024)))
    assert [s * (0.25 + s / 1024) for s in term.strip] == pytest.approx([3, 3])


def test_normal_and_fixed_jumps():
    points = POINTS[abs(POINTS) < 100]
    assert_cgf(NormalJumps(3, -0.25, 0.5).cgf, lambda w: 3 * mp.expm1(w * w / 8 - w / 4), points)
    assert_cgf(FixedJumps(3, 0.5).cgf, lambda w: 3 * mp.expm1(w / 2), points)


def test_near_index_2_what_exceeds_a_normal_term_keeps_its_own_digits():
    alpha, clock = mp.mpf(NEAR_TWO), mp.mpf(1 - 1e-6)
    variance = 1.5 * mp.gamma(2 - alpha) * 3 ** (alpha - 2)
    time = 1.5 * mp.gamma(1 - clock) * 3 ** (clock - 1)

    def mixture(w):
        v = w * (0.25 + w / 1024)
        return 1.5 * mp.gamma(-clock) * ((3 - v) ** clock - 3**clock) - time * v

    for term, excess in (
        (StableJumps(NEAR_TWO, 2, 1), lambda w: 2 * mp.gamma(-alpha) * ((-w) ** alpha - w * w)),
        (
            ExponentialJumps(NEAR_TWO, 1.5, 3),
            lambda w: exponential(alpha, w) - variance * w * w / 2,
        ),
        (NormalMixture(1 - 1e-6, 1.5, 3, 0.25, 1 / 512), mixture),
    ):
        normal, rest = term.split(1.0)
        assert_cgf(rest.cgf, excess, rel=1e-11)
        assert normal.cgf(POINTS) + rest.cgf(POINTS) == pytest.approx(term.cgf(POINTS), 1e-12, 0)


def test_a_weighted_sum_scales_each_argument_and_drops_what_is_zero():
    first = CumulantFunction((Gaussian(2, 0.5), ScaledTerm(ExponentialJumps(0.5, 1, 9), -1)), 0.3)
    second = CumulantFunction((NormalJumps(3, 1, 0.5), FixedJumps(0, 1), Gaussian(0)), -1)
    total, w = weighted_sum([-2, 0.5, 0], [first, second, first]), np.array([0.3j, 1 - 2j])
    assert total(w) == pytest.approx(first(-2 * w) + second(w / 2), rel=1e-14)
    assert len(total.terms) == 3
    assert total(np.array([4.6 + 0j])).real == math.inf
