"""Stable draws, by Chambers, Mallows and Stuck.

Their angle is held as a side and a distance ``w`` from the nearer end, in half turns. Every sine is
then taken of a number that is known to full relative precision, also where the sine vanishes.
"""

import math
from typing import Any, NamedTuple

from tlevy_dask.kernels.batch import Batch, transform
from tlevy_dask.kernels.elementary import SIGN_BIT, exp, log, saturate, sin_pi
from tlevy_dask.kernels.lanes import Lanes, fma, lanewise, minimum, where, wide_loop
from tlevy_dask.kernels.philox import draw_three, draw_two

_logs = wide_loop(log)


def _draw(constants: Any, batch: Batch, n: int, number: int, key: int) -> None:
    draw_two(n, (batch.paths, batch.steps, number, key), (batch.values, batch.spare))
    transform(constants, batch, n, number, key)


def _propose(constants: Any, batch: Batch, n: int, number: int, key: int) -> None:
    counter = (batch.paths, batch.steps, number, key)
    draw_three(n, counter, (batch.values, batch.spare, batch.uniforms))
    transform(constants, batch, n, number, key)


@lanewise
def _factor_and_base(
    constants: "StableConstants", angle: Lanes, log_u: Lanes
) -> tuple[Lanes, Lanes]:
    high = angle > 0.5
    w = minimum(angle, 1.0 - angle)
    phase = where(high, constants.upper, constants.lower)
    rest = where(high, constants.upper_rest, constants.lower_rest)
    gap = 1.0 - constants.alpha
    cosine = sin_pi(w)
    sine = sin_pi(minimum(fma(-constants.alpha, w, phase), fma(constants.alpha, w, rest)))
    skewed = sin_pi(minimum(fma(gap, w, phase), fma(-gap, w, rest)))
    return _signed(sine * constants.factor / cosine, angle), skewed * -constants.secant / (
        log_u * cosine
    )


@wide_loop
def _raise(constants: "StableConstants", factor: Lanes, log_base: Lanes) -> Lanes:
    return saturate(exp(constants.power * log_base, factor, constants.octaves) + constants.location)


@lanewise
def _unit_stable(constants: "UnitStableConstants", angle: Lanes, u: Lanes) -> Lanes:
    w = minimum(angle, 1.0 - angle)
    beta = _signed(constants.beta, angle)
    lever = fma(beta * -2.0, w, 1.0 + beta)
    cosine = sin_pi(w)
    cauchy = lever * sin_pi(angle - 0.5) / cosine
    standard = fma(constants.beta * (-2 / math.pi), log(-log(u) * cosine / lever), cauchy)
    return saturate(fma(standard, constants.scale, constants.location))


class StableConstants(NamedTuple):
    """The constants for alpha other than 1, with ``zeta = beta tan(pi alpha / 2)``."""

    alpha: Any
    power: Any  # (1 - alpha) / alpha
    secant: Any  # sqrt(1 + zeta**2)
    upper: Any  # alpha / 2 + arctan(zeta) / pi
    upper_rest: Any  # 1 - upper, without cancellation
    lower: Any  # the same two for -zeta
    lower_rest: Any
    factor: Any  # scale * secant = factor * 2**octaves
    octaves: Any
    location: Any

    draw, propose = _draw, _propose  # type: ignore[misc]

    def transform(constants, batch: Batch, n: int, number: int, key: int) -> None:
        # Four short loops keep their numbers in registers; one long one takes a sixth longer.
        values, spare = batch.values, batch.spare
        _logs(n, (spare,), (spare,))
        _factor_and_base(n, (constants, values, spare), (values, spare))
        _logs(n, (spare,), (spare,))
        _raise(n, (constants, values, spare), (values,))


class UnitStableConstants(NamedTuple):
    """The constants for alpha = 1."""

    beta: Any
    scale: Any
    location: Any

    draw, propose = _draw, _propose  # type: ignore[misc]

    def transform(constants, batch: Batch, n: int, number: int, key: int) -> None:
        _unit_stable(n, (constants, batch.values, batch.spare), (batch.values,))


def _signed(x: Lanes, angle: Lanes) -> Lanes:
    return (x.bits() ^ ((angle - 0.5).bits() & SIGN_BIT)).as_float()
