"""Normal draws, by Box and Muller, and the two subordinators that are drawn from one normal."""

from typing import Any, NamedTuple

from numba import types

from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.compiler import Callee
from tlevy_dask.kernels.elementary import exp, log, saturate, sin_pi
from tlevy_dask.kernels.lanes import (
    Lanes,
    fma,
    lanewise,
    maximum,
    minimum,
    narrow_loop,
    polynomial,
    sqrt,
    where,
    wide_loop,
)
from tlevy_dask.kernels.philox import (
    SECOND_BLOCK,
    draw_three,
    draw_two,
    random_words,
    uniform,
    uniforms_loop,
)
from tlevy_dask.kernels.sieve import undecided

# log(1 + t) less its first three terms, over t**4. Below _SERIES_LIMIT the sum is good to 1e-15.
_LOG_REMAINDER = tuple((-1) ** (k + 1) / k for k in range(4, 12))
_SERIES_LIMIT = 2.0**-6
_SURE = 0.751  # 3/4, with far more room than rounding needs
_TINY = 2.0**-60  # keeps the logarithm's argument positive in lanes that are rejected anyway


def normal(angle: Lanes, u: Lanes) -> Lanes:
    """The standard normal draw that two uniforms give."""
    return sin_pi(angle - 0.5) * sqrt(log(u) * -2.0)


_normals = lanewise(normal)


class NormalConstants(NamedTuple):
    """The standard normal law."""

    def draw(constants, batch: Batch, n: int, number: int, key: int) -> None:
        draw_two(n, (batch.paths, batch.steps, number, key), (batch.values, batch.spare))
        _normals(n, (batch.values, batch.spare), (batch.values,))


@wide_loop
def _squeeze(constants: "GammaConstants", angle: Lanes, u: Lanes, test: Lanes) -> tuple[Lanes, ...]:
    """A proposal t, and whether it is sure to pass, as nearly all that pass are.

    The bound is at least ``-3 d t**4 / (4 min(1, 1 + t))``, and ``log(test) <= test - 1``.
    """
    t = constants.spread * normal(angle, u)
    return t, (1.0 - test) * minimum(1.0 + t, 1.0) > (t * t) * (t * t) * (constants.mode * _SURE)


@narrow_loop
def _marsaglia_tsang(constants: "GammaConstants", t: Lanes, test: Lanes) -> Lanes:
    # Their x**2 / 2 + d (1 - v + log v), which as written cancels to nothing for a large shape.
    direct = log(maximum(1.0 + t, _TINY)) - t * polynomial(t, (1.0, -1 / 2, 1 / 3))
    series = (t * t) * (t * t) * polynomial(t, _LOG_REMAINDER)
    bound = 3.0 * (constants.mode * where(abs(t) < _SERIES_LIMIT, series, direct))
    return (t > -1.0) & (log(test) < bound)


@uniforms_loop
def _one_more(path: Lanes, step: Lanes, attempt: Lanes, key: Lanes) -> Lanes:
    return uniform(random_words(path, step, attempt.plus(SECOND_BLOCK), key)[0])


@wide_loop
def _rescale(constants: "GammaConstants", t: Lanes, u: Lanes) -> Lanes:
    root = maximum(1.0 + t, _TINY)
    cube = root * root * root
    return saturate(exp(constants.power * log(u), cube * constants.factor, constants.octaves))


# Whether a number is other than 0; for one number a lane, whether any may be.
_any: Any = Callee(lambda of: (lambda _: True) if isinstance(of, types.Array) else lambda x: x != 0)


class GammaConstants(NamedTuple):
    """Marsaglia and Tsang (2000). A shape below 1 is raised by 1, then a uniform lowers it."""

    mode: Any  # their d: the shape less 1/3
    spread: Any  # their c: 1 / sqrt(9 d)
    power: Any  # 1 / shape if that was raised, else 0
    factor: Any  # d / rate = factor * 2**octaves
    octaves: Any

    def attempt(constants, batch: Batch, n: int, number: int, key: int) -> None:
        values, spare, uniforms = batch.values, batch.spare, batch.uniforms
        draw_three(n, (batch.paths, batch.steps, number, key), (values, spare, uniforms))
        _squeeze(n, (constants, values, spare, uniforms), (values, batch.accepted))
        unsure = undecided(batch.accepted, n, batch)
        _marsaglia_tsang(unsure, (constants, values, uniforms), (batch.accepted,))
        if _any(constants.power):
            _one_more(n, (batch.paths, batch.steps, number, key), (uniforms,))
        _rescale(n, (constants, values, uniforms), (values,))


@lanewise
def _michael_schucany_haas(
    constants: "InverseGaussianConstants", angle: Lanes, u: Lanes, pick: Lanes
) -> Lanes:
    x = abs(normal(angle, u)) * constants.spread
    # The roots are mean / ratio and mean * ratio; the usual form of the smaller one cancels.
    ratio = fma(x, x + sqrt(fma(x, x, 2.0)), 1.0)
    return saturate(
        where(fma(pick, ratio, pick) < 1.0, constants.mean * ratio, constants.mean / ratio)
    )


class InverseGaussianConstants(NamedTuple):
    """Michael, Schucany and Haas (1976)."""

    mean: Any
    spread: Any  # sqrt(mean / (2 shape))

    def draw(constants, batch: Batch, n: int, number: int, key: int) -> None:
        three = (batch.values, batch.spare, batch.uniforms)
        draw_three(n, (batch.paths, batch.steps, number, key), three)
        _michael_schucany_haas(n, (constants, three[0], three[1], three[2]), (batch.values,))
