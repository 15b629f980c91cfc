"""Normal draws, by Box and Muller, and the two subordinators that are drawn from one normal."""

from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import exp, log, saturate, sin_pi
from tlevy_dask.kernels.lanes import (
    Lanes,
    fma,
    lanewise,
    maximum,
    polynomial,
    sqrt,
    where,
    wide_loop,
)
from tlevy_dask.kernels.philox import SECOND_BLOCK, draw_three, draw_two

# log(1 + t) less its first three terms, over t**4. Below _SERIES_LIMIT the sum is good to 1e-15.
_LOG_REMAINDER = tuple((-1) ** (k + 1) / k for k in range(4, 12))
_SERIES_LIMIT = 2.0**-6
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
def _marsaglia_tsang(
    constants: "GammaConstants", angle: Lanes, u: Lanes, test: Lanes
) -> tuple[Lanes, Lanes]:
    t = constants.spread * normal(angle, u)
    root = maximum(1.0 + t, _TINY)
    # Their x**2 / 2 + d (1 - v + log v), which as written cancels to nothing for a large shape.
    direct = log(root) - t * polynomial(t, (1.0, -1 / 2, 1 / 3))
    series = (t * t) * (t * t) * polynomial(t, _LOG_REMAINDER)
    bound = 3.0 * (constants.mode * where(abs(t) < _SERIES_LIMIT, series, direct))
    return root * root * root, (t > -1.0) & (log(test) < bound)


@wide_loop
def _rescale(constants: "GammaConstants", cube: Lanes, u: Lanes) -> Lanes:
    return saturate(exp(constants.power * log(u), cube * constants.factor, constants.octaves))


def _any(numbers: Any) -> bool:
    raise NotImplementedError("_any can only be called from a kernel.")


@overload(_any)
def _any_of(numbers):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """Whether a number is other than 0; for one number a lane, whether any may be."""
    return (
        (lambda numbers: True) if isinstance(numbers, types.Array) else lambda numbers: numbers != 0
    )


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
        _marsaglia_tsang(n, (constants, values, spare, uniforms), (values, batch.accepted))
        if _any(constants.power):
            draw_two(n, (batch.paths, batch.steps, number + SECOND_BLOCK, key), (uniforms, spare))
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
