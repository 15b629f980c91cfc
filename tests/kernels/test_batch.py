import numpy as np
import pytest

from tlevy_dask.kernels.batch import LANES, Block, locate, thread_batch


@pytest.mark.parametrize("columns", [1, 2, 3, 49, LANES - 1, LANES, 10**6 + 3, 2**47 - 1])
def test_lanes_find_their_path_and_step_in_blocks_of_any_width(columns):
    batch = thread_batch()
    for start in (0, 1, columns - 1, max(5 * columns - 700, 0)):
        locate(Block(0, 2**47, columns, 2**46, np.empty(0, np.int64)), start, LANES, batch)
        rows, steps = np.divmod(start + np.arange(LANES), columns)
        np.testing.assert_array_equal(batch["paths"][:LANES], 2**47 + rows)
        np.testing.assert_array_equal(batch["steps"][:LANES], 2**46 + steps)
        np.testing.assert_array_equal(batch["cells"][:LANES], start + np.arange(LANES))
