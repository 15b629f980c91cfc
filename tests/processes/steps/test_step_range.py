"""A sampler for a range of lengths draws what the sampler of each length does."""

import math

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes import build_range_sampler, build_sampler
from tlevy_dask.processes.steps.step_range import StepRange
from tlevy_dask.samplers.stream import Stream

STREAM, PATHS = Stream.from_seed(7), 4000
CGMY = tl.CGMY(1, 5, 9, 0.5)
WIDE, PANEL, NARROW = (1e-7, 9.0), (0.004, 0.06), (0.01, 0.03)

# Each is a function, since a user's own law takes time to make.
QUICK = {
    "stable": lambda: (tl.Stable(1.5, 1, 0.3, 0.2), WIDE, "auto"),
    "brownian": lambda: (tl.BrownianMotion(0.3, 0.1), WIDE, "auto"),
    "tilted in pieces": lambda: (CGMY, (1e-7, 1.0), "rejection"),
    "inversion": lambda: (tl.CGMY(1, 5, 10, 1.5), PANEL, "auto"),
    "lattice": lambda: (tl.CompoundPoisson(3, 0.1), (1e-7, 1.0), "auto"),
}
SLOW = {
    "stable at alpha 1": lambda: (tl.Stable(1, 1, 0.3, 0.2), WIDE, "auto"),
    "gamma": lambda: (tl.CGMY(2, 5, 9, 0, shift=0.1), WIDE, "auto"),
    "inverse gaussian": lambda: (tl.NormalInverseGaussian(5, 1, 1), WIDE, "auto"),
    "both methods": lambda: (CGMY, (1e-3, 0.5), "auto"),
    "the paper's law in pieces": lambda: (tl.PowerTemperedStable(0.75, 1), (0.1, 9), "rejection"),
    "one side": lambda: (tl.RapidlyDecreasingTemperedStable(0.6, 1, 0, 2, 3), NARROW, "auto"),
    "skewed original": lambda: (
        tl.RapidlyDecreasingTemperedStable(0.9, 1, 0.3, 2, 3),
        (1e-5, 2e-5),
        "auto",
    ),
    "original beyond floats": lambda: (tl.Tweedie(0.02, 1, 1), (1.8e-7, 2e-6), "auto"),
    "spike": lambda: (tl.VarianceGamma(0.12, 0.3, -0.14), (1e-5, 2e-4), "auto"),
    "trough": lambda: (tl.Kou(0.16, 1, 0.4, 10, 5), PANEL, "auto"),
    "atom": lambda: (tl.CompoundPoisson(3, stats.norm(0.1, 1)), PANEL, "auto"),
    "own original": lambda: (tl.temper(CGMY, lambda x: np.exp(-x * x)), (0.01, 0.02), "auto"),
    "clock in R^2": lambda: (tl.RelativisticStable(1, 2, 2), (0.1, 3), "auto"),
    "radial": lambda: (
        tl.temper(tl.IsotropicStable(1.2, 2), lambda r: np.exp(-r * r)),
        NARROW,
        "auto",
    ),
    "factors": lambda: (
        tl.FactorProcess([[1, 0.5], [0, 2]], [tl.Stable(1.5, 1, 0.5), tl.BrownianMotion()]),
        WIDE,
        "auto",
    ),
    "sum in R^2": lambda: (tl.IsotropicStable(1.2, 2) - tl.IsotropicStable(0.7, 2), WIDE, "auto"),
}
CASES = [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]


def draw(sampler, lengths, paths=PATHS):
    out, proposals = np.empty((paths, len(lengths), *sampler.shape)), np.zeros(paths, np.int64)
    sampler.fill(out, proposals, STREAM, 3, 11, lengths)
    return out, proposals


