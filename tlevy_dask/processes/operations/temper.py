"""The public function `temper`: tempering any process with the user's own function.

It is Section 3 of Grabchak, arXiv:1806.00671. This file only picks the class: ``temper_line.py``
has the one on the line, and ``temper_radially.py`` the one in R^d.
"""

from collections.abc import Callable
from typing import Any, overload

from tlevy_dask.processes.families.isotropic import IsotropicStable
from tlevy_dask.processes.features import require_feature
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.operations.temper_line import Tempered
from tlevy_dask.processes.operations.temper_radially import RadiallyTempered
from tlevy_dask.processes.process import Process, check_process, shape_of


@overload
def temper(original: UnivariateProcess, g: Callable[..., Any]) -> Tempered: ...
@overload
def temper(original: IsotropicStable, g: Callable[..., Any]) -> RadiallyTempered: ...
@overload
def temper(original: Process, g: Callable[..., Any]) -> Process: ...
def temper(original: Process, g: Callable[..., Any]) -> Process:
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
    require_feature(check_process(original, "original"), "temper", "original")
    # Both classes turn g into a checked `UserFunction`.
    if not shape_of(original):
        return Tempered(original, g)  # type: ignore[arg-type]
    if isinstance(original, IsotropicStable):
        return RadiallyTempered(original, g)  # type: ignore[arg-type]
    raise TypeError(
        f"temper takes a one-dimensional process or IsotropicStable, not {type(original).__name__}."
        " To temper along rays, temper the factors of a FactorProcess."
    )
