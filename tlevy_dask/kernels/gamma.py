"""Gamma draws, by the rejection method of Marsaglia and Tsang (2000).

For a shape of at least 1, let ``d = shape - 1/3`` and ``t = x / sqrt(9 d)`` for a standard normal
x. With ``v = (1 + t)**3``, the proposal ``d v`` is accepted if t > -1 and a uniform's logarithm is
below ``x**2 / 2 + d (1 - v + log(v))``. In terms of t alone, that threshold is

    3 d (log(1 + t) - t + t**2 / 2 - t**3 / 3).

A shape below 1 is raised by 1, and the draw is then multiplied by ``uniform**(1 / shape)``.

The rejection loops of `kernels.loops` call the method ``attempt``. A function of `Simd` vectors is
called as ``f(n, inputs, outputs)``, and is applied to the first n entries of the arrays.

``batch`` holds scratch arrays, with an entry for each increment in progress. An entry's uniforms
are a function of the generator's ``key`` and of a *counter*: the path, the step, and
``attempt_number``, which tells apart the successive draws or proposals for one increment.
"""

from typing import Any, NamedTuple

from tlevy_dask.kernels.batch import Batch, select_undecided
from tlevy_dask.kernels.elementary import exp, log, saturate
from tlevy_dask.kernels.jit import may_be_nonzero
from tlevy_dask.kernels.jit.simd import Simd, maximum, minimum, polynomial, where
from tlevy_dask.kernels.jit.simd_loops import narrow_simd_loop, wide_simd_loop
from tlevy_dask.kernels.philox import (
    SECOND_BLOCK,
    draw_three_uniforms,
    random_words,
    uniform,
    uniforms_simd_loop,
)
from tlevy_dask.kernels.standard_normal import box_muller

# log(1 + t) less its first three terms, over t**4. Below _SERIES_LIMIT the sum is good to 1e-15.
_LOG_REMAINDER = tuple((-1) ** (k + 1) / k for k in range(4, 12))
_SERIES_LIMIT = 2.0**-6
_SQUEEZE_FACTOR = 0.751  # 3/4, with a far larger margin than rounding needs
_TINY = 2.0**-60  # a floor for 1 + t, which matters only in proposals that are rejected anyway


@wide_simd_loop
def _propose_and_squeeze(
    constants: "GammaConstants", angle: Simd, u: Simd, test: Simd
) -> tuple[Simd, Simd]:
    """Return t, from the uniforms ``angle`` and u, and whether a cheap bound already accepts it.

    The threshold is at least ``-3 d t**4 / (4 min(1, 1 + t))``, and ``log(test) <= test - 1``.
    Comparing these two bounds finds nearly all the proposals that pass, with no logarithm. ``test``
    is the uniform of the acceptance test. A proposal that fails here goes on to `_exact_test`.
    """
    t = constants.c * box_muller(angle, u)
    margin = (1.0 - test) * minimum(1.0 + t, 1.0)
    return t, margin > (t * t) * (t * t) * (constants.d * _SQUEEZE_FACTOR)


@narrow_simd_loop
def _exact_test(constants: "GammaConstants", t: Simd, test: Simd) -> Simd:
    """Return whether t is accepted with the uniform ``test``, by the module's threshold.

    A large shape gives a small t, where the terms cancel, so a Taylor series is used there.
    """
    direct = log(maximum(1.0 + t, _TINY)) - t * polynomial(t, (1.0, -1 / 2, 1 / 3))
    series = (t * t) * (t * t) * polynomial(t, _LOG_REMAINDER)
    threshold = 3.0 * (constants.d * where(abs(t) < _SERIES_LIMIT, series, direct))
    return (t > -1.0) & (log(test) < threshold)


@uniforms_simd_loop
def _draw_fourth_uniform(path: Simd, step: Simd, attempt: Simd, key: Simd) -> Simd:
    """Return the uniform of the factor ``uniform**(1 / shape)``, which a shape below 1 needs.

    The other three uniforms use up the 128 bits of this attempt's counter. Adding ``SECOND_BLOCK``
    to the attempt number gives a counter that no other attempt has.
    """
    first_word, _ = random_words(path, step, attempt.int_add(SECOND_BLOCK), key)
    return uniform(first_word)


@wide_simd_loop
def _finish_draw(constants: "GammaConstants", t: Simd, u: Simd) -> Simd:
    """Return the draw ``(d / rate) (1 + t)**3 u**power``, capped at the largest float.

    u is the fourth uniform if the shape was raised. Otherwise the power is 0, and u has no effect.
    ``exp(x, a, k)`` is ``a * 2**k * exp(x)``, and overflows only if that whole product does.
    """
    root = maximum(1.0 + t, _TINY)
    v = root * root * root
    return saturate(exp(constants.power * log(u), v * constants.factor, constants.binary_exponent))


class GammaConstants(NamedTuple):
    """The constants of a gamma law."""

    d: Any  # the shape less 1/3, after a shape below 1 has been raised by 1
    c: Any  # 1 / sqrt(9 d)
    power: Any  # 1 / shape if the shape was raised, else 0
    factor: Any  # d / rate = factor * 2**binary_exponent
    binary_exponent: Any

    def attempt(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        values, spare, uniforms = batch.values, batch.spare, batch.uniforms
        counter = (batch.paths, batch.steps, attempt_number, key)
        draw_three_uniforms(n, counter, (values, spare, uniforms))
        _propose_and_squeeze(n, (constants, values, spare, uniforms), (values, batch.accepted))
        undecided = select_undecided(batch.accepted, n, batch)
        _exact_test(undecided, (constants, values, uniforms), (batch.accepted,))
        if may_be_nonzero(constants.power):  # always true of an array, with a power for each entry
            _draw_fourth_uniform(n, (batch.paths, batch.steps, attempt_number, key), (uniforms,))
        _finish_draw(n, (constants, values, uniforms), (values,))
