"""Algorithm 1 where the answer has a closed form. Each check has a false-alarm rate of 1e-6."""

import dataclasses
import math
import sys
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from tests.samplers.examples import HUMP, SAMPLERS, draw, evaluate, fit
from tests.samplers.test_direct import InverseGaussian
from tests.statistics import assert_follows, assert_independent, assert_mean
from tlevy_dask.densities.grids import SMALLEST_TAIL, QuantileGrid
from tlevy_dask.kernels.acceptance import TiltTest, accept_or_reject
from tlevy_dask.kernels.batch import BATCH_SIZE, attempt, thread_batch
from tlevy_dask.kernels.jit import jit
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.samplers import fixed_step
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.rejection import RejectionSampler
from tlevy_dask.samplers.squeeze import grid_squeeze
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.tilted import TiltedSampler

CAUCHY = StableSampler(1, 0, 1, 0)
# The normal density is at most this many times Cauchy's.
BOUND = math.sqrt(2 * math.pi / math.e)
TO_NORMAL = fit(lambda y: stats.norm.pdf(y) / stats.cauchy.pdf(y) / BOUND, np.linspace(-12, 12, 97))
EDGES = np.geomspace(SMALLEST_TAIL, 0.5, 300)
CAUCHY_BY_INVERSION = QuantileSampler(
    QuantileGrid(
        fit(lambda u: -1 / np.tan(np.pi * u), EDGES, 7),
        fit(lambda u: 1 / np.tan(np.pi * u), EDGES, 7),
        0.0,
        0.0,
    )
)


@pytest.mark.parametrize(
    ("proposal", "pieces", "paths"),
    [(CAUCHY, 1, 10_000), (CAUCHY, 5, 1000), (CAUCHY_BY_INVERSION, 1, 3000)],
    ids=["one piece", "five pieces", "by inversion"],
)
def test_cauchy_proposals_become_normal_at_the_expected_cost(proposal, pieces, paths):
    sampler = RejectionSampler(proposal, TO_NORMAL, 3.0, pieces, math.log(BOUND), 0.0)
    x, proposals = draw(sampler, paths, 1000)
    assert_follows(x, stats.norm(3, math.sqrt(pieces)))
    assert sampler.expected_proposals == pytest.approx(pieces * BOUND)
    assert_mean(proposals, 1000 * pieces * BOUND, 1000 * pieces * BOUND * (BOUND - 1))


def test_the_number_of_proposals_is_geometric_and_says_nothing_of_the_draw():
    x, proposals = draw(RejectionSampler(CAUCHY, TO_NORMAL, 0, 1, math.log(BOUND), 0), 10**6)
    seen = np.bincount(np.minimum(proposals, 9))[1:]
    chances = -np.diff((1 - 1 / BOUND) ** np.arange(9), append=0)
    assert stats.chisquare(seen, chances * x.size).pvalue > 1e-6
    assert_independent(x, proposals + np.random.default_rng(0).random(x.size))


@pytest.mark.parametrize(("pieces", "paths"), [(1, 10_000), (7, 500)])
def test_tilted_levy_proposals_are_inverse_gaussian(pieces, paths):
    scale, lam = 0.3, 1.5
    eta_t = math.sqrt(2 * scale * lam)
    x, proposals = draw(TiltedSampler(0.5, scale, lam, pieces, eta_t), paths, 1000)
    assert_follows(x / (pieces * eta_t / (2 * lam)), InverseGaussian(pieces * eta_t))
    cost = 1000 * pieces * math.exp(eta_t)
    assert_mean(proposals, cost, cost * math.expm1(eta_t))


@pytest.mark.parametrize("pieces", [1, 3])
def test_a_proposal_that_overflows_is_rejected(pieces):
    proposal = StableSampler(0.005, 1, 1, 0)
    assert (draw(proposal, 1000)[0] == sys.float_info.max).any()
    step = Grid(np.array([0, 1, 2.0]), np.array([[1], [0.0]]))
    for sampler in (
        TiltedSampler(0.005, 1, 1, pieces, 1),
        RejectionSampler(proposal, step, 0, pieces, 1, 0),
    ):
        x = draw(sampler, 10**5)[0]
        assert 0 <= x.min() < x.max() < 100


def rough_grid(rng, centre, degree):
    """Thousands of pieces over 400 octaves of both signs, with a jump at every edge."""
    distances = 2 ** np.append(rng.uniform(-200, 200, 1000), rng.uniform(-8, 8, 100))
    edges = np.unique(centre + distances * rng.choice([-1, 1], len(distances)))
    coefficients = rng.normal(size=(len(edges) - 1, degree + 1)) * 0.1
    coefficients[:, 0] += 0.5
    return Grid(edges, coefficients)


