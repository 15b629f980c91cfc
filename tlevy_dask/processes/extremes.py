"""The sampler of steps with their extremes, and how short its sticks must get.

A last stick of length L is taken as straight. By Spitzer's identity, the supremum then loses on
average the integral of ``E max(X_s, 0) / s`` up to L, less ``E max(X_L, 0)``. With
``w = -L exponent(z)`` that is the integral over z > 0 of ``Re(Ein(w) - 1 + exp(-w)) / (pi z**2)``,
which needs no density, so it serves any process.
"""

import math

import numpy as np
from scipy import special

from tlevy_dask import _checks
from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes.process import Process, not_levy, reversion_of, shape_of
from tlevy_dask.processes.sampling import METHODS, resolve_tol, sampler_of
from tlevy_dask.processes.span import Span
from tlevy_dask.processes.triplet import Triplet, triplet_of
from tlevy_dask.samplers.extremes import BridgeSampler, ExtremeSampler, StickSampler, mean_sticks

BIAS = 1e-6  # of an extreme, over the scale of its step, by default
_STEP = math.log(2) / 2  # between frequencies, in their log
_STRIDE = 32  # frequencies that are added at a time
_FARTHEST = 660  # steps from the frequency 1, which reach 1e-99 and 1e99
_BELOW = 8  # steps below the scale's frequency: errors beyond 16 scales count as about that much
_REACH = 1e3  # over the tolerance: frequencies beyond this multiple of the scale's add nothing
_SHARES = 2.0 ** -np.arange(4, 140, 0.5)  # of a step, that its last stick may take
# Rounding sticks to a floor loses less than a last stick of this many floors. That was found from
# the renewal equation of the sticks, for losses that grow as any power of L from 1/2 to 2.
_LAST_OVER_FLOOR = math.sqrt(2)
_SERIES_BELOW = 1e-2


def resolve_bias(tol: float | None) -> float:
    """The mean error allowed to an extreme, over the scale of its step."""
    return BIAS if tol is None else _checks.within("tol", tol, 0, 1)


def check_on_line(process: Process, extreme: str) -> None:
    """Refuse extremes in R^d, and those of a process that is no Lévy process."""
    if reversion_of(process):
        raise ValueError(not_levy(f"{extreme=}", "Take the extremes of the values on a fine mesh."))
    if shape := shape_of(process):
        raise ValueError(
            f"{extreme=} needs a process on the line, but this one is in R^{shape[0]}. Use "
            "process.project(u) for one component or one portfolio."
        )


def is_monotone(process: Process) -> bool:
    """Whether the paths never turn, so that each step has its extremes at its ends."""
    low, high = triplet_of(process).support()
    return low >= 0 or high <= 0


def build_extreme_sampler(
    process: Process,
    shortest: float,
    longest: float,
    method: str = "auto",
    tol: float | None = None,
) -> ExtremeSampler:
    """The checked sampler of steps and their overshoots, for a process whose paths turn."""
    bias, tol, triplet = resolve_bias(tol), resolve_tol(process, tol), triplet_of(process)
    method = _checks.one_of("method", method, METHODS)
    if not triplet.signs:
        increments = sampler_of(process, Span(shortest, longest), method, tol)
        return BridgeSampler(increments, triplet.variance)
    first, floors, bias = stick_floors(triplet, shortest, longest, bias)
    span = Span(float(floors.min()), longest, free=True)
    increments = sampler_of(process, span, method, tol / mean_sticks(first, floors))
    return StickSampler(increments, first, floors, bias)


def stick_floors(
    triplet: Triplet, shortest: float, longest: float, bias: float
) -> tuple[int, Floats, float]:
    """The first octave of these steps, the shortest stick of each octave, and the bias reached."""
    first, last = math.frexp(shortest)[1], math.frexp(longest)[1]
    # A step is held to the scale of the shortest in its octave, and so to no other step's.
    lengths = np.ldexp(0.5, np.arange(first, last + 1))
    z, exponent = _exponents(triplet, lengths[0], lengths[-1], bias)
    lasts, biases = np.transpose([_last_stick(z, exponent, t, bias) for t in lengths])
    return first, lasts / _LAST_OVER_FLOOR, float(biases.max())


def _exponents(
    triplet: Triplet, shortest: float, longest: float, bias: float
) -> tuple[Floats, Complexes]:
    """Frequencies that are even in their log, around all the scales, and the exponent at each."""

    def at(start: int, stop: int) -> Complexes:
        return triplet.exponent(np.exp(_STEP * np.arange(start, stop)).astype(complex))

    low, high, values = 0, _STRIDE, at(0, _STRIDE)
    # Down to where the exponent is small, and falls as it does below the largest jumps.
    while low > -_FARTHEST and abs(values[:_STRIDE]).max() * 4 > min(
        1 / longest, abs(values).max()
    ):
        low, values = low - _STRIDE, np.append(at(low - _STRIDE, low), values)
    margin = math.ceil(math.log(_REACH / bias) / _STEP)
    while high < _FARTHEST and abs(values[:-margin]).max(initial=0) * shortest < 1 / 2:
        high, values = high + _STRIDE, np.append(values, at(high, high + _STRIDE))
    return np.exp(_STEP * np.arange(low, high)), values


def _last_stick(z: Floats, exponent: Complexes, t: float, bias: float) -> tuple[float, float]:
    """The longest last stick of a step of length ``t`` that meets ``bias``, and its own bias.

    The scale of the step is 1 / z where ``t |exponent(z)|`` reaches 1/2: for Brownian motion its
    standard deviation. A step that seldom moves has the size of a move times the chance of one.
    """
    sizes = t * abs(exponent)
    chance = min(sizes.max(), 1.0)
    k = int(np.argmax(sizes >= chance / 2))
    scale, some = chance / z[k], slice(max(k - _BELOW, 0), None)
    losses = np.maximum(_loss(-t * _SHARES[:, None] * exponent[some]), 0)
    biases = (losses / z[some]).sum(axis=1) * _STEP / math.pi / scale
    if not (met := np.maximum.accumulate(biases[::-1])[::-1] <= bias).any():
        raise ValueError(
            f"The extremes of this law cannot be drawn to tol={bias:g}. Use a larger tol."
        )
    return t * _SHARES[met.argmax()], biases[met.argmax()]


@np.errstate(all="ignore")
def _loss(w: Complexes) -> Floats:
    """``Re(Ein(w) - 1 + exp(-w))``, where Ein is the entire exponential integral."""
    out, large = (w * w * (1 / 4 - w / 9 + w * w / 32)).real, abs(w) > _SERIES_BELOW
    w = np.maximum(w[large].real, 0) + 1j * w[large].imag
    out[large] = (special.exp1(w) + np.log(w) + np.euler_gamma + np.expm1(-w)).real
    return out
