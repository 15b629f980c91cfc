import mpmath
import numpy as np

from tests.kernels.formulas import compiled
from tlevy_dask.kernels import elementary

exp_of, log_of = compiled(elementary.exp), compiled(elementary.log)

RNG_SEED = 5
EDGES = 2.0 ** -np.arange(2, 54)  # down to the most extreme uniforms


def worst_error(values, exact, *arguments):
    """The largest relative error, in units of 2**-52."""
    with mpmath.workdps(40):
        truths = [exact(*map(mpmath.mpf, point)) for point in zip(*arguments, strict=True)]
        return (
            max(abs(value / truth - 1) for value, truth in zip(values, truths, strict=True)) * 2**52
        )


def test_log_is_accurate_from_the_smallest_float_to_the_largest():
    rng = np.random.default_rng(RNG_SEED)
    seams = np.sqrt([0.5, 2])[:, None] * (1 + np.arange(-3, 4) * 2.0**-52)
    x = np.concatenate(
        [
            rng.random(3000),
            10 ** rng.uniform(-307, 308, 1000),
            EDGES,
            1 - EDGES,
            1 + 2 * EDGES,
            *seams,
        ]
    )
    assert worst_error(log_of(x), mpmath.log, x) < 2.5
    assert log_of(np.ones(1)) == 0


def test_exp_is_accurate_wherever_its_value_is_a_normal_float():
    rng = np.random.default_rng(RNG_SEED)
    x = np.concatenate([rng.normal(size=2000), rng.uniform(-708, 709.7, 2000), EDGES, -EDGES])
    assert worst_error(exp_of(x), mpmath.exp, x) < 2
    assert exp_of(np.zeros(1)) == 1


def test_exp_overflows_and_underflows_as_ieee_does():
    x = [-np.inf, -1e300, -746, -745, -720, 710, 1e300, np.inf]
    expected = [0, 0, 0, 5e-324, float(mpmath.exp(-720)), np.inf, np.inf, np.inf]
    assert list(exp_of(np.array(x))) == expected


def test_exp_out_of_range_is_brought_back_by_its_factor():
    x, factor, octaves = np.array([[1200, -1300, 720], [0.3, -7, 1e-20], [-1000, 1020, 0]])
    values = compiled(elementary.exp)(x, factor, octaves)
    assert worst_error(values, lambda x, f, k: f * 2**k * mpmath.exp(x), x, factor, octaves) < 2.5


def test_sine_keeps_its_relative_accuracy_near_zero():
    rng = np.random.default_rng(RNG_SEED)
    x = np.concatenate([rng.uniform(-0.5, 0.5, 3000), EDGES, -EDGES, 0.5 - EDGES, [0.5, 1e-300]])
    assert worst_error(compiled(elementary.sin_pi)(x), mpmath.sinpi, x) < 2
