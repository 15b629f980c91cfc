"""Stable draws, by Chambers, Mallows and Stuck.

Their angle is held as a side and a distance ``w`` from the nearer end, in half turns. Every sine is
then taken of a number that is known to full relative precision, also where the sine vanishes.
"""

import math
from typing import Any, NamedTuple

from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import SIGN_BIT, exp, log, saturate, sin_pi
from tlevy_dask.kernels.lanes import Lanes, fma, lanewise, minimum, where
from tlevy_dask.kernels.philox import draw_three, draw_two


@lanewise
def _transform(law: Any, angle: Lanes, u: Lanes) -> Lanes:
    return law.transform(angle, u)


def _draw(law: Any, batch: Batch, n: int, number: int, key: int) -> None:
    draw_two(n, (batch.paths, batch.steps, number, key), (batch.values, batch.spare))
    _transform(n, (law, batch.values, batch.spare), (batch.values,))


def _propose(law: Any, batch: Batch, n: int, number: int, key: int) -> None:
    counter = (batch.paths, batch.steps, number, key)
    draw_three(n, counter, (batch.values, batch.spare, batch.uniforms))
    _transform(n, (law, batch.values, batch.spare), (batch.values,))


class StableLaw(NamedTuple):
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

    draw = _draw
    propose = _propose

    def transform(self, angle: Lanes, u: Lanes) -> Lanes:
        """The draw that two uniforms give."""
        high = angle > 0.5
        w = minimum(angle, 1.0 - angle)
        phase = where(high, self.upper, self.lower)
        rest = where(high, self.upper_rest, self.lower_rest)
        gap = 1.0 - self.alpha
        cosine = sin_pi(w)
        sine = sin_pi(minimum(fma(-self.alpha, w, phase), fma(self.alpha, w, rest)))
        skewed = sin_pi(minimum(fma(gap, w, phase), fma(-gap, w, rest)))
        base = skewed * -self.secant / (log(u) * cosine)
        factor = _signed(sine * self.factor / cosine, angle)
        return saturate(exp(self.power * log(base), factor, self.octaves) + self.location)


class UnitStableLaw(NamedTuple):
    """The constants for alpha = 1."""

    beta: Any
    scale: Any
    location: Any

    draw = _draw
    propose = _propose

    def transform(self, angle: Lanes, u: Lanes) -> Lanes:
        """The draw that two uniforms give."""
        w = minimum(angle, 1.0 - angle)
        beta = _signed(self.beta, angle)
        lever = fma(beta * -2.0, w, 1.0 + beta)
        cosine = sin_pi(w)
        cauchy = lever * sin_pi(angle - 0.5) / cosine
        standard = fma(self.beta * (-2 / math.pi), log(-log(u) * cosine / lever), cauchy)
        return saturate(fma(standard, self.scale, self.location))


def _signed(x: Lanes, angle: Lanes) -> Lanes:
    return (x.bits() ^ ((angle - 0.5).bits() & SIGN_BIT)).as_float()
