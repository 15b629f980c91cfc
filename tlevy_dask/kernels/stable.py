"""Stable draws from two uniforms, by the method of Chambers, Mallows and Stuck.

The uniform ``angle`` gives ``V = pi (angle - 1/2)``, and the uniform u gives ``E = -log(u)``. With
``zeta = beta tan(pi alpha / 2)`` and ``theta = arctan(zeta)``, a standard draw for alpha != 1 is

    factor * base**((1 - alpha) / alpha),  where
    factor = sec(theta) sin(alpha V + theta) / cos(V),
    base = sec(theta) cos((1 - alpha) V - theta) / (E cos(V)).

The angle is held as a side and the distance ``w = min(angle, 1 - angle)`` from the nearer end.
Every sine is then taken of a number that is known to full relative precision, also where the sine
vanishes, so the far tails are accurate.

The loops of `kernels.loops` call the methods of the two classes. A function of `Simd` vectors is
called as ``f(n, inputs, outputs)``, and is applied to the first n entries of the arrays.

``batch`` holds scratch arrays, with an entry for each increment in progress. An entry's uniforms
are a function of the generator's ``key`` and of a *counter*: the path, the step, and
``attempt_number``, which tells apart the successive draws or proposals for one increment.
"""

import math
from typing import Any, NamedTuple

from tlevy_dask.kernels.batch import Batch, transform
from tlevy_dask.kernels.elementary import SIGN_BIT, exp, log, saturate, sin_pi
from tlevy_dask.kernels.jit.simd import Simd, fma, minimum, where
from tlevy_dask.kernels.jit.simd_loops import simd_loop, wide_simd_loop
from tlevy_dask.kernels.philox import draw_three_uniforms, draw_two_uniforms

_logs = wide_simd_loop(log)


def _draw(constants: Any, batch: Batch, n: int, attempt_number: int, key: int) -> None:
    """Write n draws to ``batch.values``. This is the method ``draw`` of both classes.

    ``transform(constants, ...)`` calls the method ``transform`` of the class of ``constants``.
    """
    counter = (batch.paths, batch.steps, attempt_number, key)
    draw_two_uniforms(n, counter, (batch.values, batch.spare))
    transform(constants, batch, n, attempt_number, key)


def _propose(constants: Any, batch: Batch, n: int, attempt_number: int, key: int) -> None:
    """Write n proposals for rejection sampling. This is the method ``propose`` of both classes.

    Two uniforms become a stable draw in ``batch.values``, by the method ``transform`` of the class
    of ``constants``. An independent third stays in ``batch.uniforms`` for the caller, an acceptance
    test such as those of `kernels.acceptance`. That test keeps the draw if this uniform is below
    the acceptance ratio there, which turns the stable law into a tempered one.
    """
    counter = (batch.paths, batch.steps, attempt_number, key)
    draw_three_uniforms(n, counter, (batch.values, batch.spare, batch.uniforms))
    transform(constants, batch, n, attempt_number, key)


def _times_sign_of_v(x: Simd, angle: Simd) -> Simd:
    """Return -x where ``angle < 1/2``, so that V is negative, and else x, by its sign bit."""
    return (x.as_bits() ^ ((angle - 0.5).as_bits() & SIGN_BIT)).as_float()


@simd_loop
def _factor_and_base(constants: "StableConstants", angle: Simd, log_u: Simd) -> tuple[Simd, Simd]:
    """Return the ``factor`` of the module's formula, times the scale's mantissa, and the ``base``.

    For V > 0, ``alpha V + theta = pi (phase - alpha w)``, and the cosine in the base equals
    ``sin(pi (phase + (1 - alpha) w))``. V < 0 is the mirror image, with -zeta for zeta. Each
    ``sin(pi x)`` is taken at the smaller of x and 1 - x, both computed without cancellation.
    ``log_u`` is -E, and the scale's mantissa is the scale over ``2**constants.binary_exponent``.
    """
    is_upper = angle > 0.5
    w = minimum(angle, 1.0 - angle)
    phase = where(is_upper, constants.upper_phase, constants.lower_phase)
    complement = where(is_upper, constants.upper_complement, constants.lower_complement)
    one_minus_alpha = 1.0 - constants.alpha
    cos_v = sin_pi(w)
    sine = sin_pi(minimum(fma(-constants.alpha, w, phase), fma(constants.alpha, w, complement)))
    cosine = sin_pi(minimum(fma(one_minus_alpha, w, phase), fma(-one_minus_alpha, w, complement)))
    factor = _times_sign_of_v(sine * constants.factor / cos_v, angle)
    base = cosine * -constants.secant / (log_u * cos_v)
    return factor, base


@wide_simd_loop
def _finish_draw(constants: "StableConstants", factor: Simd, log_base: Simd) -> Simd:
    """Return ``factor * 2**binary_exponent * base**power + location``, capped to be finite.

    ``exp(x, a, k)`` is ``a * 2**k * exp(x)``, and overflows only if that whole product does.
    """
    offset = exp(constants.power * log_base, factor, constants.binary_exponent)
    return saturate(offset + constants.location)


class StableConstants(NamedTuple):
    """The constants of a stable law with alpha other than 1."""

    alpha: Any
    power: Any  # (1 - alpha) / alpha
    secant: Any  # sec(theta) = sqrt(1 + zeta**2)
    upper_phase: Any  # alpha / 2 + theta / pi
    upper_complement: Any  # 1 - upper_phase, without cancellation
    lower_phase: Any  # the same two for -theta
    lower_complement: Any
    factor: Any  # scale * secant = factor * 2**binary_exponent
    binary_exponent: Any
    location: Any

    draw, propose = _draw, _propose  # type: ignore[misc]

    def transform(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        """Turn the angles in ``batch.values`` and the uniforms in ``batch.spare`` into draws."""
        # Four short loops keep their numbers in registers; one long one takes a sixth longer.
        values, spare = batch.values, batch.spare
        _logs(n, (spare,), (spare,))
        _factor_and_base(n, (constants, values, spare), (values, spare))
        _logs(n, (spare,), (spare,))
        _finish_draw(n, (constants, values, spare), (values,))


@simd_loop
def _draw_for_alpha_one(constants: "UnitStableConstants", angle: Simd, u: Simd) -> Simd:
    """Return ``location + scale * X`` for a standard stable X with alpha = 1.

    With ``c = 1 + 2 beta V / pi``, ``X = c tan(V) - (2 / pi) beta log(E cos(V) / c)``.
    """
    w = minimum(angle, 1.0 - angle)
    signed_beta = _times_sign_of_v(constants.beta, angle)
    c = fma(signed_beta * -2.0, w, 1.0 + signed_beta)
    cos_v = sin_pi(w)
    tangent_term = c * sin_pi(angle - 0.5) / cos_v
    standard = fma(constants.beta * (-2 / math.pi), log(-log(u) * cos_v / c), tangent_term)
    return saturate(fma(standard, constants.scale, constants.location))


class UnitStableConstants(NamedTuple):
    """The constants of a stable law with alpha = 1."""

    beta: Any
    scale: Any
    location: Any

    draw, propose = _draw, _propose  # type: ignore[misc]

    def transform(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        """Turn the angles in ``batch.values`` and the uniforms in ``batch.spare`` into draws."""
        _draw_for_alpha_one(n, (constants, batch.values, batch.spare), (batch.values,))
