"""How closely an answer must agree with its record, on any machine."""

import re

import numpy as np

from tests.release.releases import process_of
from tests.release.v1_1.processes import FROM_A_DISTRIBUTION

NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")

# A grid may be off by tol in probability: 1e-9, or 1e-6 for a user's function. A quantile moves by
# that over the density, which these leave room for out to the 1% tails.
NAMED_ERROR, FUNCTION_ERROR = 1e-7, 1e-4
PARAMETER_ERROR = 1e-9  # one that is derived by quadrature, such as a risk-neutral shift
FIT_ERROR = 1e-3  # a search stops near the maximum; this is far less than a standard error


def error_of(name, call):
    if call.startswith("fit"):
        return FIT_ERROR
    if name in FROM_A_DISTRIBUTION or "<function" in repr(process_of(name)):
        return FUNCTION_ERROR
    return NAMED_ERROR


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


def assert_answers_as_recorded(record, name, call):
    assert_agrees(record.ask(name, call), record.answers[name, call], error_of(name, call), call)
