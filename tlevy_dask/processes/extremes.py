"""How finely a step must be broken for its supremum to meet a bound on the bias.

The supremum of a Lévy process over a step is drawn by stick breaking: the step is broken at uniform
fractions into ever shorter sticks, and the supremum is the sum of the positive increments over
them. The breaking has to stop, and the path over the last stick is then taken as straight.
`stick_floors` finds where it may stop: the *floor* of a step is the length of its shortest stick.
The builders in ``sampling.py`` call it.

By Spitzer's identity, a last stick of length L lowers the mean of the supremum by the integral of
``E max(X_s, 0) / s`` over s up to L, less ``E max(X_L, 0)``. This loss is the *bias*. With
``w = -L exponent(z)``, for the characteristic exponent of X, it is the integral over z > 0 of
``Re(Ein(w) - 1 + exp(-w)) / (pi z**2)``, where Ein is the entire exponential integral. This form
needs no density, so it serves any process.
"""

import math

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.triplet import Triplet, triplet_of

# The integral is taken over the frequencies z = exp(_LOG_SPACING k), for whole numbers k.
_LOG_SPACING = math.log(2) / 2
_BATCH = 32  # frequencies that are added at a time
_MAX_INDEX = 660  # the grid stops growing past this |k|, at which z is about 1e-99 or 1e99
# The integral starts this many frequencies below that of the step's scale, so an error of more than
# 16 scales counts as about 16.
_N_BELOW_SCALE = 8
# The integral ends at this multiple of the scale's frequency, divided by the bias. The integrand
# falls about as 1 / z**2, so the rest is far under the bias.
_UPPER_LIMIT_FACTOR = 1e3
_LAST_STICK_FRACTIONS = 2.0 ** -np.arange(4, 140, 0.5)  # of a step; they are tried from the longest
# Rounding sticks to a floor loses less than a last stick of this many floors. That was found from
# the renewal equation of the sticks, for losses that grow as any power of L from 1/2 to 2.
_LAST_STICK_PER_FLOOR = math.sqrt(2)
_SERIES_BELOW = 1e-2  # for a smaller |w| the closed form cancels, and its Taylor series is used


def is_monotone(process: Process) -> bool:
    """Whether the paths only rise or only fall, so that each step has its extremes at its ends."""
    low, high = triplet_of(process).support()
    return low >= 0 or high <= 0


def stick_floors(
    triplet: Triplet, shortest: float, longest: float, max_bias: float
) -> tuple[int, Floats, float]:
    """Return the length of the shortest stick, for steps from ``shortest`` to ``longest``.

    Steps are grouped into octaves by the binary exponent of their length. Each octave has the floor
    that its shortest possible length needs, so a step's floor does not depend on the other steps.
    The results are the exponent of the first octave, the floor of each octave, and the largest bias
    that these floors leave.
    """
    first_octave, last_octave = math.frexp(shortest)[1], math.frexp(longest)[1]
    lengths = np.ldexp(0.5, np.arange(first_octave, last_octave + 1))
    z, exponent = _exponent_on_grid(triplet, lengths[0], lengths[-1], max_bias)
    last_sticks, biases = np.transpose([_last_stick(z, exponent, t, max_bias) for t in lengths])
    return first_octave, last_sticks / _LAST_STICK_PER_FLOOR, float(biases.max())


def _exponent_on_grid(
    triplet: Triplet, shortest: float, longest: float, max_bias: float
) -> tuple[Floats, Complexes]:
    """Return the frequencies for the integral of the bias, and the exponent at each.

    The frequencies are evenly spaced in their log. The grid grows from z = 1 in both directions,
    until it covers, with a margin, the frequency at which `_last_stick` measures the scale of each
    step length. It stops growing once its index passes `_MAX_INDEX`.
    """

    def exponent_at(start: int, stop: int) -> Complexes:
        return triplet.exponent(np.exp(_LOG_SPACING * np.arange(start, stop)).astype(complex))

    low, high = 0, _BATCH
    values = exponent_at(low, high)
    # The scale of the longest step lies where |exponent| is half of ``small`` (see `_last_stick`).
    # Go down until the whole lowest batch is at most a quarter of ``small``. The maximum in
    # ``small`` matters for jumps of finite rate, whose exponent is bounded.
    while low > -_MAX_INDEX:
        small = min(1 / longest, abs(values).max())
        if not abs(values[:_BATCH]).max() * 4 > small:
            break
        values = np.append(exponent_at(low - _BATCH, low), values)
        low -= _BATCH
    # Go up until ``margin`` frequencies lie beyond the first with ``shortest |exponent| >= 1/2``. A
    # bounded exponent may never get there, and the grid then runs to its largest index.
    margin = math.ceil(math.log(_UPPER_LIMIT_FACTOR / max_bias) / _LOG_SPACING)
    while high < _MAX_INDEX and abs(values[:-margin]).max(initial=0) * shortest < 1 / 2:
        values = np.append(values, exponent_at(high, high + _BATCH))
        high += _BATCH
    return np.exp(_LOG_SPACING * np.arange(low, high)), values


def _last_stick(z: Floats, exponent: Complexes, t: float, max_bias: float) -> tuple[float, float]:
    """Return the longest last stick of a step ``t`` that meets ``max_bias``, and its own bias.

    The bias is relative to the scale of the step. Let m be the largest ``t |exponent(z)|``, capped
    at 1, which is about the probability that the step moves. The scale is m / z at the first z
    where ``t |exponent(z)|`` reaches m / 2. For Brownian motion that is the standard deviation, and
    for a step that seldom moves it is the size of a move times the probability of one. ValueError
    is raised if no trial length meets the bound.
    """
    step_exponent = t * abs(exponent)
    move_probability = min(step_exponent.max(), 1.0)
    at_scale = int(np.argmax(step_exponent >= move_probability / 2))
    scale = move_probability / z[at_scale]

    # One row for each trial length of the last stick, and one column for each frequency.
    used = slice(max(at_scale - _N_BELOW_SCALE, 0), None)
    w = -t * _LAST_STICK_FRACTIONS[:, None] * exponent[used]
    integrand = np.maximum(_spitzer_integrand(w), 0)
    biases = (integrand / z[used]).sum(axis=1) * _LOG_SPACING / math.pi / scale

    # A length is accepted only if all shorter ones meet the bound too.
    accepted = np.maximum.accumulate(biases[::-1])[::-1] <= max_bias
    if not accepted.any():
        raise ValueError(
            f"The extremes of this law cannot be drawn to tol={max_bias:g}. Use a larger tol."
        )
    longest = accepted.argmax()
    return t * _LAST_STICK_FRACTIONS[longest], biases[longest]


@np.errstate(all="ignore")
def _spitzer_integrand(w: Complexes) -> Floats:
    """Return ``Re(Ein(w) - 1 + exp(-w))``, where ``Ein(w) = E1(w) + log(w) + Euler's constant``."""
    out = (w * w * (1 / 4 - w / 9 + w * w / 32)).real
    large = abs(w) > _SERIES_BELOW
    w = np.maximum(w[large].real, 0) + 1j * w[large].imag  # only rounding makes Re w negative
    out[large] = (special.exp1(w) + np.log(w) + np.euler_gamma + np.expm1(-w)).real
    return out
