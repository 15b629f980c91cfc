"""Uniform and exponential draws, and the kernels' own exp and log for whole arrays."""

from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import exp, log
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.lanes import WIDTH, lanewise
from tlevy_dask.kernels.philox import draw_two

_exps = lanewise(exp)
_logs = lanewise(log)
_exponentials = lanewise(lambda u: -log(u))


class UniformLaw(NamedTuple):
    """The uniform law, on 52 bits, strictly between 0 and 1."""

    def draw(law, batch: Batch, n: int, number: int, key: int) -> None:
        draw_two(n, (batch.paths, batch.steps, number, key), (batch.values, batch.spare))


class ExponentialLaw(NamedTuple):
    """The exponential law of mean 1."""

    def draw(law, batch: Batch, n: int, number: int, key: int) -> None:
        draw_two(n, (batch.paths, batch.steps, number, key), (batch.values, batch.spare))
        _exponentials(n, (batch.values,), (batch.values,))


@jit
def _apply(values: Floats, logarithm: bool) -> None:
    if logarithm:
        _logs(len(values), (values,), (values,))
    else:
        _exps(len(values), (values,), (values,))


def _applied(x: Floats | float, logarithm: bool) -> Floats:
    padded = np.append(x, np.ones(-np.size(x) % WIDTH))
    _apply(padded, logarithm)
    return padded[: np.size(x)].reshape(np.shape(x))


def exp_of(x: Floats | float) -> Floats:
    """``exp(x)``, with the same bits on every machine."""
    return _applied(x, False)


def log_of(x: Floats | float) -> Floats:
    """``log(x)`` of positive normal floats, with the same bits on every machine."""
    return _applied(x, True)
