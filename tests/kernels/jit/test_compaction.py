import numpy as np
import pytest

from tlevy_dask.kernels.batch import (
    BATCH_SIZE,
    thread_batch,
)
from tlevy_dask.kernels.jit.compaction import compact_unflagged


@pytest.mark.parametrize("n", [0, 1, 7, 8, 9, 63, 64, 65, 200, BATCH_SIZE])
@pytest.mark.parametrize("target", ["table_indices", "cells"])
def test_compaction_keeps_the_unflagged_entries_before_its_stop_in_order(n, target):
    batch, rng = thread_batch(), np.random.default_rng(n)
    flags, source = batch["accepted"], batch["cells"]
    flags[:], source[:] = rng.integers(-1, 2, len(flags)), rng.integers(2**62, size=len(source))
    expected = source[:n][flags[:n] == 0]
    count = compact_unflagged(flags, n, source, batch[target])
    np.testing.assert_array_equal(batch[target][:count], expected, strict=True)
