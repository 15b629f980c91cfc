"""The row-wise log-sum-exp that the tables share, against sums that are known exactly."""

import math

import numpy as np
import pytest

from tlevy_dask._numerics import log_sum_exp


def test_rows_that_would_overflow_or_underflow_keep_their_digits():
    offsets = np.array([-1e4, 0, 1e4])
    logs = offsets[:, None] + np.log([1, 2, 5])
    assert log_sum_exp(logs) == pytest.approx(offsets + math.log(8), rel=1e-15)


def test_weights_multiply_the_columns_and_a_scale_the_rows():
    logs = np.log([[1, 2], [3, 4]])
    found = log_sum_exp(logs, weights=np.array([0.5, 2]), scale=np.array([2, 10]))
    assert np.exp(found) == pytest.approx([9, 95], rel=1e-15)


def test_a_finite_shift_lets_a_row_be_all_zeros():
    with np.errstate(divide="ignore"):
        assert log_sum_exp(np.full((1, 3), -np.inf), shift=np.zeros(1)) == -np.inf


def test_a_floor_is_relative_to_the_largest_term():
    found = log_sum_exp(np.array([[10.0, -np.inf]]), floor=math.log(0.5))
    assert found == pytest.approx(10 + math.log(1.5), rel=1e-15)
