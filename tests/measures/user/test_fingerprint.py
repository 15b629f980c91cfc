"""A function keeps the fingerprint that release 1.0.0 gave it, and no other has the same."""

import math

import numpy as np
import pytest
from numpy import exp

import tlevy_dask as tl
from tlevy_dask.measures.user.function import UserFunction

# Recorded with release 1.0.0. Never remake them.
RELEASED = [
    (lambda x: exp(-5 * abs(x)) / abs(x) ** 1.5, math.inf, "18534b90681ce22a52f809606209f81c"),
    (
        lambda x: np.where(abs(x) < 1, abs(x) ** -2.3, abs(x) ** -4.5),
        math.inf,
        "ff02aa90119418680e908d371f4ceb9d",
    ),
    (
        lambda x: abs(x) ** -1.5 + ((x > 3) & (x < 3.04)),
        math.inf,
        "49de0e8eaf4c82d5f5dac158d0cd3bf1",
    ),
    (
        lambda x: (x > 0) * exp(-5 * x) / x + (x < 0) * exp(7 * x) / -x,
        math.inf,
        "ede2e5cb148c3dfa624bd89a6c28aea4",
    ),
    (lambda x: (x > 1) * 5 * x**-6.0, math.inf, "f4cf1a1387ef4de9e693ad4201902e3c"),
    (lambda x: abs(x) < 4, 1.0, "6d160139ead1ac7a40e9598876b210e2"),
    (lambda x: np.sqrt(np.maximum(1 - x * x, 0)), 1.0, "505d9e86530b87bbd50f6d7f84646722"),
    (lambda x: 1, 1.0, "f282a5eacb7043d30261cf73b73f04e5"),
    (lambda x: 1 - 1e-10 * (abs(x) > 1e-20), 1.0, "f282a5eacb7043d30261cf73b73f04e5"),
    (lambda x: 1 - x * x / (1 + x * x), 1.0, "8f85779e4667fe9d688683e6520133a7"),
    (lambda x: np.minimum(1, 1 / abs(x)), 1.0, "401d5a67cd69882104afbe110c13f9ac"),
]


@pytest.mark.parametrize(("function", "upper_bound", "fingerprint"), RELEASED)
def test_a_function_has_the_fingerprint_of_the_release(function, upper_bound, fingerprint):
    assert UserFunction.of("f", function, upper_bound).fingerprint_in(fingerprint) == fingerprint


@pytest.mark.parametrize(
    "family",
    [
        lambda b: lambda x: math.exp(-b * abs(x)),
        lambda b: lambda x: 1 if 0 < x < b else 0,
        lambda b: lambda x: (x > 0) * x**-1.5 * exp(-b * x),
        lambda b: np.vectorize(lambda x: math.exp(-b * x) if x > 0.5 else 0),
    ],
)
def test_functions_that_take_numbers_or_masks_are_told_apart(family):
    first, same, other = (UserFunction.of("f", family(b)).fingerprint for b in (2, 2.0, 2.0001))
    assert first == same != other


def test_a_store_with_the_fingerprint_of_the_release_takes_its_function(tmp_path, monkeypatch):
    def run(g):
        process = tl.temper(tl.Stable(0.5, 1, 1), g)
        return tl.run(process, tmp_path, n_paths=2, n_steps=1, dt=0.1, seed=1).attrs["process"]

    g, _, released = RELEASED[-2]  # its tail is noisy, so a new store has another
    with monkeypatch.context() as patch:
        patch.setattr(UserFunction, "fingerprint", released)
        assert released in run(g)
    assert UserFunction.of("g", g, 1.0).fingerprint != released
    assert released in run(g)
    with pytest.raises(ValueError, match="another run"):
        run(lambda x: 1 - x * x / (1.001 + x * x))


def test_a_slow_function_is_not_called_for_its_fingerprint():
    calls = []
    function = UserFunction.of("f", np.vectorize(lambda x: calls.append(x) or math.exp(-x * x)))
    calls.clear()
    assert function.fingerprint
    assert not calls
