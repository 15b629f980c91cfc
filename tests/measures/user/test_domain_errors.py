"""An error is recognised by where it arose and by its type, and never by its wording."""

import cProfile
import functools
import math
import sys
import warnings

import numpy as np
import pytest
from scipy import special

from tlevy_dask.measures.user.formula import Formula
from tlevy_dask.measures.user.function import UserFunction


def mass(density):
    return sum(measure.moment(0) for measure in UserFunction.of("f", density).measures().values())


def reworded_sqrt(x):
    """`math.sqrt`, with the message of Python 3.14."""
    try:
        return math.sqrt(x)
    except ValueError as error:
        error.args = (f"expected a nonnegative input, got {x}",)
        raise


PARTIAL_SQRT = functools.partial(math.sqrt)
ROOTS = {
    "sqrt": math.sqrt,
    "reworded": reworded_sqrt,
    "pow": lambda x: math.pow(x, 0.5),
    "vectorized": np.vectorize(math.sqrt),
    "partial": PARTIAL_SQRT,
    "global partial": lambda x: 1.0 * PARTIAL_SQRT(x),
    "map": lambda x: sum(map(math.sqrt, [x])),
}


@pytest.mark.parametrize("sqrt", ROOTS.values(), ids=ROOTS)
def test_a_function_is_zero_outside_the_domain_of_math(sqrt):
    assert mass(lambda x: sqrt(1 - x * x)) == pytest.approx(math.pi / 2, rel=1e-9)
    assert mass(lambda x: 1 + sqrt(1 - x * x)) == pytest.approx(2 + math.pi / 2, rel=1e-9)


def deliberate(x, message="no data out here"):
    if abs(x) > 1:
        raise ValueError(message)
    return math.sqrt(2 - x * x)


def translated(x):
    try:
        return 1 + 0 * math.sqrt(1 - x * x)
    except ValueError:
        raise ValueError("no data out here") from None


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (deliberate, "no data out here"),
        (translated, "no data out here"),
        (lambda x: deliberate(x, "math domain error"), "math domain error"),
        (lambda x: deliberate(x, "the table would overflow"), "the table would overflow"),
        (lambda x: math.sqrt(2) * (1 if abs(x) <= 1 else float("one")), "'one'"),
    ],
)
def test_any_other_value_error_is_reported_whatever_it_says(function, message):
    with pytest.raises(ValueError, match=f"raises an error from x = 1 on.*{message}"):
        UserFunction.of("f", function)


def warns_of_overflow(x):
    warnings.warn("overflow and underflow are ruled out", RuntimeWarning, stacklevel=1)
    return x


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (np.exp, {"overflow"}),
        (math.exp, {"overflow"}),
        (np.errstate(all="raise")(np.exp), {"overflow"}),
        (np.errstate(all="warn")(lambda x: np.exp(-x)), {"underflow"}),
        (lambda x: special.iv(1, x), {"overflow"}),
        (lambda x: np.exp(-x), {"underflow"}),
        (lambda x: special.kv(1, x), {"underflow"}),
        (lambda x: special.k0(-x) + np.log(-x), set()),
        (warns_of_overflow, set()),
    ],
)
def test_overflow_and_underflow_are_told_apart(function, expected):
    assert Formula("f", function, 1).range_errors(800.0) == expected


def test_a_running_profiler_is_left_alone():
    with cProfile.Profile():
        profiler = sys.getprofile()
        assert Formula("f", math.log, 1).is_outside_math_domain(-1.0)
        assert sys.getprofile() is profiler


def test_a_level_function_that_ends_with_a_domain_is_not_continued():
    assert mass(lambda x: 1 + 0 * reworded_sqrt(1 - x * x)) == pytest.approx(2, rel=1e-9)
