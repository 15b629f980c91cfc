"""Ornstein–Uhlenbeck processes, given by their driver or by their stationary law.

This file checks the arguments and finds the driver. ``reverting.py`` has the definition,
``reverting_marginal.py`` the law at one time, and ``choice/ornstein_uhlenbeck.py`` the samplers.
"""

import math
import numbers
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NoReturn

from tlevy_dask import _checks
from tlevy_dask.processes.domains import CustomDomain, ParameterValues, Positive
from tlevy_dask.processes.features import require_feature
from tlevy_dask.processes.marginal import Marginal
from tlevy_dask.processes.methods import summary_as_html
from tlevy_dask.processes.process import Process, Reversion, check_levy, shape_of
from tlevy_dask.processes.reverting import RevertingDefinition
from tlevy_dask.processes.reverting_marginal import RevertingMarginal, ValueAt
from tlevy_dask.processes.triplet import Triplet, triplet_of
from tlevy_dask.processes.triplets.background_driver import NotSelfDecomposable, driver_of
from tlevy_dask.processes.triplets.innovation import has_stationary_law

STATIONARY = "stationary"
# The attributes that only Lévy processes have, each with the feature whose refusal explains that.
_FEATURE_OF_ATTRIBUTE = {
    "exponent": "exponent",
    "levy_density": "exponent",
    "eta": "exponent",
    "original": "exponent",
    "risk_neutral": "risk_neutral",
}


def _check_on_line(name: str, given: Any, others: ParameterValues) -> Process | None:
    """Return ``driver`` or ``stationary`` if it is None or a Lévy process on the line."""
    if given is not None and (shape := shape_of(check_levy(given, name))):
        raise ValueError(
            f"{name} must be a process on the line, but it is in R^{shape[0]}. Use one of its "
            "projections."
        )
    return given


def _check_start(name: str, given: Any, others: ParameterValues) -> float | str:
    """Return ``start`` if it is a finite number or the word "stationary"."""
    if not isinstance(given, str):
        return _checks.real(name, given)
    if given != STATIONARY:
        raise ValueError(f'{name} must be a number or "{STATIONARY}", but {name}={given!r}.')
    return given


