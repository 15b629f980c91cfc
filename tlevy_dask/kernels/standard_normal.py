"""Standard normal draws from two uniforms, by the Box–Muller transform.

The loops of `kernels.loops` call the method ``draw``. The gamma and inverse Gaussian kernels use
the SIMD formula `box_muller`.

``batch`` holds scratch arrays, with an entry for each increment in progress. An entry's uniforms
are a function of the generator's ``key`` and of a *counter*: the path, the step, and
``attempt_number``, which tells apart the successive draws or proposals for one increment.
"""

from typing import NamedTuple

from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import log, sin_pi
from tlevy_dask.kernels.jit.simd import Simd, sqrt
from tlevy_dask.kernels.jit.simd_loops import simd_loop
from tlevy_dask.kernels.philox import draw_two_uniforms


def box_muller(angle: Simd, u: Simd) -> Simd:
    """Return the standard normal ``sin(pi (angle - 1/2)) sqrt(-2 log(u))`` of two uniforms."""
    return sin_pi(angle - 0.5) * sqrt(log(u) * -2.0)


_normals = simd_loop(box_muller)


class NormalConstants(NamedTuple):
    """The standard normal law."""

    def draw(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        counter = (batch.paths, batch.steps, attempt_number, key)
        draw_two_uniforms(n, counter, (batch.values, batch.spare))
        _normals(n, (batch.values, batch.spare), (batch.values,))
