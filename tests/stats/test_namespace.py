from types import FunctionType

import pytest

import tlevy_dask as tl


@pytest.mark.parametrize(("module", "example"), [(tl.stats, "quantile"), (tl.plot, "fan")])
def test_completion_offers_only_the_public_functions(module, example):
    assert example in dir(module)
    assert dir(module) == sorted(module.__all__)
    assert all(isinstance(getattr(module, name), FunctionType) for name in dir(module))
