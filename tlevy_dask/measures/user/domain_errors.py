"""Recognise the error that a function of `math` raises outside its domain.

Such an error is a plain ValueError whose wording depends on the version of Python, so it is
recognised by where it arose. `formula` calls this module, because a user's formula is taken to be
0 outside the domain of `math`, while any other ValueError is reported to the user.
"""

import cmath
import contextvars
import dis
import functools
import math
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import BuiltinFunctionType, FrameType

# The functions of real numbers that `math` defines on only a part of the floats.
_RESTRICTED_FUNCTIONS = frozenset(
    {"sqrt", "pow", "log", "log2", "log10", "log1p", "gamma", "lgamma", "fmod", "remainder"}
    | {"sin", "cos", "tan", "asin", "acos", "acosh", "atanh"}
)


def fails_outside_math_domain(evaluate: Callable[[], Exception | None]) -> bool:
    """Call ``evaluate``, and say whether the error that it returns is a domain error of `math`.

    A built-in function leaves no frame in a traceback, but Python reports its failure to a
    profiling hook. The hook is set in a thread of its own, so a user's profiler is left alone.

    The error is a domain error if the last frame of its traceback saw a function of `math` fail,
    and did not raise the error with a statement of its own. The hook does not see calls from
    compiled code, so it is also enough that the frame hands such a function to compiled code.
    """
    callers_of_math: list[FrameType] = []

    def hook(frame: FrameType, event: str, callee: object) -> None:
        if event == "c_exception" and _has_restricted_domain(callee):
            callers_of_math.append(frame)

    with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(hook,)) as thread:
        error = thread.submit(contextvars.copy_context().run, evaluate).result()
    if not isinstance(error, ValueError) or (last := error.__traceback__) is None:
        return False
    while last.tb_next is not None:
        last = last.tb_next
    frame = last.tb_frame
    if frame not in callers_of_math and not _calls_math_indirectly(frame):
        return False
    return not any(
        instruction.offset == last.tb_lasti and instruction.opname == "RAISE_VARARGS"
        for instruction in dis.get_instructions(frame.f_code)
    )


def _calls_math_indirectly(frame: FrameType) -> bool:
    """Whether ``frame`` can call a function of `math` through `np.vectorize`, `partial` or `map`.

    The frame of `np.vectorize` holds the function in a local variable. A `functools.partial` is
    looked for among the variables that the frame uses, and `map` among the names in its code.
    """
    names = frame.f_code.co_names
    local_values = list(frame.f_locals.values())
    global_values = [frame.f_globals.get(name) for name in names]
    wrapped = [f.func for f in local_values + global_values if isinstance(f, functools.partial)]
    is_mapped = "map" in names and not _RESTRICTED_FUNCTIONS.isdisjoint(names)
    return is_mapped or any(map(_has_restricted_domain, local_values + wrapped))


def _has_restricted_domain(candidate: object) -> bool:
    """Whether ``candidate`` is a function of `math` or `cmath` that has a restricted domain."""
    if not isinstance(candidate, BuiltinFunctionType):
        return False
    module = candidate.__self__
    return module is cmath or (module is math and candidate.__name__ in _RESTRICTED_FUNCTIONS)
