"""Esscher tilts of a discretised step, and the choice of a ladder of tilts for importance sampling.

The increment over a step is a sum of independent terms. The coordinate of each term is divided into
fixed cells, and ``values[term, cell]`` is the value of the term on that cell, signed so that large
values lie in the wanted tail. The tilt theta multiplies the probability of each cell by
``exp(theta * value)`` and normalises. Since the cells are finitely many, every tilt exists, even
for a law without moments. `importance` builds its proposals from the tilts that are chosen here.

``BIN_MASSES`` holds the untilted probabilities of the cells. Cell 0 is the far end of the wanted
tail.
"""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.qmc.tilts import BIN_MASSES

# A tilt whose paths have this Kullback–Leibler divergence from the plain law reaches events of a
# probability of about exp(-48). No stronger tilt is needed.
MAX_DIVERGENCE = 48.0
_TILT_SPACING = 1.25  # between the laws of two successive tilts, in standard deviations
_MAX_TILTS = 40  # bounds the size of the tables, and the work of weighting one path
_NEGLIGIBLE_EXPONENT = 1e-6  # a tilt that changes a path's log density by this much does nothing
_MAX_EXPONENT = 1e10  # of a path's density, whose relative rounding error is then 1e-6
# The search for the gap to the next tilt works on the logarithm of the gap. It brackets the root by
# strides of this size, starts four strides below the previous gap, and stops within 2 %.
_LOG_STRIDE, _STRIDES_BACK, _LOG_TOLERANCE = 1.5, 4, 0.02
_LOG_MASSES = np.log(BIN_MASSES)


@np.errstate(under="ignore")
def tilted_masses(values: Floats, tilt: Floats | float) -> tuple[Floats, Floats]:
    """Return the probabilities of the cells under ``tilt``, and the log of their normaliser.

    The cells lie along the last axis of ``values``. The logarithm of the normaliser is the cumulant
    generating function ``log sum(mass * exp(tilt * value))``.
    """
    logs = tilt * values + _LOG_MASSES
    largest = logs.max(axis=-1, keepdims=True)  # taken out, so that exp cannot overflow
    masses = np.exp(logs - largest)
    total = masses.sum(axis=-1, keepdims=True)
    return masses / total, (largest + np.log(total))[..., 0]


@np.errstate(under="ignore")
def choose_tilts(values: Floats, min_steps: float, max_steps: float) -> tuple[Floats, Floats]:
    """Return increasing tilts from 0, and the Kullback–Leibler divergence of one step under each.

    The tilts will be applied to sums of ``min_steps`` to ``max_steps`` steps. The laws of a sum
    under two successive tilts must overlap, so that every level of the tail is sampled. So each gap
    between tilts is the root of `_excess_separation`, for the longest sum on which the current tilt
    is still useful. A tilt is useful until the sum has the divergence `MAX_DIVERGENCE`. The ladder
    ends when even the shortest sum has reached that, or after `_MAX_TILTS` tilts beyond 0, or when
    no gap separates the laws enough.
    """
    from scipy import optimize  # slow to import, and every process loads this module

    differences = abs(np.diff(values))
    if not differences.any():  # the step is a constant
        return np.zeros(1), np.zeros(1)
    # The search runs from a gap that changes nothing to one at which rounding spoils the weights.
    log_min_gap = math.log(_NEGLIGIBLE_EXPONENT / max_steps) - math.log(differences.max())
    # If every term is 0 at the far end of the tail, the least change between cells sets the scale.
    farthest_value = abs(values[:, 0]).max() or differences[differences > 0].min()
    log_max_gap = math.log(_MAX_EXPONENT / max_steps) - math.log(farthest_value)

    tilts, divergences = [0.0], [0.0]
    while len(tilts) <= _MAX_TILTS and divergences[-1] * min_steps < MAX_DIVERGENCE:
        n_steps = max_steps / max(1, divergences[-1] * max_steps / MAX_DIVERGENCE)
        args = values, tilts[-1], n_steps
        candidates = np.arange(log_min_gap, log_max_gap, _LOG_STRIDE)
        log_gap = next((x for x in candidates if _excess_separation(x, *args) > 0), None)
        if log_gap is None:  # the law is bounded, and the last tilt has all its mass at the bound
            break
        if log_gap > log_min_gap:
            bracket = log_gap - _LOG_STRIDE, log_gap
            log_gap = optimize.brentq(_excess_separation, *bracket, args, xtol=_LOG_TOLERANCE)
        tilt = tilts[-1] + math.exp(log_gap)
        masses, log_normalisers = tilted_masses(values, tilt)
        tilts.append(tilt)
        divergences.append(tilt * float((masses * values).sum()) - float(log_normalisers.sum()))
        log_min_gap = log_gap - _STRIDES_BACK * _LOG_STRIDE
    return np.array(tilts), np.array(divergences)


def _excess_separation(log_gap: float, values: Floats, tilt: float, n_steps: float) -> float:
    """Return the squared separation of two tilted laws, minus the square of the wanted spacing.

    The laws are those of a sum of ``n_steps`` steps, under the tilts a = ``tilt`` and
    ``b = a + exp(log_gap)``. If K is the cumulant generating function of a step, the Bhattacharyya
    distance of the laws is ``n_steps * ((K(a) + K(b)) / 2 - K((a + b) / 2))``. Two normal laws that
    are z standard deviations apart have the distance ``z**2 / 8``, which defines the separation z.
    """

    def cgf(theta: float) -> float:
        return float(tilted_masses(values, theta)[1].sum())

    gap = math.exp(log_gap)
    distance = (cgf(tilt) + cgf(tilt + gap)) / 2 - cgf(tilt + gap / 2)
    return 8 * n_steps * distance - _TILT_SPACING**2
