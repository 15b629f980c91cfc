"""The contract, the stored form and the bits of samplers for a range of lengths.

The surfaces here are made of exact fractions, so the pinned draws hold on every machine. Never
change one to get a test to pass: raise STREAM_VERSION if draws have to change.
"""

import copy
import hashlib
import json

import numpy as np
import pytest

from tests.samplers import examples
from tlevy_dask.piecewise.surface import Surface
from tlevy_dask.samplers.extremes import (
    BrownianExtremeSampler,
    ExtremeSampler,
    StickBreakingSampler,
)
from tlevy_dask.samplers.gamma import GammaRange
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianRange
from tlevy_dask.samplers.jumps import JumpsRange
from tlevy_dask.samplers.linear import LinearRange
from tlevy_dask.samplers.mixture import NormalMixtureRange
from tlevy_dask.samplers.normal import NormalRange
from tlevy_dask.samplers.quantile import QuantileRange, QuantileSampler
from tlevy_dask.samplers.rejection import RejectionRange
from tlevy_dask.samplers.spherical import SphericalRange
from tlevy_dask.samplers.split import SplitRange
from tlevy_dask.samplers.stable import StableRange, StableSampler
from tlevy_dask.samplers.state import RANGE_KINDS, from_state, to_state
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.samplers.tilted import TiltedRange

LENGTHS = (1 + np.arange(70) * 37 % 70) / 32
EDGES = np.array([-8.0, -1.0, 0.25, 8.0])


def surface(kinds, scalars, heights):
    """Two panels, whose sheets run straight between ``heights`` and grow by a share with tau."""
    rows = np.zeros((2, 3, 2, 8))
    rows[:, :, 0, 0], rows[:, :, 0, 1] = np.array(heights)[:, :-1], np.diff(heights)
    rows[:, :, 1] = rows[:, :, 0] / 16
    own = np.zeros((2, 2, 8))
    own[:, 0, : len(scalars)] = scalars
    pieces = np.tile(np.column_stack([EDGES[:-1], EDGES[1:], 0 * EDGES[1:]]), (4, 1))
    coefficients = np.repeat(rows, 2, axis=0).reshape(12, 2, 8)
    return Surface(
        np.array([-4.0, -1, 1]), np.array(kinds), own, np.full(4, 3.0), pieces, coefficients, 1e-9
    )


LOGS, TAILS, RATIOS = [-6, -1, 0.5, 3], [0.4375, 0.25, 0.125, 0], [0.875, 0.75, 0.5, 0.125]
QUANTILES = QuantileRange(surface([0.0, 0], [0.5, -1, 0.25, -1, -2, -0.5], [LOGS, LOGS]))
RATIO = surface([0.0, 0], [0.25, 1], [RATIOS, RATIOS])
CAUCHY = StableRange(StableSampler(1, 0.5, 1, 0.25), -0.5, 0.125)
CLOCK = StableRange(StableSampler(0.5, 1, 1, 0), -2.0, 0.0)
NORMAL = NormalRange(0.5, 2.0)

SAMPLERS = {
    "stable": CLOCK,
    "stable at alpha 1": CAUCHY,
    "gamma": GammaRange(2.0, 3.0),
    "inverse gaussian": InverseGaussianRange(2.0, 3.0),
    "quantiles": QUANTILES,
    "tails": QuantileRange(surface([0.0, 1], [0.5, -1, 0, -1, -2, -0.5], [LOGS, TAILS])),
    "tilted": TiltedRange(2.0, CLOCK, 4.0),
    "rejection": RejectionRange(2.0, CAUCHY, RATIO, 1e-9),
    "rejection from quantiles": RejectionRange(2.0, QUANTILES, RATIO, 1e-9),
    "radial": RejectionRange(2.0, NormalMixtureRange(CLOCK, 0, np.eye(2), 0), RATIO, 1e-9),
    "linear in R^3": LinearRange((NORMAL, CAUCHY), np.arange(6.0).reshape(3, 2), np.ones(3)),
    "spherical": SphericalRange(CLOCK, 2),
    "split": SplitRange(0.5, NORMAL, QUANTILES),
    "jumps": JumpsRange(2.0, QuantileSampler(examples.QUANTILES), 1e-9),
    "bridge": BrownianExtremeSampler(NORMAL, 2.0),
    "sticks": StickBreakingSampler(CAUCHY, -4, np.array([1, 2, 4]) / 4096, 1e-6),
}
PINNED = {
    "jumps": "1ddebcecec5b8aea",
    "stable": "e0ef7e9cbcb6918f",
    "stable at alpha 1": "c15782253908b6b7",
    "gamma": "34b9523350ce6b50",
    "inverse gaussian": "73bcd82b2e171456",
    "quantiles": "a1d12ebdaa1028ad",
    "tails": "d51d9d8fe4d1efde",
    "tilted": "b2e12f113fdb4079",
    "rejection": "1ab1b0b4cc059bca",
    "rejection from quantiles": "5d0a41ce020410cb",
    "radial": "0d9628dee8f926b8",
    "linear in R^3": "83ed161ec28d1fb0",
    "spherical": "8e25f8e103eb54de",
    "split": "ae8fa2d84ce96c7c",
    "bridge": "78b3ebcf1a19c4dc",
    "sticks": "ad5be88ec71b3d5e",
}
# Each has a loop of its own, which takes seconds to compile.
SLOW = "gamma", "inverse gaussian", "rejection from quantiles", "radial"
each = pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in SAMPLERS]
)


