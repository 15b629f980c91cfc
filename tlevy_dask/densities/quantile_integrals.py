"""Integrals over the tail probability u, for means of the form E g(X) = integral of g(Q(u)) du.

Q is the quantile function. In the variable u, a narrow peak or an atom of the law is just an
interval, so it cannot be missed. Each half of the law is integrated from its own tail inward, by
adaptive Gauss–Lobatto quadrature in log u. ``expectation`` and ``Density.entropy`` use this.
"""

from collections.abc import Callable

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.piecewise.polynomials import NODES, WEIGHTS, legendre_series
from tlevy_dask.piecewise.refine import PanelFit, refine

# A function of tail probabilities, and of the side of that tail: 1 for upper, -1 for lower.
TailFunction = Callable[[Floats, int], Floats]

SMALLEST_MASS = 1e-300  # no tail is integrated further than this
_BODY_EDGES = np.arange(1, 33) / 64
# The logs of the initial edges in a tail, relative to its largest u. Steps grow up to 12.
_LOG_TAIL_EDGES = -np.cumsum(np.minimum(1.2 ** np.arange(90), 12))
_FAR_TAIL = 1e-30  # every function is integrated down to this share of the largest u
_PANEL_RTOL = 1e-12  # the share of the whole integral by which one panel may be wrong
_TABLE_NOISE = 1e-8  # the relative noise of a tabulated quantile, which bisection cannot cure
# The nodes stay just inside a panel, since the quantile function may jump at its ends.
_INTERIOR_NODES = np.clip(NODES, 1e-12, 1 - 1e-12)
_MAX_PANELS = 400_000  # a lattice law needs a panel for each atom


@np.errstate(all="ignore")
def integrate_over_tails(
    function: TailFunction,
    breaks: Callable[[int], Floats],
    limits: dict[int, tuple[float, float]] | None = None,
) -> tuple[float, dict[int, float]]:
    """Integrate ``function(u, toward)`` over u for both tails, and add the two integrals.

    ``limits`` gives the range of u for each tail, by default up to 1/2. ``breaks(toward)`` gives
    the u at which the function may not be smooth. The second result tells whether the integral has
    converged: for each tail, it is u |function| at the smallest u that was used, relative to the
    integral of |function|.
    """
    total, total_abs = 0.0, 0.0
    at_far_end = {}
    for toward, (low, high) in (limits or dict.fromkeys((1, -1), (SMALLEST_MASS, 0.5))).items():
        if not low < high:
            continue
        inner = np.concatenate([_BODY_EDGES, high * np.exp(_LOG_TAIL_EDGES), breaks(toward)])
        edges = np.union1d(inner[(inner > low) & (inner < high)], [low, high])
        # The far tail is costly, so it is integrated only if the integrand is still large there.
        far_tail = edges[max(int(np.searchsorted(edges, high * _FAR_TAIL)) - 1, 0)]
        for stage in (edges[edges >= far_tail], edges[edges <= far_tail]):
            if stage.size > 1:
                integrals, at_left_edges = _integrate_panels(function, toward, stage)
                total += integrals.sum()
                total_abs += abs(integrals).sum()
                at_far_end[toward] = at_left_edges[0]
            if at_far_end[toward] < _PANEL_RTOL * total_abs:
                break
    return float(total), {toward: float(end / total_abs) for toward, end in at_far_end.items()}


def _integrate_panels(function: TailFunction, toward: int, edges: Floats) -> list[Floats]:
    """Integrate ``function`` over u in one tail, bisecting the panels between ``edges`` as needed.

    A panel is accepted if its residual is a negligible share of the whole integral, or is within
    the noise of a table and no longer falls. Return the integral over each final panel, and
    u |function| at each panel's left edge.
    """
    scale = 0.0  # the size of the whole integral, as estimated in the first round

    def attempt(low: Floats, high: Floats) -> PanelFit:
        nonlocal scale
        # The nodes are placed in log u, through log1p so that a narrow panel keeps its digits.
        log_widths = np.log1p((high - low) / low)[:, None]
        u = low[:, None] * np.exp(log_widths * _INTERIOR_NODES)
        values = function(u.ravel(), toward).reshape(u.shape) * u * log_widths
        sizes = np.nan_to_num(abs(values), posinf=0).max(axis=1)
        scale = scale or sizes.sum()
        residual = np.nan_to_num(legendre_series(values)[1], posinf=0)
        results = (values * WEIGHTS).sum(axis=1), abs(values[:, 0]) / log_widths[:, 0]
        return PanelFit(residual, _PANEL_RTOL * scale, _TABLE_NOISE * sizes, results)

    return refine(attempt, edges, _MAX_PANELS)[2]
