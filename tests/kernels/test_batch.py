import numpy as np
import pytest

from tlevy_dask.kernels.batch import LANES, Block, locate, thread_batch
from tlevy_dask.kernels.intrinsics import zeros
from tlevy_dask.kernels.jit import jit


@pytest.mark.parametrize("columns", [1, 2, 3, 49, LANES - 1, LANES, 10**6 + 3, 2**47 - 1])
def test_lanes_find_their_path_and_step_in_blocks_of_any_width(columns):
    batch = thread_batch()
    for start in (0, 1, columns - 1, max(5 * columns - 700, 0)):
        locate(Block(0, 2**47, columns, 2**46, np.empty(0, np.int64)), start, LANES, batch)
        rows, steps = np.divmod(start + np.arange(LANES), columns)
        np.testing.assert_array_equal(batch["paths"][:LANES], 2**47 + rows)
        np.testing.assert_array_equal(batch["steps"][:LANES], 2**46 + steps)
        np.testing.assert_array_equal(batch["cells"][:LANES], start + np.arange(LANES))


@jit
def mask_of(flags, first, stop):
    return zeros(flags, first, stop)


@pytest.mark.parametrize("count", [1, 63, 64, 65, 200])
def test_a_mask_has_the_zeros_before_its_stop_and_no_others(count):
    flags = np.random.default_rng(count).integers(-1, 2, 300)
    expected = sum(1 << k for k in range(min(count, 64)) if flags[64 + k] == 0)
    assert mask_of(flags, 64, 64 + count) == expected
