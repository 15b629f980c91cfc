"""The output that calls a user's payoff on whole paths, and checks what it takes and returns.

`montecarlo` reduces the payoffs of each block to their moments.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats
from tlevy_dask.simulation.outputs import Output
from tlevy_dask.simulation.paths import PathBlock

PayoffFunction = Callable[..., ArrayLike]


@dataclass(frozen=True, eq=False)
class Payoff:
    """The output ``function(*arguments(block))``: finite float64, with the paths first.

    ``arguments`` gives the values of a block of paths, and then their extremes if the run has any.
    Under importance sampling, each payoff is multiplied by the weight of its path. ``advice`` ends
    the message about a payoff that is not finite.
    """

    function: PayoffFunction
    arguments: Output[tuple[np.ndarray, ...]]
    advice: str = "simulate gives that path for the same seed."

    def __call__(self, block: PathBlock) -> Floats:
        arguments = self.arguments(block)
        block_shape = arguments[0].shape
        payoffs = _as_floats(self.function(*arguments), block_shape)
        if not np.isfinite(payoffs).all():
            index = tuple(np.argwhere(~np.isfinite(payoffs))[0])
            raise ValueError(
                f"payoff must be finite, but it is {str(payoffs[index]).replace('nan', 'NaN')} for "
                f"path {block.paths[index[0]]}. {self.advice}"
            )
        if block.noise.weights is not None:
            with np.errstate(under="ignore"):
                payoffs *= block.noise.weights.reshape(-1, *[1] * (payoffs.ndim - 1))
        return payoffs


def check_signature(payoff: PayoffFunction, extreme: str | None) -> None:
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


def check_same_shape(first: tuple[int, ...], other: tuple[int, ...]) -> None:
    """Refuse a payoff whose result for one path has different shapes in two blocks."""
    if first != other:
        raise ValueError(
            f"payoff must give every path a result of the same shape, but it gave "
            f"{first} in one block and {other} in another."
        )


def _as_floats(result: ArrayLike, block_shape: tuple[int, ...]) -> Floats:
    """Check that a payoff returned real numbers for each path, and copy them into float64.

    ``block_shape`` is that of the paths which the payoff was given. Masked entries become NaN, so
    that they are refused and not silently averaged.
    """
    payoffs = np.asarray(result)
    if payoffs.dtype.kind not in "fiub":
        found = "None" if result is None else f"values of type {payoffs.dtype}"
        hint = " Stack the real and the imaginary part." if payoffs.dtype.kind == "c" else ""
        raise TypeError(f"payoff must return real numbers, but it returned {found}.{hint}")
    if payoffs.shape[:1] != block_shape[:1] or not payoffs.size:
        raise ValueError(
            f"payoff must return one number or one vector for each path, but for a block of shape "
            f"{block_shape} it returned shape {payoffs.shape}. Paths are the first axis: use "
            "paths[:, -1] for the last value, or reduce with axis=1."
        )
    return np.where(np.ma.getmask(result), np.nan, payoffs.astype(float))
