"""The table of which feature works with which kind of process, and the refusals that it holds.

Code that offers a feature calls `require_feature` before any work. To extend a feature to another
kind of process, change its cell here. A test holds ``docs/features.md`` equal to this table.
"""

from typing import Literal, NamedTuple

from tlevy_dask.measures.user.distribution import JumpDistribution
from tlevy_dask.measures.user.function import UserFunction
from tlevy_dask.processes.methods import MultivariateProcess, UnivariateProcess
from tlevy_dask.processes.process import (
    Process,
    not_levy_message,
    parameter_values,
    reversion_of,
    shape_of,
)

ProcessKind = Literal["named", "user_defined", "multivariate", "mean_reverting"]


class Refusal(NamedTuple):
    """The error for a feature that a kind of process lacks.

    In ``message``, ``{subject}`` is what the user asked for, ``{family}`` the name of the class,
    and ``{dim}`` the dimension of the process.
    """

    error: type[Exception]
    message: str


# With "some", a feature needs more than the kind, and its own code checks that.
Cell = Literal["yes", "some"] | Refusal


class FeatureRow(NamedTuple):
    """Whether one feature works, for each kind of process."""

    named: Cell = "yes"  # a Lévy process on the line, made from named families alone
    user_defined: Cell = "yes"  # a Lévy process on the line that holds a Python function
    multivariate: Cell = "yes"  # a Lévy process in R^d
    mean_reverting: Cell = "yes"  # an Ornstein–Uhlenbeck process


def _needs_levy(error: type[Exception], way_out: str) -> Refusal:
    """Return the refusal of an Ornstein–Uhlenbeck process, which ends with ``way_out``."""
    return Refusal(error, not_levy_message("{subject}", way_out))


def _needs_line(error: type[Exception]) -> Refusal:
    """Return the refusal of a process in R^d, which suggests a projection."""
    return Refusal(
        error,
        "{subject} needs a process on the line, but this one is in R^{dim}. Use "
        "process.project(u) for one component or one portfolio.",
    )


_NO_LEVY_METHOD = _needs_levy(AttributeError, "Ask its driver, or use marginal(t).")
_CANNOT_BE_FITTED = Refusal(
    ValueError,
    "family must be of Lévy processes on the line, but {family} is not. Fit a family such as CGMY "
    "to independent increments, one component at a time.",
)
FUNCTION_IN_RECIPE = Refusal(
    ValueError,
    "This process was made from the Python function {subject}, which a recipe does not hold. Make "
    "it again in Python.",
)

# In R^d, `cdf` and `risk_neutral` are not attributes at all, so Python itself refuses them.
FEATURES = {
    "pdf": FeatureRow(multivariate="some"),
    "cdf": FeatureRow(multivariate=_needs_line(AttributeError)),
    "exponent": FeatureRow(mean_reverting=_NO_LEVY_METHOD),
    "sum": FeatureRow(
        mean_reverting=_needs_levy(
            TypeError, "Add or scale its drivers, or the values that it simulates."
        )
    ),
    "risk_neutral": FeatureRow(
        multivariate=_needs_line(AttributeError), mean_reverting=_NO_LEVY_METHOD
    ),
    "temper": FeatureRow(
        multivariate="some", mean_reverting=_needs_levy(TypeError, "Temper its driver.")
    ),
    "fit": FeatureRow(
        user_defined="some", multivariate=_CANNOT_BE_FITTED, mean_reverting=_CANNOT_BE_FITTED
    ),
    "extreme": FeatureRow(
        multivariate=_needs_line(ValueError),
        mean_reverting=_needs_levy(ValueError, "Take the extremes of the values on a fine mesh."),
    ),
    "sobol": FeatureRow(),
    "tail": FeatureRow(
        multivariate=_needs_line(ValueError),
        mean_reverting=_needs_levy(TypeError, 'Leave it out, or try sampling="sobol".'),
    ),
    "decompose": FeatureRow(
        named="some",
        user_defined="some",
        multivariate="some",
        mean_reverting=_needs_levy(ValueError, "Decompose its driver, or use simulate."),
    ),
    "run_file": FeatureRow(user_defined=FUNCTION_IN_RECIPE),
}


def require_feature(process: Process | type[Process], feature: str, subject: str = "") -> None:
    """Raise the table's error if a process, or a family, is of a kind that lacks ``feature``.

    ``subject`` names the request in the message, as in ``f"{tail=}"``. By default it is the name of
    the feature.
    """
    cell = getattr(FEATURES[feature], kind_of(process))
    if not isinstance(cell, Refusal):
        return
    family = process if isinstance(process, type) else type(process)
    shape = () if isinstance(process, type) else shape_of(process)
    dim = shape[0] if shape else "d"
    raise cell.error(
        cell.message.format(subject=subject or feature, family=family.__name__, dim=dim)
    )


def kind_of(process: Process | type[Process]) -> ProcessKind:
    """Return the column of the table. A family that has members on the line counts as named."""
    if isinstance(process, type):
        if issubclass(process, UnivariateProcess):
            return "named"
        return "multivariate" if issubclass(process, MultivariateProcess) else "mean_reverting"
    if reversion_of(process):
        return "mean_reverting"
    if shape_of(process):
        return "multivariate"
    return "user_defined" if _holds_function(process) else "named"


def _holds_function(value: object) -> bool:
    """Whether a process or a parameter holds a Python function, at any depth.

    A process whose definition is not ``user_defined`` holds none. A distribution of jumps counts as
    a function unless it is one of SciPy's own, which has a ``recipe``: its name and its parameters.
    """
    if isinstance(value, Process):
        parameters = parameter_values(value).values() if value._definition.user_defined else ()
        return any(map(_holds_function, parameters))
    if isinstance(value, tuple):
        return any(map(_holds_function, value))
    if isinstance(value, JumpDistribution):
        return not value.recipe
    return isinstance(value, UserFunction)
