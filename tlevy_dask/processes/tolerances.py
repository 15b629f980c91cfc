"""The defaults of the argument ``tol``, and its check.

``tol`` bounds two errors: the total-variation distance of one increment from its law, and with
``extreme=``, the bias of an extreme. The builders in ``sampling.py`` resolve it here, and so does a
store, which records the values.
"""

from tlevy_dask import _checks
from tlevy_dask.processes.process import Process

NAMED_TOL = 1e-9  # the total-variation error of an increment, for a named family
USER_TOL = 1e-6  # the same for a law from a user's function, whose values may have fewer digits
EXTREME_BIAS = 1e-6  # the mean error of an extreme, relative to the scale of its step


def resolve_tol(process: Process, tol: float | None) -> float:
    """Return the total-variation error allowed to one increment."""
    return _checked(tol, USER_TOL if process._definition.user_defined else NAMED_TOL)


def resolve_bias(tol: float | None) -> float:
    """Return the mean error allowed to an extreme, relative to the scale of its step."""
    return _checked(tol, EXTREME_BIAS)


def _checked(tol: float | None, default: float) -> float:
    """Return ``default`` for None, and else ``tol``, which must lie strictly between 0 and 1."""
    return default if tol is None else _checks.within("tol", tol, 0, 1)
