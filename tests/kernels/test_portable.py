import numpy as np
import pytest
from numpy.testing import assert_allclose

from tlevy_dask.kernels import portable


@pytest.mark.parametrize("n", [0, 1, 16, 17])
def test_arrays_of_any_length_agree_with_numpy(n):
    x = np.geomspace(1e-9, 30, n)
    assert_allclose(portable.portable_log(x), np.log(x), rtol=1e-15)
    assert_allclose(portable.decay_factor(x[:, None]), np.exp(-x[:, None]), rtol=1e-15)
    assert_allclose(portable.one_minus_decay_factor(x), -np.expm1(-x), rtol=2e-15)
    mantissas, exponents, products = portable.portable_power(x, 0.5, 1.5)
    assert_allclose(products, np.exp(0.5) * x**1.5, rtol=2e-14)
    assert_allclose(mantissas * 2.0**exponents, products, rtol=1e-15)
