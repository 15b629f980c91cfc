import itertools
import sys

import mpmath
import numpy as np
import pytest

from tlevy_dask.kernels.batch import thread_batch
from tlevy_dask.kernels.batch import transform as call_transform
from tlevy_dask.kernels.jit import jit
from tlevy_dask.samplers.stable import StableSampler

LEAST = 2.0**-53  # the most extreme uniform
POINTS = [LEAST, 2.0**-45, 2.0**-20, 0.013, 0.3, 0.5 - LEAST]
ANGLES, UNIFORMS = np.array(list(itertools.product(POINTS + [1 - u for u in POINTS], repeat=2))).T
ALPHAS = [0.05, 0.1, 0.5, 0.75, 1 - 1e-6, 1 - 1e-13, 1, 1 + 1e-13, 1 + 1e-6, 1.5, 1.999, 2]


@jit
def _transform(law, batch, n):
    call_transform(law, batch, n, 0, 0)


def transform(law, angles, uniforms):
    batch, n = thread_batch(), len(angles)
    batch["values"][:n], batch["spare"][:n] = angles, uniforms
    _transform(law, batch, n)
    return batch["values"][:n].copy()


def textbook(alpha, beta, angle, u):
    """The formula as Weron (1996) gives it, and the size of the terms that cancel in it."""
    alpha, beta, pi = mpmath.mpf(alpha), mpmath.mpf(beta), mpmath.pi
    v, w = pi * (mpmath.mpf(angle) - 0.5), -mpmath.log(u)
    if alpha == 1:
        lever = pi / 2 + beta * v
        terms = lever * mpmath.tan(v), -beta * mpmath.log(pi / 2 * w * mpmath.cos(v) / lever)
        return 2 / pi * sum(terms), sum(map(abs, terms)) + abs(beta)
    zeta = beta * mpmath.tan(pi * alpha / 2)
    turned = alpha * v + mpmath.atan(zeta)
    size = (1 + zeta**2) ** (1 / (2 * alpha)) / mpmath.cos(v) ** (1 / alpha)
    size *= (mpmath.cos(v - turned) / w) ** (1 / alpha - 1)
    # Where the draw changes sign, its sine is only as good as the angle.
    return size * mpmath.sin(turned), size * (abs(mpmath.sin(turned)) + 0.1 * mpmath.cos(v))


@pytest.mark.parametrize("beta", [-1, -0.5, 0, 1 - 1e-9, 1])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_transform_is_accurate_at_the_extreme_uniforms(alpha, beta):
    scale = 1e-60
    draws = transform(StableSampler(alpha, beta, scale, 0).constants, ANGLES, UNIFORMS)
    with mpmath.workdps(80):
        for draw, angle, u in zip(draws, ANGLES, UNIFORMS, strict=True):
            exact, size = (scale * x for x in textbook(alpha, beta, angle, u))
            if abs(exact) > sys.float_info.max:
                assert draw == mpmath.sign(exact) * sys.float_info.max
            else:
                # The power 1 / alpha of a base up to 1e32 magnifies the rounding of its logarithm.
                assert abs(draw - exact) <= 2e-14 / alpha * size + 1e-320, (angle, u)


@pytest.mark.parametrize("alpha", [1e-300, 0.001, 0.05, 0.3, 0.5, 0.9, 1 - 1e-6, 1 - 2.0**-53])
@pytest.mark.parametrize("beta", [-1, 1])
def test_one_sided_draws_never_leave_the_support(alpha, beta):
    for scale in (5e-324, 1e-60, 1, 1e308):
        draws = transform(StableSampler(alpha, beta, scale, 0).constants, ANGLES, UNIFORMS)
        assert np.isfinite(draws).all()
        assert (beta * draws >= 0).all()
