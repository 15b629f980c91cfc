import pickle

import numpy as np

from tlevy_dask.kernels import loops
from tlevy_dask.kernels.jit import jit


def test_a_kernel_is_compiled_for_each_kind_of_argument():
    @jit
    def halve(x):
        return x[-1] / 2

    assert halve(np.arange(4)) == 1.5
    assert halve(np.arange(4) + 0.5) == 1.75
    assert halve(np.arange(5)[::3]) == 1.5
    assert (halve((1, 3)), halve((1.0, 3.5))) == (1.5, 1.75)


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(loops.fill_direct)) is loops.fill_direct
