"""Calling a user's payoff, and checking what it takes and gives."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats
from tlevy_dask.montecarlo.sources import Paths, Simulated, Source


def check_arguments(payoff: Callable[..., ArrayLike], extreme: str | None) -> None:
    """Refuse a payoff that does not take what it will be given, before any grid is built."""
    names = ["values", "extremes"] if extreme else ["values"]
    try:
        inspect.signature(payoff).bind(*names)
    except ValueError:  # some compiled functions show no signature
        return
    except TypeError as error:
        hint = "" if extreme else ' For extremes as well, pass extreme="high" or "low".'
        raise TypeError(
            f"With {extreme=}, payoff is called as payoff({', '.join(names)}), "
            f"which fails: {error}.{hint}"
        ) from None


def payoffs_of(
    payoff: Callable[..., ArrayLike], source: Source, paths: range
) -> tuple[Floats, Paths]:
    """The weighted payoffs of a block, and what was drawn."""
    drawn = source.draw(paths)
    shape = drawn.arguments[0].shape
    payoffs = _checked(payoff(*drawn.arguments), shape)
    if not np.isfinite(payoffs).all():
        where = tuple(np.argwhere(~np.isfinite(payoffs))[0])
        if isinstance(source, Simulated):
            hint = "simulate gives that path for the same seed."
        elif drawn.weights is None:
            hint = "The same seed gives that path again."
        else:
            hint = "With tail, paths go very far out: cap what can overflow, as with np.minimum."
        raise ValueError(
            f"payoff must be finite, but it is {str(payoffs[where]).replace('nan', 'NaN')} for "
            f"path {paths[where[0]]}. {hint}"
        )
    if drawn.weights is not None:
        with np.errstate(under="ignore"):
            payoffs *= drawn.weights.reshape(-1, *[1] * (payoffs.ndim - 1))
    return payoffs, drawn


def _checked(result: Any, block: tuple[int, ...]) -> Floats:
    payoffs = np.asarray(result)
    if payoffs.dtype.kind not in "fiub":
        found = "None" if result is None else f"values of type {payoffs.dtype}"
        hint = " Stack the real and the imaginary part." if payoffs.dtype.kind == "c" else ""
        raise TypeError(f"payoff must return real numbers, but it returned {found}.{hint}")
    if payoffs.shape[:1] != block[:1] or not payoffs.size:
        raise ValueError(
            f"payoff must return one number or one vector for each path, but for a block of shape "
            f"{block} it returned shape {payoffs.shape}. Paths are the first axis: use "
            "paths[:, -1] for the last value, or reduce with axis=1."
        )
    return np.where(np.ma.getmask(result), np.nan, payoffs.astype(float))
