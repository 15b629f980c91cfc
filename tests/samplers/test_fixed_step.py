"""What `Sampler.fill` promises, for every sampler of one step length."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from tests.samplers.examples import SAMPLERS, draw
from tests.statistics import assert_follows, assert_independent
from tlevy_dask.kernels.exponential import ExponentialConstants
from tlevy_dask.samplers.fixed_step import draw_at
from tlevy_dask.samplers.stream import MAX_PATHS, MAX_STEPS, Stream


@pytest.fixture(params=SAMPLERS)
def sampler(request):
    return SAMPLERS[request.param]


def first_component(block):
    return block.reshape(*block.shape[:2], -1)[..., 0]


def test_increments_and_proposals_do_not_depend_on_the_block(sampler):
    whole, counts = draw(sampler, 37, 1103)
    assert np.isfinite(whole).all()
    total = np.zeros_like(counts)
    for rows in np.split(np.arange(37), [1, 12]):
        for columns in np.split(np.arange(1103), [1, 4, 21]):
            part, some = draw(
                sampler, len(rows), len(columns), first_path=rows[0], steps=columns[0]
            )
            np.testing.assert_array_equal(part, whole[np.ix_(rows, columns)])
            total[rows] += some
    np.testing.assert_array_equal(total, counts)


def test_the_end_of_a_long_path_can_be_drawn_alone(sampler):
    np.testing.assert_array_equal(
        draw(sampler, 2, 70_001)[0][1, -5:], draw(sampler, 1, 5, first_path=1, steps=69_996)[0][0]
    )


def test_draws_without_proposals_are_the_same(sampler):
    np.testing.assert_array_equal(
        sampler.draw(Stream.from_seed(0), 70_001, 2), draw(sampler, 70_001, 2)[0]
    )


def test_listed_steps_give_the_same_columns(sampler):
    steps = np.random.default_rng(0).integers(40_000, size=35_000)
    whole = draw(sampler, 2, 40_000)[0]
    np.testing.assert_array_equal(draw(sampler, 2, len(steps), steps=steps)[0], whole[:, steps])


def test_no_bit_of_a_path_or_a_step_is_lost(sampler):
    indices = [0, *(2**k for k in range(48)), MAX_STEPS - 1]
    steps = np.array(indices)
    blocks = [draw(sampler, 1, len(steps), first_path=path, steps=steps)[0] for path in indices]
    assert len(np.unique(first_component(np.concatenate(blocks)))) == len(indices) ** 2


def test_proposals_are_added_to_what_is_there(sampler):
    out, counts = draw(sampler, 5, 7)
    again = counts.copy()
    sampler.fill(out, again, Stream.from_seed(0), 0, 0)
    np.testing.assert_array_equal(again, 2 * counts)
    assert (counts >= 7 * sampler.acceptances).all()
    assert counts.any() == (sampler.method == "rejection")


@pytest.mark.parametrize("size", [(0, 3), (3, 0), (0, 0)])
def test_an_empty_block_takes_no_proposals(sampler, size):
    assert not draw(sampler, *size)[1].any()


def test_a_pickle_draws_the_same_and_holds_no_derived_table(sampler):
    expected = draw(sampler, 9, 9)[0]
    data = pickle.dumps(sampler)
    assert len(data) < 3000
    np.testing.assert_array_equal(draw(pickle.loads(data), 9, 9)[0], expected)


def test_threads_do_not_disturb_each_other(sampler):
    def block(seed):
        return draw(sampler, 50, 1000, seed=seed)[0]

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(block, range(8))), [*map(block, range(8))])


@pytest.mark.parametrize("name", ["stable", "inversion", "rejection"])
def test_increments_are_independent_across_paths_steps_seeds_and_children(name):
    # 27 checks in all, each with a false-alarm rate of 1e-6.
    def block(**where):
        return draw(SAMPLERS[name], 600, 600, **where)[0]

    base, stream = block(), Stream.from_seed(0)
    assert_independent(base[::2], base[1::2])
    assert_independent(base[:, ::2], base[:, 1::2])
    above = np.triu_indices(600, 1)
    assert_independent(base[above], base.T[above])
    assert_independent(base, block(first_path=2**32))
    assert_independent(base, block(steps=2**32))
    assert_independent(base, block(seed=1))
    assert_independent(base, block(seed=2**64))
    assert_independent(base, block(stream=stream.child(0)))
    assert_independent(block(stream=stream.child(0)), block(stream=stream.child(1)))


def test_the_check_of_independence_sees_a_slight_dependence():
    x, y = np.random.default_rng(0).normal(size=(2, 360_000))
    for dependent in (y + 0.02 * x, y * (1 + 0.1 * abs(x))):
        with pytest.raises(AssertionError):
            assert_independent(x, dependent)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"out": np.empty((3, 8))[:, ::2]}, "C-contiguous"),
        ({"out": np.empty((3, 4), np.float32)}, "float64"),
        ({"out": np.empty((3, 4, 7))}, "shape"),
        ({"proposals": np.zeros(2, np.int64)}, "proposals"),
        ({"first_path": -1}, "paths must lie"),
        ({"first_path": MAX_PATHS - 2}, "paths must lie"),
        ({"steps": MAX_STEPS - 3}, "steps must lie"),
        ({"steps": np.array([0, 1, 2, MAX_STEPS])}, "steps must lie"),
        ({"steps": np.arange(3)}, "steps must have shape"),
    ],
)
def test_a_block_that_a_kernel_would_overrun_is_refused(change, message):
    arguments = {
        "out": np.empty((3, 4)),
        "proposals": np.zeros(3, np.int64),
        "first_path": 0,
        "steps": 0,
    }
    with pytest.raises(ValueError, match=message):
        SAMPLERS["rejection"].fill(stream=Stream.from_seed(0), **arguments | change)


def test_scattered_cells_draw_what_a_block_does():
    sampler, stream = SAMPLERS["inversion"], Stream.from_seed(0)
    paths, steps = np.random.default_rng(0).integers(50, size=(2, 3000))
    block = draw(sampler, 50, 50)[0]
    np.testing.assert_array_equal(
        draw_at(sampler.constants, stream, paths, steps, 0), block[paths, steps]
    )


def test_the_numbered_draws_of_one_cell_are_independent():
    stream, numbers = Stream.from_seed(0), np.arange(200_000)
    draws = draw_at(ExponentialConstants(), stream, 3, 4, numbers)
    assert_independent(draws[::2], draws[1::2])
    assert_follows(draws, stats.expon())
