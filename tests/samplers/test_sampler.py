"""The one interface, used in the same way for every kind of sampler."""

import numpy as np
import pytest

import tlevy_dask as tl
from tests.statistics import assert_mean
from tlevy_dask.processes import build_qmc_sampler, build_range_sampler, build_sampler
from tlevy_dask.samplers.linear import LinearRange, LinearSampler
from tlevy_dask.samplers.normal import NormalRange, NormalSampler
from tlevy_dask.samplers.qmc.composites import QmcLinear
from tlevy_dask.samplers.qmc.points import CoordinateStream, UnitCubePoints
from tlevy_dask.samplers.stream import Stream

PATHS, LENGTHS, STREAM = range(5, 20_005), np.full(3, 0.25), Stream.from_seed(1)
# The components are X + Y and 2 Y, for Brownian motions X and Y with the drifts 1 and -3.
PROCESS = tl.FactorProcess([[1, 1], [0, 2]], [tl.BrownianMotion(2, 1), tl.BrownianMotion(1, -3)])


def fixed_step():
    return build_sampler(PROCESS, 0.25), STREAM


def step_range():
    return build_range_sampler(PROCESS, 0.1, 1), STREAM


def quasi_random():
    sampler = build_qmc_sampler(PROCESS, LENGTHS, None, True)
    return sampler, CoordinateStream(UnitCubePoints.of(STREAM, 6), PATHS, 0, 2)


def fill(sampler, stream, first_path=PATHS.start, steps=0):
    out, proposals = np.empty((len(PATHS), 3, *sampler.shape)), np.zeros(len(PATHS), np.int64)
    assert sampler.fill(out, proposals, stream, first_path, steps, LENGTHS) is None
    return out


@pytest.mark.parametrize("kind", [fixed_step, step_range, quasi_random])
def test_every_kind_fills_a_block_with_the_law_of_the_process(kind):
    sampler, stream = kind()
    x = fill(sampler, stream)
    assert_mean(x[..., 0], -0.5, 1.25)
    assert_mean(x[..., 1], -1.5, 1.0)
    # For normal variables, the product's variance is that of the one times that of the other, plus
    # the square of their covariance.
    assert_mean((x[..., 0] + 0.5) * (x[..., 1] + 1.5), 0.5, 1.5)
    assert sampler.tv_error < 1e-9
    assert not np.any(sampler.costs(LENGTHS).proposals)


def test_a_range_sampler_draws_listed_steps():
    steps = np.array([2, 0, 1])
    np.testing.assert_array_equal(fill(*step_range(), steps=steps), fill(*step_range())[:, steps])


@pytest.mark.parametrize("where", [{"first_path": 0}, {"steps": 1}, {"steps": np.arange(3)}])
def test_points_refuse_a_block_that_is_not_their_whole_paths(where):
    with pytest.raises(ValueError, match="whole paths"):
        fill(*quasi_random(), **where)


@pytest.mark.parametrize(
    ("composite", "part"),
    [
        (LinearSampler, NormalRange(0, 1)),
        (LinearRange, NormalSampler(0, 1)),
        (QmcLinear, NormalRange(0, 1)),
    ],
)
def test_a_composite_refuses_a_part_of_another_kind(composite, part):
    with pytest.raises(TypeError, match="parts must be"):
        composite((part,), np.ones(1), 0.0)