def draw(sampler, paths=range(9), steps=range(70)):
    out = np.empty((len(paths), len(steps), *sampler.shape))
    proposals = np.zeros(len(paths), np.int64)
    where = Stream.from_seed(42), 2**40 + paths.start, 2**33 + steps.start, LENGTHS[steps]
    if isinstance(sampler, ExtremeSampler):
        excess = sampler.fill(out, proposals, *where)
        return np.stack([out, excess], axis=-1), proposals
    sampler.fill(out, proposals, *where)
    return out, proposals


def fingerprint(sampler):
    out, proposals = draw(sampler)
    return hashlib.sha256(
        out.astype("<f8").tobytes() + proposals.astype("<i8").tobytes()
    ).hexdigest()[:16]


@each
def test_a_stored_sampler_gives_the_pinned_draws(name):
    state, arrays = to_state(SAMPLERS[name])
    loaded = from_state(json.loads(json.dumps(state, allow_nan=False)), arrays)
    assert fingerprint(loaded) == PINNED[name]


def test_the_examples_cover_every_kind():
    nodes = [node for sampler in SAMPLERS.values() for node in to_state(sampler)[0]["nodes"]]
    assert {node["kind"] for node in nodes} == {
        *RANGE_KINDS,
        "stable",
        "inversion",
        "quantile_grid",
        "grid",
    }


@each
def test_a_draw_does_not_depend_on_its_block(name):
    whole, proposals = draw(SAMPLERS[name], range(41))
    for paths in (range(1), range(1, 4), range(4, 41)):
        parts = [draw(SAMPLERS[name], paths, x) for x in (range(1), range(1, 9), range(9, 70))]
        np.testing.assert_array_equal(np.concatenate([x for x, _ in parts], 1), whole[paths])
        np.testing.assert_array_equal(sum(count for _, count in parts), proposals[paths])


def test_quantiles_at_given_uniforms_are_those_of_the_surface():
    """By the definition: the log distance from the centre, at the log odds of the mass within."""
    u, t = np.linspace(0.001, 0.999, 500), np.exp([-2.5, 0.5])
    lower, atom, upper = np.exp([-1, -2, -0.5]) / np.exp([-1, -2, -0.5]).sum()
    side = np.sign(np.clip(u, 1 - upper, 1) - (1 - upper)) - (u < lower)
    within = np.where(side > 0, (u - lower - atom) / (1 - u), (lower - u) / u)
    logs = np.interp(np.log(abs(within)), EDGES, LOGS)[:, None] * (1 + np.array([0, 0.5]) / 16)
    expected = 0.5 * t + np.exp(-1) * (0.25 + side[:, None] * np.exp(logs))
    np.testing.assert_allclose(QUANTILES.quantiles(np.c_[u, u], t), expected, atol=1e-12)


@pytest.mark.parametrize("field", ["cuts", "kinds", "scalars", "counts", "pieces", "coefficients"])
@pytest.mark.parametrize("damage", [lambda x: x[:-1], lambda x: x * np.nan, lambda x: x[None]])
def test_a_damaged_surface_is_refused(field, damage):
    state, arrays = copy.deepcopy(to_state(QUANTILES))
    name = state["nodes"][0][field]["array"]
    with pytest.raises(ValueError, match="damaged"):
        from_state(state, arrays | {name: damage(arrays[name])})