@dataclass(frozen=True, init=False, repr=False)
class OrnsteinUhlenbeck(Process):
    """The process dY = -rate Y dt + dL, which reverts to its mean. Its steps are exact.

    It is no Lévy process, so it has no ``exponent``, and cannot be tempered or added to another.

    Parameters
    ----------
    rate : float
        The speed of reversion, positive. The half-life of a shock is log(2) / rate.
    driver : process, optional
        L, any Lévy process on the line. Y reverts to the mean of L_1 over ``rate``.
    stationary : process, optional
        In place of ``driver``: a process whose law at t = 1 is to be the stationary law. That must
        be self-decomposable: |x| times its Lévy density does not grow with |x|.
    start : float or "stationary"
        Y_0, or "stationary" to draw it for each path from the stationary law.

    Examples
    --------
    >>> import math
    >>> import tlevy_dask as tl
    >>> vasicek = tl.OrnsteinUhlenbeck(2, driver=tl.BrownianMotion(0.02, drift=0.08), start=0.01)
    >>> print(f"{vasicek.marginal(1).mean():.6f} {vasicek.marginal(math.inf).std():.6f}")
    0.035940 0.010000

    With a gamma stationary law, a step may have no jump at all:

    >>> variance = tl.OrnsteinUhlenbeck(1, stationary=tl.Tweedie(alpha=0, c=2, lam=50))
    >>> print(f"{variance.marginal(0.5).pmf(0):.6f}")
    0.367879
    """

    rate: Positive
    driver: Annotated[
        Any, CustomDomain("a process on the line, or give stationary", _check_on_line)
    ] = None
    stationary: Annotated[
        Any, CustomDomain("a self-decomposable law, or give driver", _check_on_line)
    ] = None
    start: Annotated[Any, CustomDomain(f'any, or "{STATIONARY}"', _check_start)] = 0.0

    _formula: ClassVar = "dY = -rate Y dt + dL, with L the driver or that of the stationary law"

    def __init__(
        self,
        rate: float,
        *,
        driver: Process | None = None,
        stationary: Process | None = None,
        start: float | str = 0.0,
    ) -> None:
        self._set(rate=rate, driver=driver, stationary=stationary, start=start)
        self.__post_init__()
        if (driver is None) == (stationary is None):
            given = "neither is" if driver is None else "both are"
            raise ValueError(
                "Give either driver, the L of dY = -rate Y dt + dL, or stationary, a process whose "
                f"law at t = 1 is to be that of Y. Here {given} given."
            )
        _ = self._definition  # which checks that there is such a process

    def __repr__(self) -> str:
        law = "stationary" if self.driver is None else "driver"
        given = f"rate={self.rate!r}, {law}={getattr(self, law)!r}, start={self.start!r}"
        return f"{type(self).__name__}({given})"

    def _define(self) -> RevertingDefinition:
        driver, start = self._driver_triplet(), self.start
        if start == STATIONARY:
            start = self._stationary_law(f'start="{STATIONARY}"')
        return RevertingDefinition(driver, Reversion(self.rate, start))

    def _driver_triplet(self) -> Triplet:
        """Return the triplet of the given driver, or of the one that the stationary law implies.

        ValueError is raised if that law is not self-decomposable, since no driver then makes it
        stationary.
        """
        if self.driver is not None:
            return triplet_of(self.driver)
        try:
            return driver_of(triplet_of(self.stationary), self.rate)
        except NotSelfDecomposable as reason:
            raise ValueError(
                f"stationary={self.stationary!r} is not self-decomposable, so no "
                f"Ornstein–Uhlenbeck process has that law: {reason}. Give it as the driver "
                "instead, or take a law such as Tweedie, CGMY or NormalInverseGaussian."
            ) from None

    def _stationary_law(self, subject: str) -> Process:
        """Return the Lévy process whose law at time 1 is the stationary law.

        For a given driver it is `ValueAt` with the time None, which stands for the limit of Y_t. If
        there is no such law, the error says that ``subject`` needs one.
        """
        if self.driver is None:
            return self.stationary
        if not has_stationary_law(triplet_of(self.driver)):
            raise ValueError(
                f"{subject} needs a stationary law, but there is none: the jumps of driver="
                f"{self.driver!r} have no logarithmic moment, so Y grows without bound. Start "
                "from a number and keep to finite times, or give the driver a lighter tail."
            )
        return ValueAt(OrnsteinUhlenbeck(self.rate, driver=self.driver), None)

    def marginal(self, t: float = 1.0) -> Marginal:
        """The law of Y_t, with the methods of a frozen SciPy distribution.

        ``t`` may be ``inf``, for the stationary law.
        """
        is_limit = isinstance(t, numbers.Real) and t == math.inf
        t = math.inf if is_limit else _checks.magnitude("t", t)
        if is_limit or self.start == STATIONARY:
            return RevertingMarginal(self._stationary_law("marginal(inf)"), 1.0, self, t)
        return RevertingMarginal(ValueAt(self, t), 1.0, self, t)

    def _repr_html_(self) -> str:
        return summary_as_html(self)

    def __getattr__(self, name: str) -> NoReturn:
        """Raise AttributeError, with the reason if only Lévy processes have ``name``."""
        if name in _FEATURE_OF_ATTRIBUTE:
            require_feature(type(self), _FEATURE_OF_ATTRIBUTE[name], name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _refuse_arithmetic(self, *operands: object) -> None:
        """Raise a TypeError that says why, in place of Python's "unsupported operand".

        It comes from the table of features, in which "sum" is always refused to a process that
        reverts.
        """
        require_feature(self, "sum", "A sum or a multiple")

    __array_ufunc__ = None  # so that NumPy's numbers get the same answer
    __add__ = __radd__ = __sub__ = __rsub__ = __neg__ = _refuse_arithmetic
    __mul__ = __rmul__ = __truediv__ = _refuse_arithmetic
