"""The manners of a marginal, which are SciPy's, and recipes."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import tlevy_dask as tl
from tests.processes.definitions import DEFINITIONS
from tlevy_dask.processes import from_recipe, to_recipe

LAW = tl.Tweedie(0.5, 1, 2, shift=1).marginal(0.5)


@pytest.mark.parametrize("name", ["pdf", "logpdf", "cdf", "sf", "ppf", "isf", "cf", "acceptance"])
def test_methods_keep_the_shape_of_anything_array_like(name):
    method = getattr(LAW, name)
    one = method(0.75)
    assert np.ndim(one) == 0
    assert method([[0.75] * 3] * 2).tolist() == [[one] * 3] * 2
    assert method(pd.Series([0.75])).tolist() == [one]
    assert method(np.float32(0.75)) == one
    assert method([]).shape == (0,)
    assert np.isnan(method(math.nan))


def test_outside_the_support():
    assert LAW.support() == (0.5, math.inf)
    assert (LAW.pdf(0.4), LAW.logpdf(0.4), LAW.cdf(0.5), LAW.sf(0.5)) == (0, -math.inf, 0, 1)
    assert np.isnan(LAW.ppf([-0.1, 1.1])).all()


def test_logpdf_goes_on_where_the_density_underflows():
    # The inverse Gaussian density, with its exponent written out.
    y = 600.0
    expected = (
        math.log(0.5) - 1.5 * math.log(y) - (math.sqrt(2 * y) - math.sqrt(math.pi / 4 / y)) ** 2
    )
    assert LAW.pdf(y + 0.5) == 0
    assert LAW.logpdf(y + 0.5) == pytest.approx(expected, rel=2e-3)


def test_the_characteristic_function_is_zero_where_the_exponent_overflows():
    assert tl.Stable(1.5, 1, 0).marginal().cf([1e300, math.inf]).tolist() == [0, 0]


def test_moments_that_do_not_exist():
    assert math.isnan(tl.Stable(0.9, 1, 1).marginal().mean())
    assert tl.Stable(0.9, 0, 1).marginal().mean() == -math.inf
    assert tl.Stable(1.5, 1, 1, 2).marginal(3).stats() == (6, math.inf)
    assert tl.PowerTemperedStable(0.75, 1).marginal().stats("k") == math.inf


def test_rvs_takes_every_kind_of_seed_and_size():
    assert np.ndim(LAW.rvs()) == 0
    assert LAW.rvs(1e3).shape == (1000,)
    assert LAW.rvs((2, 0)).shape == (2, 0)
    assert LAW.rvs(3).tolist() != LAW.rvs(3).tolist()
    for make in (np.random.default_rng, np.random.RandomState):
        first, twin = make(1), make(1)
        assert LAW.rvs(3, first).tolist() == LAW.rvs(3, twin).tolist() != LAW.rvs(3, first).tolist()
    assert np.array_equal(
        LAW.rvs((5, 2, 3), 7), tl.sample(LAW.process, (5, 2, 3), t=0.5, seed=7).compute()
    )


@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_recipe_is_strict_json_that_gives_the_process_back_unless_it_needs_a_function(name):
    process = DEFINITIONS[name].make()
    text = json.dumps(to_recipe(process), allow_nan=False)
    if "fingerprint" in text:
        with pytest.raises(ValueError, match="made from the Python function"):
            from_recipe(json.loads(text))
    else:
        assert from_recipe(json.loads(text)) == process
