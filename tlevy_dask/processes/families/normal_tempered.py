"""Normal tempered stable processes, on the line and in R^d."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.processes import matrices, roles
from tlevy_dask.processes.domains import Interval, Positive, Rule, Values
from tlevy_dask.processes.families.tweedie import Tweedie
from tlevy_dask.processes.methods import AnyShape, WithOriginal
from tlevy_dask.processes.operations.subordinate import subordinate
from tlevy_dask.processes.process import Definition

_VARIANCES = 1e-100, 1e100  # so that the rates of the tails are floats


def _covariance(name: str, cov: Any, others: Values) -> Any:
    if matrices.numbers(name, cov).ndim:
        return matrices.frozen(matrices.covariance(name, cov))
    if (cov := _checks.real(name, cov)) <= 0:
        raise ValueError(f"cov must be positive, or a positive semi-definite matrix, but {cov=}.")
    return _checks.within(name, cov, *_VARIANCES, "[]")


def _like_cov(name: str, value: Any, others: Values) -> Any:
    if (cov := matrices.numbers("cov", others["cov"])).ndim:
        size = len(matrices.matrix("cov", cov, "of shape (d, d), or a number"))
        return matrices.frozen(matrices.vector(name, value, size, "row of cov"))
    if shape := matrices.numbers(name, value).shape:
        raise ValueError(
            f"{name} must be a number when cov is one, but it has shape {shape}. For a "
            "process in R^d, give cov as a matrix, such as np.eye(d)."
        )
    return _checks.real(name, value)


# In the units of the data, the clock's unit is their variance over cov.
def _unit_of_c(size: float, step: float, others: Values) -> float:
    alpha, clock = others["alpha"], size**2 / others["cov"]
    return clock**alpha * (1 + others["lam"] * clock) ** (1 - alpha) / math.gamma(1 - alpha) / step


_COVARIANCE = Rule("> 0, or a positive semi-definite matrix (d, d)", _covariance, Interval(0))
_LAM = roles.Role(lambda size, step, others: others["cov"] / size**2, (0.5,))
_BETA = roles.Role(lambda size, step, others: others["cov"] / size, (0.0,))
_COV = roles.Role(
    roles.measured(length=2).unit,
    held="the data cannot tell it from c and lam, since a faster clock does the same",
    unless=("c", "lam"),
)


@dataclass(frozen=True)
class NormalTemperedStable(AnyShape, WithOriginal):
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

    alpha: Annotated[float, Interval(0, 1, "[)"), roles.Role(guesses=(0.3, 0.75))]
    c: Annotated[Positive, roles.Role(_unit_of_c)]
    lam: Annotated[Positive, _LAM]
    beta: Annotated[Any, Rule("any, one or d", _like_cov, Interval()), _BETA] = 0.0
    cov: Annotated[Any, _COVARIANCE, _COV] = 1.0
    shift: Annotated[Any, Rule("any, one or d", _like_cov, Interval()), roles.DRIFT] = 0.0

    _formula: ClassVar = "shift t + beta S + sqrt(S) N(0, cov), S a Tweedie(alpha, c, lam)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (np.any(self.cov) or np.any(self.beta)):
            raise ValueError("cov and beta are both 0, so nothing is random. Make one non-zero.")

    def _define(self) -> Definition:
        return subordinate(Tweedie(self.alpha, self.c, self.lam), self.beta, self.cov, self.shift)
