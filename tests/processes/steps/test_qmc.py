"""Sobol points serve a law even where its quantiles cannot be tabulated to the tolerance."""

import numpy as np
import pytest

import tlevy_dask as tl

VARIANCE_GAMMA = tl.VarianceGamma(0.2, 0.5, -0.1)


def first_two_powers(values):
    end = values[:, -1].reshape(len(values), -1)[:, 0]
    return np.stack([end, end**2], axis=1)


@pytest.mark.parametrize(
    "process",
    [
        VARIANCE_GAMMA,
        tl.NormalTemperedStable(0, c=2, lam=2, beta=-0.1, cov=0.04),
        tl.FactorProcess([[1], [2]], [VARIANCE_GAMMA]),
    ],
    ids=lambda process: type(process).__name__,
)
def test_a_clock_without_a_table_is_drawn_with_pseudo_random_numbers(process):
    estimate = tl.expectation(
        process,
        first_two_powers,
        n_paths=2**14,
        n_steps=100,
        dt=0.01,
        sampling="sobol",
        tol=1e-12,
        seed=1,
    )
    # X_1 has the mean theta and the variance sigma**2 + nu theta**2.
    expected = np.array([-0.1, 0.2**2 + 0.5 * 0.1**2 + 0.1**2])
    assert (abs(estimate.mean - expected) < 5 * estimate.stderr).all()
    assert (estimate.stderr < 0.003).all()
