"""Tempering any process with the user's own function (Section 3)."""

from collections.abc import Callable
from typing import Any

from tlevy_dask.processes.families.isotropic import IsotropicStable
from tlevy_dask.processes.operations.temper_line import Tempered
from tlevy_dask.processes.operations.temper_radially import RadiallyTempered
from tlevy_dask.processes.process import Process, check_levy, shape_of


def temper(original: Process, g: Callable[..., Any]) -> Any:
    """The process whose Lévy density is ``g`` times the original's. It only loses jumps.

    Parameters
    ----------
    original : process
        Any one-dimensional process, or `IsotropicStable`.
    g : callable
        The chance that a jump is kept: a function of the jump, or in R^d of its length, with
        values in [0, 1]. The jumps that it removes must have a finite rate.

    Returns
    -------
    process
        It has ``eta`` and ``original``, and a total-variation error of at most 1e-6 by default.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> truncated = tl.temper(tl.Stable(0.5, 1, 0), lambda x: abs(x) < 4)
    >>> print(f"{truncated.eta:.6f} {truncated.marginal().mean():.6f}")
    1.000000 4.000000
    """
    if not shape_of(check_levy(original, "original", "Temper its driver.")):
        return Tempered(original, g)  # type: ignore[arg-type]
    if isinstance(original, IsotropicStable):
        return RadiallyTempered(original, g)  # type: ignore[arg-type]
    raise TypeError(
        f"temper takes a one-dimensional process or IsotropicStable, not {type(original).__name__}."
        " To temper along rays, temper the factors of a FactorProcess."
    )
