"""Integrals over the probability in each tail, in which spikes and atoms are plain stretches."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.piecewise.refine import NODES, WEIGHTS, Trial, legendre_series, refine

LEAST_MASS = 1e-300
_BODY = np.arange(1, 33) / 64
_TAIL = -np.cumsum(np.minimum(1.2 ** np.arange(90), 12))  # logs of masses, from the largest on
_USUAL = 1e-30  # the share of a tail's mass down to which every function is followed
_SHARE = 1e-12  # of the integral, that one panel may miss by
_NOISY = 1e-8  # the relative noise of a table, which halving does not cure
_INSIDE = np.clip(NODES, 1e-12, 1 - 1e-12)  # at a corner, an end belongs to the next panel
_MOST_PANELS = 400_000


@np.errstate(all="ignore")
def integrate_masses(
    function: Callable[..., Floats],
    corners: Callable[[int], Floats],
    spans: dict[int, tuple[float, float]] | None = None,
) -> tuple[float, dict[int, float]]:
    """The integral of ``function(mass, toward)`` over the ``spans`` of mass of the two tails.

    By default each runs to one half. Also given: the size of the integrand at the far end of each,
    per e-fold of mass, as a share of the integral of its modulus.
    """
    total, size, last = 0.0, 0.0, {}
    for toward, (low, high) in (spans or dict.fromkeys((1, -1), (LEAST_MASS, 0.5))).items():
        if not low < high:
            continue
        marks = np.concatenate([_BODY, high * np.exp(_TAIL), corners(toward)])
        edges = np.union1d(marks[(marks > low) & (marks < high)], [low, high])
        # The far tail is dear, and is needed only by a function that is still large before it.
        cut = edges[max(int(np.searchsorted(edges, high * _USUAL)) - 1, 0)]
        for own in (edges[edges >= cut], edges[edges <= cut]):
            if own.size > 1:
                parts, ends = _panels(partial(function, toward=toward), own)
                total, size, last[toward] = total + parts.sum(), size + abs(parts).sum(), ends[0]
            if last[toward] < _SHARE * size:
                break
    return float(total), {toward: float(end / size) for toward, end in last.items()}


def _panels(function: RealFunction, edges: Floats) -> list[Floats]:
    """The integral over each panel, and the size of the integrand per e-fold at its start."""
    scale = 0.0

    def attempt(low: Floats, high: Floats) -> Trial:
        nonlocal scale
        # Evenly in the log of the mass, in a form that keeps a narrow panel's digits.
        widths = np.log1p((high - low) / low)[:, None]
        masses = low[:, None] * np.exp(widths * _INSIDE)
        values = function(masses.ravel()).reshape(masses.shape) * masses * widths
        sizes = np.nan_to_num(abs(values), posinf=0).max(axis=1)
        scale = scale or sizes.sum()
        residual = np.nan_to_num(legendre_series(values)[1], posinf=0)
        kept = (values * WEIGHTS).sum(axis=1), abs(values[:, 0]) / widths[:, 0]
        return Trial(residual, _SHARE * scale, _NOISY * sizes, kept)

    return refine(attempt, edges, _MOST_PANELS)[2]
