"""The scale of a stable law, from the intensity of its jumps.

A stable law with the Lévy density ``c± |x|**(-1 - alpha)`` has, in SciPy's parameterization S1,
``scale**alpha = -gamma(-alpha) cos(pi alpha / 2) (c+ + c-)``. The stable triplet and the samplers
that propose from a stable law convert with these functions.
"""

import math

from tlevy_dask.piecewise.refine import AccuracyError

_LOG_SCALE_LIMIT = math.log(1e250)  # leaves the body of the law inside the range of floats


def scale_per_intensity(alpha: float) -> float:
    """Return ``-gamma(-alpha) cos(pi alpha / 2)``, in a form that is smooth through alpha = 1."""
    angle = math.pi * (1 - alpha) / 2
    sinc = math.sin(angle) / angle if angle else 1
    return math.gamma(2 - alpha) / alpha * math.pi / 2 * sinc


def stable_scale(alpha: float, intensity: float) -> float:
    """Return the scale of the stable law whose two intensities add up to ``intensity``."""
    power = intensity * scale_per_intensity(alpha)
    if not power > 0 or abs(math.log(power)) > alpha * _LOG_SCALE_LIMIT:
        raise AccuracyError(
            f"The stable scale ({power:.3g})**(1/{alpha:g}) is outside the range of float64. "
            "Use a larger alpha, a less extreme time step, or other units."
        )
    return power ** (1 / alpha)
