"""Normal tempered stable processes, on the line and in R^d: Brownian motion on a Tweedie clock.

The clock is the subordinator S, with the Lévy density ``c s**(-1 - alpha) exp(-lam s)``, that gives
the Brownian motion its time. Each ``_check`` function gets the name of an argument, its value, and
``others``, which holds all the arguments by name, with the earlier ones already checked. It returns
the value that the process keeps.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.processes import matrices
from tlevy_dask.processes.domains import CustomDomain, Interval, ParameterValues, Positive
from tlevy_dask.processes.families.tweedie import Tweedie
from tlevy_dask.processes.methods import AnyDimensionProcess
from tlevy_dask.processes.operations.subordinate import subordinated_definition
from tlevy_dask.processes.parameter_scales import DRIFT, ParameterScale, with_dimension
from tlevy_dask.processes.process import Definition

_VARIANCE_LIMITS = 1e-100, 1e100  # so that the rates of the tails are floats


def _check_cov(name: str, cov: Any, others: ParameterValues) -> float | matrices.Matrix:
    """Return a variance for a process on the line, or a covariance matrix for one in R^d."""
    if matrices.finite_array(name, cov).ndim:
        return matrices.matrix_tuple(matrices.covariance(name, cov))
    if (cov := _checks.real(name, cov)) <= 0:
        raise ValueError(f"cov must be positive, or a positive semi-definite matrix, but {cov=}.")
    return _checks.within(name, cov, *_VARIANCE_LIMITS, "[]")


def _check_like_cov(name: str, value: Any, others: ParameterValues) -> float | matrices.Vector:
    """Return ``beta`` or ``shift`` as a number if cov is one, and else as a vector of its size.

    ``cov`` is checked again here, since it comes after ``beta`` among the arguments.
    """
    if (cov := matrices.finite_array("cov", others["cov"])).ndim:
        size = len(matrices.matrix("cov", cov, "of shape (d, d), or a number"))
        return matrices.vector_tuple(matrices.vector(name, value, size, "row of cov"))
    if shape := matrices.finite_array(name, value).shape:
        raise ValueError(
            f"{name} must be a number when cov is one, but it has shape {shape}. For a "
            "process in R^d, give cov as a matrix, such as np.eye(d)."
        )
    return _checks.real(name, value)


def _typical_c(size: float, step: float, others: ParameterValues) -> float:
    """Return about the c with which the clock advances by ``size**2 / cov`` in one step.

    That time gives the Brownian motion the spread ``size`` of the data. ``step`` is the length of
    their steps, and a fit starts from the result.
    """
    alpha, clock = others["alpha"], size**2 / others["cov"]
    return clock**alpha * (1 + others["lam"] * clock) ** (1 - alpha) / math.gamma(1 - alpha) / step


_COVARIANCE = CustomDomain(
    "> 0, or a positive semi-definite matrix (d, d)", _check_cov, Interval(0)
)
_NUMBER_OR_VECTOR = CustomDomain("any, one or d", _check_like_cov, Interval())
_SCALE_OF_LAM = ParameterScale(lambda size, step, others: others["cov"] / size**2, guesses=(0.5,))
_SCALE_OF_BETA = ParameterScale(lambda size, step, others: others["cov"] / size, guesses=(0.0,))
_SCALE_OF_COV = ParameterScale(
    with_dimension(length=2).unit,
    fixed_because="the data cannot tell it from c and lam, since a faster clock does the same",
    unless_fixed=("c", "lam"),
)


@dataclass(frozen=True)
class NormalTemperedStable(AnyDimensionProcess):
    """The process ``shift t + beta S + sqrt(S) N(0, cov)``, where S is a `Tweedie` subordinator.

    It is one-dimensional, with the full marginal, if ``cov`` is a number.

    Parameters
    ----------
    alpha, c, lam : float
        Those of ``Tweedie(alpha, c, lam)``. Small jumps have index ``2 * alpha``. At alpha = 0 this
        is the variance-gamma process, and at 1/2 the normal inverse Gaussian.
    beta : float or array_like of shape (d,)
        The skew.
    cov : float or array_like of shape (d, d)
        A positive variance, or a positive semi-definite covariance matrix.
    shift : float or array_like of shape (d,)
        The location per unit time.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> pair = tl.NormalTemperedStable(0, c=1, lam=1, beta=[1, 0], cov=[[1, 0.5], [0.5, 2]])
    >>> pair.project([1, 1])
    NormalTemperedStable(alpha=0.0, c=1.0, lam=1.0, beta=1.0, cov=4.0, shift=0.0)
    >>> print(f"{pair.project([1, 1]).marginal().var():.6f}")
    5.000000
    """

    alpha: Annotated[float, Interval(0, 1, "[)"), ParameterScale(guesses=(0.3, 0.75))]
    c: Annotated[Positive, ParameterScale(_typical_c)]
    lam: Annotated[Positive, _SCALE_OF_LAM]
    beta: Annotated[Any, _NUMBER_OR_VECTOR, _SCALE_OF_BETA] = 0.0
    cov: Annotated[Any, _COVARIANCE, _SCALE_OF_COV] = 1.0
    shift: Annotated[Any, _NUMBER_OR_VECTOR, DRIFT] = 0.0

    _formula: ClassVar = "shift t + beta S + sqrt(S) N(0, cov), S a Tweedie(alpha, c, lam)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (np.any(self.cov) or np.any(self.beta)):
            raise ValueError("cov and beta are both 0, so nothing is random. Make one non-zero.")

    def _define(self) -> Definition:
        clock = Tweedie(self.alpha, self.c, self.lam)
        return subordinated_definition(clock, self.beta, self.cov, self.shift)
