"""Both routes to the Sobol direction numbers: SciPy's private table, and its public points."""

import hashlib

import numpy as np
import pytest
from scipy.stats import qmc

from tlevy_dask.samplers.qmc import directions
from tlevy_dask.samplers.qmc.directions import SOBOL_DIMENSIONS

# The hashes of SciPy's own table, as release 1.1.0 read it, by the number of dimensions.
PINNED = {
    1: "54faaf152a3ffbb1",
    2: "c52a434bab1bca07",
    40: "429c53bcf8a5e2e9",
    1200: "b409fad46fab79aa",
    21201: "01d76e81d3ef8b73",
}
direction_numbers = directions.direction_numbers.__wrapped__  # without the cache


def fingerprint(numbers):
    return hashlib.sha256(numbers.astype("<u8").tobytes()).hexdigest()[:16]


def replace_private_table(monkeypatch, change):
    """Put in place of SciPy's class one with the same points and another private table."""
    real = qmc.Sobol

    class Sobol:
        def __init__(self, d, **options):
            engine = real(d, **options)
            self.d, self.random, self.fast_forward = d, engine.random, engine.fast_forward
            if change:
                self._sv = change(engine._sv)

    monkeypatch.setattr(qmc, "Sobol", Sobol)


def test_there_are_as_many_dimensions_as_scipy_has():
    assert SOBOL_DIMENSIONS == qmc.Sobol.MAXDIM


@pytest.mark.parametrize("size", PINNED)
def test_the_private_table_is_accepted_and_has_the_pinned_numbers(size):
    numbers = directions._read_private_table(qmc.Sobol(size, scramble=False, bits=64))
    assert fingerprint(numbers) == PINNED[size]


@pytest.mark.parametrize(
    "size", [1, 2, 40, 1200, pytest.param(SOBOL_DIMENSIONS, marks=pytest.mark.slow)]
)
def test_public_points_give_the_pinned_numbers(monkeypatch, size):
    replace_private_table(monkeypatch, None)
    assert fingerprint(direction_numbers(size)) == PINNED[size]


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.tolist(),
        lambda table: table.T,
        lambda table: table.astype(float),
        lambda table: table[::-1],
        lambda table: table[:, ::-1],
        lambda table: table * (np.arange(table.shape[1]) < 30).astype(table.dtype),
    ],
    ids=["list", "transposed", "floats", "other dimensions", "other bits", "incomplete"],
)
def test_a_private_table_of_another_form_is_not_used(monkeypatch, change):
    replace_private_table(monkeypatch, change)
    assert fingerprint(direction_numbers(40)) == PINNED[40]


def test_points_that_follow_other_polynomials_are_refused(monkeypatch):
    replace_private_table(monkeypatch, None)
    monkeypatch.setattr(directions, "_POLYNOMIAL_COUNTS", (2, 2, 2, 2, 2, 30))
    with pytest.raises(RuntimeError, match="Joe and Kuo"):
        direction_numbers(40)
