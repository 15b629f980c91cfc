"""The figures of the examples that rest on estimates and projections."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import tlevy_dask as tl

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_the_options_example_has_the_known_call_price_and_keeps_parity():
    example = runpy.run_path(EXAMPLES / "options.py")
    assert example["fourier_call"](example["MODEL"]) == pytest.approx(19.812948843, abs=1e-7)
    found = tl.expectation(
        example["MODEL"], example["payoffs"], times=[1], extreme="low", atol=0.2, seed=1
    )
    call, put, lookback, out, knocked_in = found.mean
    assert out + knocked_in == pytest.approx(call)
    assert lookback > call
    assert abs(put - (19.812948843 - 100 + 100 * np.exp(-0.1))) < 4 * found.stderr[1]


def test_the_assets_of_the_portfolio_example_grow_as_its_table_says():
    example = runpy.run_path(EXAMPLES / "portfolio.py")
    np.testing.assert_allclose(example["market"]().marginal().mean(), example["ASSETS"]["growth"])
