import numpy as np
import pytest

from tlevy_dask.kernels.batch import (
    BATCH_SIZE,
    CELL_SHIFT,
    MAX_CELLS,
    BlockSpec,
    locate,
    thread_batch,
)


@pytest.mark.parametrize("columns", [1, 2, 3, 49, BATCH_SIZE - 1, BATCH_SIZE, 10**6 + 3, 2**47 - 1])
def test_cells_find_their_path_and_step_in_blocks_of_any_width(columns):
    batch, block = thread_batch(), BlockSpec(0, 2**47, columns, 2**46, np.empty(0, np.int64))
    cells = np.append(np.arange(BATCH_SIZE // 2), MAX_CELLS - 1 - np.arange(BATCH_SIZE // 2))
    for start in (0, 1, columns - 1, max(5 * columns - 700, 0)):
        locate(block, start, cells << CELL_SHIFT | 5, CELL_SHIFT, BATCH_SIZE, batch)
        rows, steps = np.divmod(start + cells, columns)
        np.testing.assert_array_equal(batch["paths"][:BATCH_SIZE], 2**47 + rows)
        np.testing.assert_array_equal(batch["steps"][:BATCH_SIZE], 2**46 + steps)
