"""Inverse Gaussian draws from three uniforms, by Michael, Schucany and Haas (1976).

The loops of `kernels.loops` call the method ``draw``. A function of `Simd` vectors is called as
``f(n, inputs, outputs)``, and is applied to the first n entries of the arrays.

``batch`` holds scratch arrays, with an entry for each increment in progress. An entry's uniforms
are a function of the generator's ``key`` and of a *counter*: the path, the step, and
``attempt_number``, which tells apart the successive draws or proposals for one increment.
"""

from typing import Any, NamedTuple

from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import saturate
from tlevy_dask.kernels.jit.simd import Simd, fma, sqrt, where
from tlevy_dask.kernels.jit.simd_loops import simd_loop
from tlevy_dask.kernels.philox import draw_three_uniforms
from tlevy_dask.kernels.standard_normal import box_muller


@simd_loop
def _michael_schucany_haas(
    constants: "InverseGaussianConstants", angle: Simd, u: Simd, choice: Simd
) -> Simd:
    """Return a draw y, from a normal Z that ``angle`` and u give, and the uniform ``choice``.

    The equation ``shape (y - mean)**2 / (mean**2 y) = Z**2`` has the roots ``mean * ratio`` and
    ``mean / ratio``. The larger is taken with probability ``1 / (1 + ratio)``. The usual formula
    for the smaller root cancels, and this one does not. With ``x = |Z| sqrt(mean / (2 shape))``,
    ``ratio = 1 + x**2 + x sqrt(x**2 + 2)``. The draw is capped at the largest float.
    """
    x = abs(box_muller(angle, u)) * constants.normal_scale
    ratio = fma(x, x + sqrt(fma(x, x, 2.0)), 1.0)
    takes_larger = fma(choice, ratio, choice) < 1.0
    return saturate(where(takes_larger, constants.mean * ratio, constants.mean / ratio))


class InverseGaussianConstants(NamedTuple):
    """The constants of an inverse Gaussian law."""

    mean: Any
    normal_scale: Any  # sqrt(mean / (2 shape))

    def draw(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        values, spare, uniforms = batch.values, batch.spare, batch.uniforms
        counter = (batch.paths, batch.steps, attempt_number, key)
        draw_three_uniforms(n, counter, (values, spare, uniforms))
        _michael_schucany_haas(n, (constants, values, spare, uniforms), (values,))
