import numpy as np
import pytest

import tlevy_dask as tl

TWEEDIE = tl.Tweedie(0.5, 1.0, 1.0)
PLANE = tl.FactorProcess([[1.0, 0.5], [0.0, 2.0]], [TWEEDIE, TWEEDIE])


@pytest.mark.parametrize("process", [TWEEDIE, PLANE], ids=["line", "plane"])
@pytest.mark.parametrize(
    ("size", "chunks"),
    [
        ((), "auto"),
        (1e2, 7),
        (100, {"path": 33}),
        ([11, 13], (4, 5)),
        ((5, 6, 7), 4),
        (np.array([5, 6, 7]), {1: 4}),
    ],
    ids=str,
)
def test_a_sample_is_what_the_marginal_draws(process, size, chunks):
    lazy = tl.sample(process, size, t=0.3, seed=9, chunks=chunks)
    expected = process.marginal(0.3).rvs(size, random_state=9)
    assert lazy.shape == np.shape(expected)
    np.testing.assert_array_equal(lazy.compute(), expected)


def test_a_sample_of_two_axes_is_the_increments_of_a_simulation():
    ds = tl.simulate(TWEEDIE, n_paths=5, n_steps=8, dt=0.3, seed=9)
    np.testing.assert_array_equal(tl.sample(TWEEDIE, (5, 8), t=0.3, seed=9), ds.increment)


def test_two_hundred_draws_begin_with_the_twenty():
    few, many = (tl.sample(TWEEDIE, size, seed=1) for size in (20, 200))
    np.testing.assert_array_equal(few, many[:20])


@pytest.mark.parametrize("size", [10**12, (10**6, 10**6), (2, 5 * 10**11)], ids=str)
def test_a_huge_sample_is_lazy_and_in_small_chunks(size, no_compute):
    draws = tl.sample(TWEEDIE, size, t=0.3, seed=1)
    assert draws.size == 10**12
    assert 10e6 < np.prod(draws.chunksize) * 8 < 70e6


def test_workers_draw_the_same_sample(client):
    draws = tl.sample(TWEEDIE, 1000, t=0.3, seed=1, chunks=77).compute()
    np.testing.assert_array_equal(draws, TWEEDIE.marginal(0.3).rvs(1000, random_state=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": -1}, "size must be at least"),
        ({"size": (3, 1.5)}, "size must be a whole number"),
        ({"size": (10**9, 10**9)}, "draws at most"),
        ({"t": 0}, "t must be positive"),
        ({"chunks": (2, 2)}, "one length for each axis"),
        ({"chunks": {"time": 2}}, "may name the axes"),
        ({"size": 1e10, "chunks": -1}, "A chunk may take"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        tl.sample(TWEEDIE, **{"size": 10} | change)
