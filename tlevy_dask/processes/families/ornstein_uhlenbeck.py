"""Ornstein–Uhlenbeck processes."""

import math
import numbers
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NoReturn

from tlevy_dask import _checks
from tlevy_dask.processes.domains import Positive, Rule, Values
from tlevy_dask.processes.marginal import Marginal
from tlevy_dask.processes.methods import Levy
from tlevy_dask.processes.process import Process, Reversion, check_levy, not_levy, shape_of
from tlevy_dask.processes.reverting import Reverting, ValueAt, ValueMarginal
from tlevy_dask.processes.triplet import triplet_of
from tlevy_dask.processes.triplets.background import NotSelfDecomposable, driver_of
from tlevy_dask.processes.triplets.decayed import settles

STATIONARY = "stationary"
_OF_LEVY = ("exponent", "levy_density", "risk_neutral", "eta", "original")


def _on_line(name: str, given: Any, others: Values) -> Process | None:
    if given is not None and (shape := shape_of(check_levy(given, name))):
        raise ValueError(
            f"{name} must be a process on the line, but it is in R^{shape[0]}. Use one of its "
            "projections."
        )
    return given


def _start(name: str, given: Any, others: Values) -> float | str:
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
    driver: Annotated[Any, Rule("a process on the line, or give stationary", _on_line)] = None
    stationary: Annotated[Any, Rule("a self-decomposable law, or give driver", _on_line)] = None
    start: Annotated[Any, Rule(f'any, or "{STATIONARY}"', _start)] = 0.0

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

    def _define(self) -> Reverting:
        try:
            driver = (
                driver_of(triplet_of(self.stationary), self.rate)
                if self.driver is None
                else triplet_of(self.driver)
            )
        except NotSelfDecomposable as reason:
            raise ValueError(
                f"stationary={self.stationary!r} is not self-decomposable, so no "
                f"Ornstein–Uhlenbeck process has that law: {reason}. Give it as the driver "
                "instead, or take a law such as Tweedie, CGMY or NormalInverseGaussian."
            ) from None
        start = self._limit(f'start="{STATIONARY}"') if self.start == STATIONARY else self.start
        return Reverting(driver, Reversion(self.rate, start))

    def _limit(self, what: str) -> Process:
        """The process whose law at time 1 is the stationary law."""
        if self.driver is None:
            return self.stationary
        if not settles(triplet_of(self.driver)):
            raise ValueError(
                f"{what} needs a stationary law, but there is none: the jumps of driver="
                f"{self.driver!r} have no logarithmic moment, so Y grows without bound. Start "
                "from a number and keep to finite times, or give the driver a lighter tail."
            )
        return ValueAt(OrnsteinUhlenbeck(self.rate, driver=self.driver), None)

    def marginal(self, t: float = 1.0) -> Marginal:
        """The law of Y_t, with the methods of a frozen SciPy distribution.

        ``t`` may be ``inf``, for the stationary law.
        """
        forever = isinstance(t, numbers.Real) and t == math.inf
        t = math.inf if forever else _checks.magnitude("t", t)
        if forever or self.start == STATIONARY:
            return ValueMarginal(self._limit("marginal(inf)"), 1.0, self, t)
        return ValueMarginal(ValueAt(self, t), 1.0, self, t)

    _repr_html_ = Levy._repr_html_

    def __getattr__(self, name: str) -> NoReturn:
        if name in _OF_LEVY:
            raise AttributeError(not_levy(name, "Ask its driver, or use marginal(t)."))
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _refuse(self, *others: Any) -> NoReturn:
        way_out = "Add or scale its drivers, or the values that it simulates."
        raise TypeError(not_levy("A sum or a multiple", way_out))

    __array_ufunc__ = None  # so that NumPy's numbers get the same answer
    __add__ = __radd__ = __sub__ = __rsub__ = __neg__ = _refuse
    __mul__ = __rmul__ = __truediv__ = _refuse
