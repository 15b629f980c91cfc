"""Programs of release 1.0.0 get its answers, and its paths to within the error of the grids."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.release.calls import CALLS
from tests.release.processes import PROCESSES

LINES = (Path(__file__).parent / "answers.jsonl").read_text().splitlines()
ANSWERS = {(name, call): answer for name, call, answer in map(json.loads, LINES)}
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")

# A grid may be off by tol in probability: 1e-9, or 1e-6 for a user's function. A quantile moves by
# that over the density, which these leave room for out to the 1% tails.
NAMED_ERROR, FUNCTION_ERROR = 1e-7, 1e-4
PARAMETER_ERROR = 1e-9  # one that is derived by quadrature, such as a risk-neutral shift

QUICK_CALLS = "facts", "auto, short"
QUICK_PROCESSES = "cgmy", "power", "factors", "normal"


def is_quick(name, call):
    return call == "facts" or name in QUICK_PROCESSES or (call in QUICK_CALLS and "," not in name)


@cache
def process_of(name):
    return PROCESSES[name]()


def assert_agrees(found, pinned, error, where):
    """Compare all that was pinned. An array is held to its median size, and a number to its own."""
    if isinstance(pinned, dict):
        if pinned.keys() == {"real", "imag"}:  # a part that is 0 is only so beside the other
            found, pinned = ({"parts": [z["real"], z["imag"]]} for z in (found, pinned))
        for key in pinned:
            assert_agrees(found[key], pinned[key], error, f"{where}: {key}")
    elif isinstance(pinned, str):
        ours, theirs = NUMBER.split(found), NUMBER.split(pinned)
        assert ours[::2] == theirs[::2], where
        numbers = (np.array(parts[1::2], float) for parts in (ours, theirs))
        np.testing.assert_allclose(*numbers, PARAMETER_ERROR, 1e-15, err_msg=where)
    elif (values := np.array(pinned)).dtype.kind in "OU":
        for place, pair in enumerate(zip(found, pinned, strict=True)):
            assert_agrees(*pair, error, f"{where}[{place}]")
    else:
        finite = abs(values[np.isfinite(values)])
        size = np.median(finite) if finite.size > 1 else 0.0
        np.testing.assert_allclose(found, values, error, error * size, err_msg=where, strict=True)


def test_every_process_and_every_call_has_answers():
    assert {name for name, _ in ANSWERS} == PROCESSES.keys()
    assert {call for _, call in ANSWERS} == CALLS.keys()


@pytest.mark.parametrize(
    ("name", "call"),
    [pytest.param(*key, marks=() if is_quick(*key) else pytest.mark.slow) for key in ANSWERS],
)
def test_a_call_gives_the_answer_of_the_release(name, call):
    error = FUNCTION_ERROR if "<function" in ANSWERS[name, "facts"]["repr"] else NAMED_ERROR
    assert_agrees(CALLS[call](process_of(name)), ANSWERS[name, call], error, call)


def test_draws_that_are_off_by_a_millionth_are_noticed():
    pinned = ANSWERS["power", "auto, short"]
    found = pinned | {"increment": (np.array(pinned["increment"]) * (1 + 1e-6)).tolist()}
    with pytest.raises(AssertionError, match="increment"):
        assert_agrees(found, pinned, NAMED_ERROR, "power")
