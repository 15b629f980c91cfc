"""Laws with atoms, lattices and narrow modes, against Poisson series and other closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.densities.series import Series, assert_agrees, by_quadrature, merton, tweedie
from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, FixedJumps, NormalJumps
from tlevy_dask.densities.fourier.combine import ScaledTerm, weighted_sum
from tlevy_dask.densities.fourier.terms import CumulantFunction, Gaussian
from tlevy_dask.densities.grids.quantiles import quantile_grid
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.stream import Stream


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def law(*terms, location=0.0):
    return tabulate(CumulantFunction(terms, location))


@pytest.mark.parametrize(
    ("make", "parameters"),
    [
        (merton, (0.008, 7e-4, -0.39, 0.34)),
        (merton, (0.2, 5000, 0.01, 0.02)),
        (merton, (0, 1e-9, 0.1, 0.2)),
        (merton, (0, 690, 0.1, 0.2)),
        (merton, (0.0095, 4e-4, -0.3, 0.01)),
        (merton, (0.0126, 0.01, 1, 0)),
        (merton, (0.008, 0.004, -0.3, 0.08)),
        slow(merton, (0.2, 5000, 1, 0)),
        slow(merton, (0, 3, 0.3, 0.001)),
        (tweedie, (-1, 1e-9)),
        (tweedie, (-0.5, 3)),
        (tweedie, (-1, 0.7)),
        (tweedie, (-2, 690)),
        (tweedie, (-2, 5000)),
        (tweedie, (-20, 0.01)),
        (tweedie, (-1e-4, 100)),
        slow(tweedie, (-100, 2)),
    ],
)
def test_named_laws_are_their_poisson_series(make, parameters):
    cgf, series = make(*parameters)
    density = tabulate(cgf)
    assert_agrees(density, series)
    atom = density.pmf(np.array([-density.origin]))[0]
    assert atom == pytest.approx(series.atom * math.exp(-series.rate), rel=1e-10, abs=0)
    assert quantile_grid(density, 1e-9).tv_error <= 1e-9


def test_an_atom_too_small_for_floats_leaves_the_gamma_law():
    density, x = law(ExponentialJumps(-1e-13, 2, 3)), np.geomspace(1e-6, 9, 20)
    assert not density.atoms[0].size
    assert density.tail(x - density.origin, -1) == pytest.approx(stats.gamma.cdf(3 * x, 2), 1e-9, 0)


@pytest.mark.parametrize("rate", [1e-9, 2.0])
def test_exponential_jumps_of_both_signs_are_a_difference_of_two_series(rate):
    density = law(
        ExponentialJumps(-1, rate * 3, 3), ScaledTerm(ExponentialJumps(-1, rate * 3, 3), -1)
    )
    _, side = tweedie(-1, rate)
    for x in (1e-30, 0.1, 6.0):

        def both(y, x=x):
            return math.exp(side.logpdf(np.array([x + y, y])).sum())

        expected = math.exp(side.logpdf(np.array([x]))[0] - rate)
        expected += integrate.quad(both, 0, 30, epsabs=0, epsrel=1e-11)[0]
        assert np.exp(density.logpdf(np.array([x, -x]))) == pytest.approx(expected, 1e-8, 0)


@pytest.mark.parametrize(
    ("terms", "exact"),
    [
        ((FixedJumps(3, 0.1),), stats.poisson(3)),
        ((FixedJumps(4000, 0.1),), stats.poisson(4000)),
        ((FixedJumps(1, 0.1), FixedJumps(2, 0.1)), stats.poisson(3)),
        ((FixedJumps(30, 0.1), ScaledTerm(FixedJumps(20, 0.2), -0.5)), stats.skellam(30, 20)),
    ],
)
def test_fixed_jumps_make_scipys_lattices(terms, exact):
    density = law(*terms, location=0.7)
    k = np.arange(exact.ppf(1e-10), exact.isf(1e-10))
    y = (0.7 + k / 10) - density.origin
    assert density.pmf(y) == pytest.approx(exact.pmf(k), rel=1e-10, abs=0)
    assert not density.pmf(y + 1e-9).any()
    assert np.isneginf(density.logpdf(y)).all()
    above = exact.pmf(k[:, None] + np.arange(1, 1200)).sum(axis=1)
    for toward, tail in ((-1, exact.cdf(k)), (1, above)):
        assert density.tail(y, toward) == pytest.approx(tail, rel=1e-9, abs=0)
        assert density.quantile(density.tail(y, toward), toward) == pytest.approx(k / 10)


def test_sizes_on_no_common_lattice_have_an_atom_for_each_pair_of_counts():
    density = law(FixedJumps(1, 1.0), FixedJumps(2, math.sqrt(2)))
    expected = stats.poisson.pmf(3, 1) * stats.poisson.pmf(2, 2)
    assert density.pmf(np.array([3 + 2 * math.sqrt(2)])) == pytest.approx(expected, rel=1e-13)
    assert density.atoms[1].sum() == pytest.approx(1, abs=1e-14)


def test_a_lattice_too_large_to_list_is_refused():
    with pytest.raises(AccuracyError, match="too many atoms"):
        law(FixedJumps(1e14, 1.0))


def test_fixed_jumps_shift_a_density_with_a_pole():
    cgf = weighted_sum(
        [2, 1],
        [
            CumulantFunction((term,))
            for term in (FixedJumps(0.01, 0.25), ExponentialJumps(0, 0.4, 3))
        ],
    )
    density = tabulate(cgf)
    series = Series(0.01, lambda n: stats.gamma(0.4, loc=n / 2, scale=1 / 3), False)
    assert_agrees(density, series)
    assert quantile_grid(density, 1e-9).tv_error <= 1e-9


@pytest.mark.parametrize("rate", [slow(0.004), 3, slow(3000)])
def test_gamma_jumps_with_a_pole_by_quadrature(rate):
    density = tabulate(by_quadrature(lambda x: rate * stats.gamma.pdf(x, 0.4)))
    assert_agrees(density, Series(rate, lambda n: stats.gamma(0.4 * n), True), 1e-6)


def test_uniform_jumps_are_a_bessel_function_up_to_their_largest_size():
    density, x = tabulate(by_quadrature(lambda x: 3.0 * ((x > 0) & (x < 1)))), np.linspace(0, 1, 9)
    assert density.tail(x, -1) == pytest.approx(math.exp(-3) * special.i0(2 * np.sqrt(3 * x)), 1e-7)


def test_pareto_jumps_leave_a_gap_and_then_come_one_at_a_time():
    density = tabulate(by_quadrature(lambda x: 0.5 * stats.pareto.pdf(x, 2.5)))
    x = np.array([0.3, 0.999, 1.001, 1.9])
    with np.errstate(divide="ignore"):
        expected = np.log(0.5 * stats.pareto.pdf(x, 2.5)) - 0.5
    assert density.logpdf(x) == pytest.approx(expected, abs=1e-6)
    assert density.tail(x, -1) == pytest.approx((1 + stats.pareto.cdf(x, 2.5) / 2) / math.exp(0.5))


def test_rare_jumps_of_both_signs_whose_means_cancel_come_one_at_a_time():
    density, x = (
        tabulate(by_quadrature(lambda x: 1e-9 * stats.t.pdf(x, 3))),
        np.array([-40, 0.1, 3]),
    )
    assert density.logpdf(x) == pytest.approx(np.log(1e-9 * stats.t.pdf(x, 3)), abs=1e-6)


def test_closed_terms_add_to_one_by_quadrature():
    cgf = by_quadrature(lambda x: stats.norm.pdf(x, -0.1, 0.2))
    closed = CumulantFunction((Gaussian(0.04), NormalJumps(2, -0.2, 0.4)))
    density = tabulate(weighted_sum([1, 0.5], [cgf, closed]))
    assert_agrees(density, merton(0.1, 3, -0.1, 0.2)[1], 1e-6)


@pytest.mark.parametrize(
    "parameters", [(0.15 / math.sqrt(252), 0.1 / 252, -0.3, 0.01), slow((0, 300, 1, 0.02))]
)
def test_a_narrow_mode_by_quadrature_is_right_between_its_modes(parameters):
    sigma, rate, mean, std = parameters
    cgf = by_quadrature(lambda x: rate * stats.norm.pdf(x, mean, std), Gaussian(sigma**2))
    assert_agrees(tabulate(cgf), merton(*parameters)[1], 3e-6, log_floor=-110)


@pytest.mark.slow
def test_two_narrow_modes_of_one_function_are_counted_apart():
    cgf = by_quadrature(
        lambda x: 1e-3 * (stats.norm.pdf(x, -0.3, 0.01) + stats.norm.pdf(x, -0.5, 0.01)),
        Gaussian(1e-4),
    )
    density, x = tabulate(cgf), np.linspace(-1.3, 0.05, 136)
    m, n = (count.reshape(-1, 1) for count in np.indices((9, 9)))
    logs = stats.poisson.logpmf(m, 1e-3) + stats.poisson.logpmf(n, 1e-3)
    logs = logs + stats.norm.logpdf(x, -0.3 * m - 0.5 * n, 0.01 * np.sqrt(1 + m + n))
    assert density.extended_logpdf(x) == pytest.approx(special.logsumexp(logs, axis=0), abs=3e-6)


def test_a_constant_is_one_atom():
    density, y = law(location=0.3), np.array([-1e-300, 0, 1e-300])
    assert (density.tail(y, -1).tolist(), density.tail(y, 1).tolist()) == ([0, 1, 1], [1, 0, 0])
    draws = QuantileSampler(quantile_grid(density, 1e-9)).draw(Stream.from_seed(1), 100, 1)
    assert (draws == 0.3).all()


@pytest.mark.parametrize("rate", [1e-9, 0.004, math.log(2), 3, 30])
@pytest.mark.parametrize("jumps", ["gamma", "normal"])
def test_a_grid_gives_no_jump_exactly_its_probability(jumps, rate):
    cgf, _ = tweedie(-1.5, rate) if jumps == "gamma" else merton(0, rate, 0.1, 0.2)
    grid = quantile_grid(tabulate(CumulantFunction(cgf.terms, 0.1)), 1e-9)
    zero = [np.diff(h.edges)[~h.coefficients.any(axis=1)].sum() for h in (grid.lower, grid.upper)]
    assert grid.location == 0.1
    assert sum(zero) == pytest.approx(math.exp(-rate), rel=1e-12, abs=1e-15)
