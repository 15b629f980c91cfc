"""The check on the total mass of a table."""

import pytest

from tlevy_dask.densities.fourier.terms import CumulantFunction, Gaussian
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.piecewise.refine import AccuracyError


def test_a_transform_that_belongs_to_no_law_is_refused():
    class Heavy(Gaussian):
        def cgf(self, w):
            return super().cgf(w) - 0.1 * abs(w.imag) ** 3

    with pytest.raises(AccuracyError):
        tabulate(CumulantFunction((Heavy(0.01),), symmetric=True))
