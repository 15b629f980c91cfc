import itertools

import numpy as np
import pytest
from scipy import stats

from tests.kernels.formulas import compiled
from tests.samplers.examples import QUANTILES, draw, evaluate, fit
from tests.statistics import assert_follows
from tlevy_dask.densities.grids import SMALLEST_TAIL, QuantileGrid
from tlevy_dask.kernels.batch import BATCH_SIZE, thread_batch
from tlevy_dask.kernels.quantile import look_up, tail_and_guide_index
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.samplers.fixed_step import draw_at
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.stream import Stream


def quantiles(law, tails, cells, out):
    batch = thread_batch()
    for start in range(0, len(out), BATCH_SIZE):
        some = slice(start, start + BATCH_SIZE)
        look_up(law, *(np.resize(x[some], BATCH_SIZE) for x in (tails, cells)), BATCH_SIZE, batch)
        out[some] = batch["values"][: len(out[some])]


def test_draws_follow_a_skewed_law_in_both_tails():
    law, edges = stats.gumbel_r(), np.geomspace(SMALLEST_TAIL, 0.5, 300)
    grid = QuantileGrid(fit(law.ppf, edges, 7), fit(law.isf, edges, 7), 5.0, 0.0)
    assert_follows(draw(QuantileSampler(grid), 10**4, 10**3)[0], stats.gumbel_r(5))


@pytest.mark.parametrize(
    ("start", "stop", "crowd", "even_cells"),
    [(SMALLEST_TAIL, 0.5, 0.25, True), (1e-9, 0.4, 0.25, True), (1e-9, 1e-3, 1e-5, False)],
)
def test_the_guide_finds_the_piece_of_every_tail_probability(start, stop, crowd, even_cells):
    rng = np.random.default_rng(0)
    halves = []
    for degree in (7, 2):
        crowded = crowd + np.arange(40_000 if stop == 0.4 else 2000) * 2.0**-30
        spread = np.exp(rng.uniform(np.log(start), np.log(stop), 1000))
        edges = np.unique([start, stop, *crowded, *spread])
        halves.append(Grid(edges, rng.normal(size=(len(edges) - 1, degree + 1))))
    law = QuantileSampler(QuantileGrid(*halves, 0.0, 0.0)).constants
    assert bool(law.slope) == even_cells

    ks = np.concatenate([2 ** rng.uniform(0, 62.99, 20_000), crowded * 2.0**64]).astype(np.uint64)
    seams = np.arange(1, 2**16, 37, dtype=np.uint64) << np.uint64(47)  # of the even cells
    ks = np.concatenate([ks, seams, seams - np.uint64(2**11), np.array([0, 2**63 - 1], np.uint64)])
    split = compiled(lambda law, word: tail_and_guide_index(word, law[0]), float, np.int64)
    for side, half in enumerate(halves):
        tails, cells = split((law.slope,), ks | np.uint64(side << 63))
        values = np.empty_like(tails)
        quantiles(law, tails, cells, values)
        np.testing.assert_allclose(values, evaluate(half, tails), rtol=0, atol=1e-13)


@pytest.mark.parametrize("first_path", [0, 1, 2**40 + 1])
def test_every_way_to_fill_a_block_gives_the_same_draws_and_stays_inside_it(first_path):
    sampler, stream = QuantileSampler(QUANTILES), Stream.from_seed(0)
    sizes = [*itertools.product((1, 2, 1023, 1024, 1025), (1, 2, 63))]
    sizes += itertools.product((1, 2, 3), (64, 511, 512, 513, 1025))
    for paths, columns in sizes:
        memory = np.full((paths + 2, columns), np.nan)
        sampler.fill(memory[1:-1], np.zeros(paths, np.int64), stream, first_path, 7)
        cells = first_path + np.arange(paths)[:, None], 7 + np.arange(columns)
        np.testing.assert_array_equal(memory[1:-1], draw_at(sampler.constants, stream, *cells, 0))
        assert np.isnan(memory[[0, -1]]).all()


@pytest.mark.parametrize(
    ("edges", "coefficients", "message"),
    [
        ([0, 0.5], np.ones((2, 8)), "n \\+ 1 edges"),
        ([0.5], np.ones((0, 8)), "n \\+ 1 edges"),
        ([0, 0.5], np.ones((1, 9)), "at most 8"),
        ([0, 0.5, 0.5], np.ones((2, 8)), "increase strictly"),
        ([0, np.nan], np.ones((1, 8)), "finite"),
        ([0, 0.5], np.full((1, 8), np.inf), "finite"),
        ([0.1, 0.5], np.full((1, 8), 1e308), "finite"),
        ([5e-324, 1e-323, 0.5], np.ones((2, 8)), "probabilities"),
        ([0.1, 7], np.ones((1, 8)), "probabilities"),
    ],
)
def test_a_malformed_grid_is_refused(edges, coefficients, message):
    with pytest.raises(ValueError, match=message):
        QuantileSampler(QuantileGrid(QUANTILES.lower, Grid(np.array(edges), coefficients), 0, 0))
