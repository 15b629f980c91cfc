"""Exponential draws."""

from typing import NamedTuple

from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import log
from tlevy_dask.kernels.lanes import lanewise
from tlevy_dask.kernels.philox import draw_two

_exponentials = lanewise(lambda u: -log(u))


class ExponentialConstants(NamedTuple):
    """The exponential law of mean 1."""

    def draw(constants, batch: Batch, n: int, number: int, key: int) -> None:
        draw_two(n, (batch.paths, batch.steps, number, key), (batch.values, batch.spare))
        _exponentials(n, (batch.values,), (batch.values,))