def decide(ratio, y, u):
    batch, accepted = thread_batch(), []
    for start in range(0, len(y), BATCH_SIZE):
        n = len(y[start : start + BATCH_SIZE])
        batch["values"][:n], batch["uniforms"][:n] = y[start : start + n], u[start : start + n]
        accept_or_reject(ratio, batch, n)
        accepted += list(batch["accepted"][:n])
    return np.array(accepted, bool)


@pytest.mark.parametrize("degree", [0, 3, 15])
@pytest.mark.parametrize(("centre", "width"), [(0, 1), (0, 1e-70), (0, 0), (1e6, 1), (-3, 1e305)])
def test_the_squeeze_never_changes_a_decision(centre, width, degree):
    rng = np.random.default_rng(degree)
    grid = rough_grid(rng, centre, degree)
    ratio = grid_squeeze(grid, centre, width)
    cell_ends = ratio.bins.unit * np.outer(2.0 ** np.arange(6), 1 + np.arange(64) / 64).ravel()
    marks = np.concatenate(
        [grid.edges, *(centre + s * (cell_ends - ratio.bins.unit) for s in (-1, 1))]
    )
    inside = grid.edges[:-1] + rng.random((20, 1)) * np.diff(grid.edges)
    ends = [0.0, -0.0, sys.float_info.max, -sys.float_info.max]
    y = np.concatenate(
        [marks, np.nextafter(marks, np.inf), np.nextafter(marks, -np.inf), *inside, ends]
    )
    exact = evaluate(grid, y)
    y, exact = (values[(exact > 0) & (exact < 1)] for values in (y, exact))
    assert decide(ratio, y, exact - 1e-13).all()
    assert not decide(ratio, y, exact + 1e-13).any()


def test_the_squeeze_decides_nearly_every_proposal():
    ratio = grid_squeeze(TO_NORMAL, *CAUCHY.centre_and_width)
    # With a grid that accepts everything behind it, only the undecided can differ.
    y, u = draw(CAUCHY, 10**5)[0][:, 0], np.random.default_rng(0).random(10**5)
    always, never = (ratio._replace(coefficients=np.full((96, 1), p)) for p in (1.0, 0.0))
    assert 0 < np.mean(decide(always, y, u) != decide(never, y, u)) < 0.01


class Given(NamedTuple):
    """Proposes what is in the batch."""

    def propose(constants, batch, n, number, key):
        pass


@jit
def attempt_once(constants, batch):
    attempt(constants, batch, BATCH_SIZE, 0, 0)


@pytest.mark.parametrize(("shift", "accepted"), [(-1e-14, True), (1e-14, False)])
def test_the_squeeze_of_a_tilt_never_changes_a_decision(shift, accepted):
    batch, y = thread_batch(), np.geomspace(1e-13, 10, BATCH_SIZE)
    batch["values"][:BATCH_SIZE], batch["uniforms"][:BATCH_SIZE] = y, np.exp(-3 * y) * (1 + shift)
    attempt_once(TiltTest(Given(), 3.0), batch)
    np.testing.assert_array_equal(batch["accepted"][:BATCH_SIZE], accepted)


@pytest.mark.parametrize("name", ["gamma", "rejection", "rejection in pieces", "radial"])
def test_a_block_of_more_cells_than_one_call_takes_has_the_same_draws(name, monkeypatch):
    whole = draw(SAMPLERS[name], 40, 131, first_path=5, steps=9)
    monkeypatch.setattr(fixed_step, "MAX_CELLS", 1500)
    np.testing.assert_equal(draw(SAMPLERS[name], 40, 131, first_path=5, steps=9), whole)


def test_a_grid_that_accepts_nothing_is_an_error_and_not_a_hang():
    nothing = Grid(HUMP.edges, 0 * HUMP.coefficients)
    for name in ("rejection", "rejection in pieces", "radial"):
        with pytest.raises(RuntimeError, match="not accepted"):
            draw(dataclasses.replace(SAMPLERS[name], acceptance=nothing), 3, 3)


@pytest.mark.parametrize(
    "change",
    [{"pieces": 0}, {"eta_t": -1}, {"eta_t": 1e9}, {"pieces": 2**40}, {"grid_error": np.nan}],
)
def test_an_impossible_cost_is_refused(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        dataclasses.replace(SAMPLERS["rejection"], **change)
