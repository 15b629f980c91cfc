import numpy as np
import pytest

from tlevy_dask.kernels.batch import LANES, MOST_CELLS, TICKET_SHIFT, Block, locate, thread_batch
from tlevy_dask.kernels.sieve import sieve


@pytest.mark.parametrize("columns", [1, 2, 3, 49, LANES - 1, LANES, 10**6 + 3, 2**47 - 1])
def test_lanes_find_their_path_and_step_in_blocks_of_any_width(columns):
    batch, block = thread_batch(), Block(0, 2**47, columns, 2**46, np.empty(0, np.int64))
    cells = np.append(np.arange(LANES // 2), MOST_CELLS - 1 - np.arange(LANES // 2))
    for start in (0, 1, columns - 1, max(5 * columns - 700, 0)):
        locate(block, start, cells << TICKET_SHIFT | 5, TICKET_SHIFT, LANES, batch)
        rows, steps = np.divmod(start + cells, columns)
        np.testing.assert_array_equal(batch["paths"][:LANES], 2**47 + rows)
        np.testing.assert_array_equal(batch["steps"][:LANES], 2**46 + steps)


@pytest.mark.parametrize("n", [0, 1, 7, 8, 9, 63, 64, 65, 200, LANES])
@pytest.mark.parametrize("target", ["slots", "cells"])
def test_a_sieve_keeps_the_flagged_entries_before_its_stop_in_order(n, target):
    batch, rng = thread_batch(), np.random.default_rng(n)
    flags, source = batch["accepted"], batch["cells"]
    flags[:], source[:] = rng.integers(-1, 2, len(flags)), rng.integers(2**62, size=len(source))
    expected = source[:n][flags[:n] == 0]
    count = sieve(flags, n, source, batch[target])
    np.testing.assert_array_equal(batch[target][:count], expected, strict=True)
