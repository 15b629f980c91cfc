"""The sizes and values within which a user's function is read, and how much each size matters.

The other modules of this package share these definitions. A *size* is the absolute value of a jump.
The ``upper_bound`` of a function is 1 for a tempering function and inf for a density.
"""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import USER_NOISE
from tlevy_dask.piecewise.refine import EPS

TABLE_OCTAVES = 270  # a table reaches from 2**-270 to 2**270, where a cube of x is still a float
CENTRAL_OCTAVES = 40  # the jumps of any law in use lie between 2**-40 and 2**40
OCTAVE_OFFSET = 0.381966  # shifts edges and probes off round numbers, where a kink could go unseen
LOG_NEAR_UNDERFLOW = math.log(1e-270)  # a function may end below this, as it is about to underflow
LOG_FAINT_TAIL = math.log(1e-4)  # in a tail this low, noise and failures are to be expected
LOG_RESURGENCE = math.log(1e3)  # a rise by this much past its end shows that a function goes on
_SMALLEST, _LARGEST = 1e-290, 1e290  # values beyond these are as good as 0 and inf


def checked_log(values: Floats, upper_bound: float) -> Floats:
    """Return the logs of ``values``: -inf for 0, and NaN for a value that is out of range.

    A value may be below 0 by rounding, and above ``upper_bound`` by noise. One under 1e-290 counts
    as 0, and one over 1e290 is out of range.
    """
    largest = min(upper_bound * (1 + 1e3 * USER_NOISE), _LARGEST)
    valid = (values >= -4 * EPS) & (values <= largest)
    return np.where(valid, np.log(np.where(values > _SMALLEST, values, 0)), np.nan)


def log_importance(x: Floats, logs: Floats, upper_bound: float) -> Floats:
    """Return the log of how much a function matters at the sizes ``x``, where its log is ``logs``.

    A density f counts by x f(x) min(x, 1)**2, its mass per unit of log x with small jumps weighted
    by their variance. A tempering function g counts by g(x) min(x, 1)**2. A further factor
    exp(-|log x| / 2) keeps the peak away from extreme sizes, where formulas fail.
    """
    u = np.log(x)
    return logs + math.isinf(upper_bound) * u + 2 * np.minimum(u, 0) - abs(u) / 2
