"""Exponential draws, as ``-log(u)`` of a uniform. The loops of `kernels.loops` call ``draw``.

``batch`` holds scratch arrays, with an entry for each increment in progress. An entry's uniforms
are a function of the generator's ``key`` and of a *counter*: the path, the step, and
``attempt_number``, which tells apart the successive draws or proposals for one increment.
"""

from typing import NamedTuple

from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import log
from tlevy_dask.kernels.jit.simd_loops import simd_loop
from tlevy_dask.kernels.philox import draw_two_uniforms

_exponentials = simd_loop(lambda u: -log(u))


class ExponentialConstants(NamedTuple):
    """The exponential law of mean 1."""

    def draw(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        counter = (batch.paths, batch.steps, attempt_number, key)
        draw_two_uniforms(n, counter, (batch.values, batch.spare))
        _exponentials(n, (batch.values,), (batch.values,))