@pytest.mark.parametrize("name", CASES)
def test_a_range_draws_what_each_length_does_alone(name):
    process, ends, method = (QUICK | SLOW)[name]()
    sampler, lengths = build_range_sampler(process, *ends, method), np.geomspace(*ends, 4)
    found, proposals = draw(sampler, lengths)
    costs = np.broadcast_arrays(*sampler.costs(lengths), lengths)
    for j, t in enumerate(lengths):
        alone, expected = build_sampler(process, t, method), np.empty((PATHS, 1, *sampler.shape))
        alone.fill(expected, taken := np.zeros(PATHS, np.int64), STREAM, 3, 11 + j)
        proposals -= taken
        assert (costs[1][j], costs[2][j]) == pytest.approx(
            (alone.acceptances, alone.expected_proposals)
        )
        if alone.method == "inversion" and not sampler.shape:
            # Two grids agree in probability, to within their errors. Floats end in a spike.
            law = process.marginal(t)
            ours, theirs = (x * (abs(x) > 1e-280) for x in (found[:, j], expected[:, 0]))
            gaps = law.cdf(ours) - law.cdf(theirs)
            assert abs(gaps).max() <= sampler.tv_error + alone.tv_error
        else:
            width = np.median(abs(expected))
            np.testing.assert_allclose(found[:, j], expected[:, 0], rtol=1e-7, atol=1e-7 * width)
    assert not proposals.any()


def test_the_error_between_the_nodes_is_under_the_one_that_is_stated():
    """Against SciPy's normal inverse Gaussian density, by the slope of the quantiles."""
    sampler = build_range_sampler(tl.NormalInverseGaussian(5, 1, 1), 0.07, 1, "inversion", 1e-6)
    lengths, (nodes, weights) = np.geomspace(0.07, 1, 23), np.polynomial.legendre.leggauss(12)
    u = np.linspace(1e-3, 1 - 1e-3, 200)
    x = sampler.quantiles(np.repeat(u[:, None], len(lengths), 1), lengths)[..., None]
    t, half = lengths[:, None], np.diff(x, axis=0) / 2
    density = stats.norminvgauss.pdf(x[:-1] + half * (nodes + 1), 5 * t, t, scale=t)
    masses = (density * half * weights).sum(axis=-1)
    variation = abs(masses - np.diff(u)[:, None]).sum(axis=0) / 2
    assert sampler.tv_error / 1e3 < variation.max() < sampler.tv_error <= 1e-6


def test_atoms_stay_exact():
    lengths = np.geomspace(1e-3, 1, 50)
    sampler = build_range_sampler(tl.CompoundPoisson(3, 0.25), 1e-3, 1)
    u = np.random.default_rng(0).random((2000, 50))
    np.testing.assert_array_equal(
        sampler.quantiles(u, lengths), 0.25 * stats.poisson.ppf(u, 3 * lengths)
    )


def test_the_panels_do_not_depend_on_the_range():
    process, lengths = tl.CompoundPoisson(3, 0.25), np.geomspace(0.01, 0.02, 40)
    narrow, wide = (build_range_sampler(process, *ends) for ends in ((0.01, 0.02), (1e-5, 1)))
    panel = np.flatnonzero(wide.surface.cuts == narrow.surface.cuts[0]).item()
    assert wide.surface.cuts[panel + 1] == narrow.surface.cuts[1]
    np.testing.assert_array_equal(draw(narrow, lengths)[0], draw(wide, lengths)[0])


def test_a_range_is_divided_at_the_very_float_where_a_rule_changes():
    short, long = StepRange(1e-9, 1e9).split(lambda t: 3 * t <= 2)
    cut, after = short.longest, long.shortest
    assert 3 * cut <= 2 < 3 * after
    assert after == math.nextafter(cut, 1)


def test_a_tolerance_out_of_reach_is_refused():
    with pytest.raises(AccuracyError, match=r"step lengths .* but tol=1e-18"):
        build_range_sampler(tl.CompoundPoisson(3, 0.25), 0.01, 0.02, tol=1e-18)
