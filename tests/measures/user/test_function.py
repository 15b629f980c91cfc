"""A function as it was typed is read as the function that was meant."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, interpolate, special, stats

import tlevy_dask as tl
from tests.measures.user import functions
from tlevy_dask.measures.user.function import UserFunction

SIZES = np.geomspace(1e-30, 1e4, 2001)
TYPED = {
    f"{kind.lower()}: {name}": pair
    for kind in ("OUT_OF_RANGE", "CANCELLING", "MASKED", "SCALAR")
    for name, pair in getattr(functions, kind).items()
}


def read_and_meant(typed, meant):
    sides = UserFunction.of("f", typed).sides
    with np.errstate(all="ignore"):
        read = [np.exp(sides[sign].log(SIZES)) for sign in (1, -1)]
        return np.array(read), np.array([meant(sign * SIZES) for sign in (1, -1)])


@pytest.mark.parametrize("name", TYPED)
def test_a_formula_is_continued_past_where_it_has_digits(name):
    np.testing.assert_allclose(*read_and_meant(*TYPED[name]), rtol=1e-7, atol=1e-250)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if place else ())
        for place, name in enumerate(functions.INTEGRALS)
    ],
)
def test_a_function_that_runs_quad_is_called_little_and_read_well(name):
    typed, meant = functions.INTEGRALS[name]
    calls = []

    def counted(x):
        calls.append(x)
        return typed(x)

    ours = tl.LevyProcess(counted)
    made = len(calls)
    for t in (1 / 252, 1):
        theirs = tl.LevyProcess(meant).marginal(t)
        x = theirs.ppf([0.001, 0.1, 0.5, 0.9, 0.999])
        assert ours.marginal(t).cdf(x) == pytest.approx(theirs.cdf(x), abs=1e-6)
    assert len(calls) == made < 40_000


# By plain quadrature of each closed characteristic function.
def test_the_usual_formulas_give_the_known_values():
    student = tl.LevyProcess(lambda x: 3 * stats.t.pdf(x, 3, scale=0.05), sigma=0.2)
    assert student.marginal().cdf(0.3) == pytest.approx(0.8950239474, abs=1e-9)
    a, b = -0.2 / 0.0144, math.sqrt(0.04 + 0.072) / 0.0144
    for density, expected in [
        (lambda x: 5 / np.pi * np.exp(-2 * x) * special.k1(10 * abs(x)) / abs(x), 0.4831350891),
        (lambda x: np.exp(a * x) * np.exp(-b * abs(x)) / (0.4 * abs(x)), 0.4234747975),
    ]:
        marginal = tl.LevyProcess(density).marginal()
        assert marginal.cdf(marginal.mean()) == pytest.approx(expected, abs=1e-9)


def test_a_pole_keeps_its_mass_and_its_place():
    marginal = tl.LevyProcess(lambda x: 3 * stats.beta.pdf(x, 0.5, 0.5), sigma=0.2).marginal()
    assert marginal.var() == pytest.approx(0.04 + 3 * 3 / 8, rel=1e-9)

    def integrand(z):  # Gil-Pelaez, at the mean; the arcsine law has a Bessel function as its cf
        jumps = np.exp(0.5j * z) * special.j0(z / 2) - 1 - 0.5j * z
        return np.exp(3 * jumps - 0.02 * z * z).imag / z

    expected = 0.5 - integrate.quad(integrand, 0, 50, limit=200)[0] / np.pi
    assert marginal.cdf(marginal.mean()) == pytest.approx(expected, abs=1e-8)


def test_finitely_many_jumps_and_no_gaussian_part_leave_an_atom():
    marginal = tl.LevyProcess(lambda x: 2 * stats.norm.pdf(x)).marginal()
    n = np.arange(1, 40)
    assert marginal.pmf(0) == pytest.approx(math.exp(-2))
    assert marginal.sf(1) == pytest.approx(stats.poisson.pmf(n, 2) @ stats.norm.sf(n**-0.5))


SHAPES = {
    "lognorm": [(0.05,), (2.5,)],
    "pareto": [(0.7,), (30,)],
    "genpareto": [(0.3,), (-0.4,), (-2,)],
    "lomax": [(3,)],
    "weibull_min": [(0.3,), (20,)],
    "gamma": [(0.05,), (500,)],
    "beta": [(0.2, 0.1), (300, 200)],
    "uniform": [()],
    "triang": [(0.3,)],
    "t": [(1.5,), (200,)],
    "cauchy": [()],
    "laplace": [()],
    "norm": [()],
    "invgauss": [(0.1,)],
    "fisk": [(0.8,), (25,)],
    "burr": [(10.5, 4.3)],
    "truncnorm": [(-1, 2)],
    "genextreme": [(-0.3,)],
    "cosine": [()],
}


@pytest.mark.parametrize(
    ("loc", "scale"),
    [
        (2.5e5, 1.3e6),
        pytest.param(0, 1e6, marks=pytest.mark.slow),
        pytest.param(-1.1e-3, 1e-3, marks=pytest.mark.slow),
        pytest.param(1e6, 3e3, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize(
    ("name", "shape"), [(k, s) for k, shapes in SHAPES.items() for s in shapes]
)
def test_a_pdf_of_scipy_gives_its_masses(name, shape, loc, scale):
    distribution = getattr(stats, name)(*shape, loc=loc, scale=scale)
    measures = UserFunction.of("pdf", distribution.pdf).measures()
    assert sum(measure.moment(0) for measure in measures.values()) == pytest.approx(1, abs=1e-8)
    x = distribution.ppf(0.6)
    if x > 0 and not np.isclose(x, loc, rtol=1e-6):  # that near a pole, its mass is spread
        assert measures[1].moment(0, x) == pytest.approx(0.4, abs=1e-7)


@pytest.mark.parametrize("jumps", [stats.norm(1000, 0.01), stats.uniform(5, 0.001)])
def test_a_distribution_is_found_however_narrow(jumps):
    (measure,) = UserFunction.of("pdf", jumps.pdf).measures().values()
    assert [measure.moment(0), measure.moment(1)] == pytest.approx([1, jumps.mean()], rel=1e-9)


@pytest.mark.parametrize(
    ("density", "mass"),
    [
        (lambda x: np.exp(-abs(x)) + ((x > 3) & (x < 3.03)), 2.03),
        (lambda x: np.exp(-abs(x)) * ((x < 3) | (x > 3.03)), 2 - math.exp(-3) + math.exp(-3.03)),
        (lambda x: 1000 * np.exp(-1000 * abs(x)) + stats.norm.pdf(x, 3, 0.001), 3),
        (lambda x: 1 - np.tanh(abs(x)) + stats.norm.pdf(x, 100, 0.1), 1 + 2 * math.log(2)),
        (lambda x: np.where(abs(x) < 1, 1 + np.cos(np.pi * x), 0), 2),
        (lambda x: np.where(abs(x) < 1, 1000 - 3000 * x * x + 2000 * abs(x) ** 3, 0), 1000),
        (lambda x: np.sin(x) ** 2 * np.exp(-abs(x)), 0.8),
    ],
    ids=["bump", "notch", "past a gap", "past noise", "a soft end", "an end in noise", "zeros"],
)
def test_nothing_is_taken_for_the_end_of_a_function_that_goes_on(density, mass):
    measures = UserFunction.of("f", density).measures().values()
    assert sum(measure.moment(0) for measure in measures) == pytest.approx(mass, rel=1e-10)


@pytest.mark.parametrize(
    ("alpha", "typed", "meant"),
    [
        (0.5, lambda x: (1 - np.exp(-abs(x))) / abs(x), lambda x: special.exprel(-abs(x))),
        (0.5, lambda x: abs(x) / (np.exp(abs(x)) - 1), lambda x: 1 / special.exprel(abs(x))),
        (
            1.5,
            lambda x: 2 * (1 - np.cos(x)) / x**2 * (abs(x) < 3),
            lambda x: np.sinc(x / 2 / np.pi) ** 2 * (abs(x) < 3),
        ),
        (1.8, lambda x: x / math.sinh(x), lambda x: np.exp(-abs(x)) / special.exprel(-2 * abs(x))),
    ],
)
def test_a_g_that_cancels_where_it_nears_one_removes_the_right_jumps(alpha, typed, meant):
    ours, theirs = (tl.temper(tl.Stable(alpha, 1, 1), g) for g in (typed, meant))
    assert ours.eta == pytest.approx(theirs.eta, rel=1e-7)


@pytest.mark.parametrize(
    "rosinski",
    [lambda y: (y > 0) * (y < 1) * y**-0.3, lambda y: math.pow(y, -0.3) if 0 < y < 1 else 0],
)
def test_a_rosinski_density_is_read_in_the_same_way(rosinski):
    eta = math.gamma(0.5) / 0.5 / 0.7  # Proposition 2
    assert tl.PTemperedStable(0.5, 1, rosinski).eta == pytest.approx(eta, rel=1e-12)


@pytest.mark.parametrize("factor", [lambda u: 2 + np.sin(3 * u), lambda u: 1 + u * u])
def test_a_heavy_tail_with_a_slow_factor_stays_heavy(factor):
    process = tl.LevyProcess(lambda x: factor(np.log(abs(x))) / (1 + abs(x)) ** 2.9)
    assert process.marginal().var() == np.inf


def test_a_process_gives_its_density_as_it_was_read():
    process = tl.LevyProcess(functions.MASKED["a power"][0])
    assert process.levy_density([-1000.0, -1.0, 1.0]).tolist() == [0, 0, np.exp(-1)]
    process = tl.LevyProcess(lambda x: (1 - np.exp(-abs(x))) / abs(x) ** 2.5)
    assert process.levy_density(1e-20) == pytest.approx(1e30, rel=1e-9)


def test_a_copy_is_equal_and_probes_nothing():
    function = UserFunction.of("f", functions.SCALAR["if"][0])
    copy = pickle.loads(pickle.dumps(function))
    assert (copy, copy.fingerprint) == (function, function.fingerprint)
    assert UserFunction.of("f", function) is function


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda x: float("one"), ValueError, "could not convert"),
        (interpolate.interp1d([-0.3, 0.3], [1, 2]), ValueError, "from x = 0.3 on.*interpolation"),
        (lambda x: [x, x], TypeError, "one number for each x"),
        (lambda x: np.random.default_rng(1).random(np.shape(x)), ValueError, "noisy"),
        (lambda x: np.exp(-abs(x)).astype("float32"), ValueError, "float64"),
        (lambda x: np.sqrt(1 - x * x), ValueError, "nan; choose a side or a range"),
    ],
)
def test_a_function_with_a_fault_is_refused_with_it(function, error, message):
    with pytest.raises(error, match=message):
        UserFunction.of("f", function)
