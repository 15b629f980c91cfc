"""The acceptance probability of rejection sampling for a whole range of step lengths t.

The probability is exp(-eta t) f~ / f, for the tempered density f~ and the original density f, as in
``acceptance``. ``piecewise.surface`` interpolates it in the log distance from the original's
location and in log t. This module supplies the values, and measures the total-variation error.
``processes`` builds its rejection samplers for a range of step lengths from the result.

eta is the rate of the jumps that tempering removes. A side is -1 or 1, and a node is a step length
``t`` with its two laws. A form says what is interpolated: its ``edges`` are the first edges in v,
its ``values`` and ``scalars`` are exact at a node, and its ``misfit`` gives the errors of
interpolated ones. A form that does not suit the laws raises ``AccuracyError`` when it is
constructed, and is passed over. No proposal has a tail probability below ``SMALLEST_TAIL``.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids.acceptance import (
    RATIO_ROUNDING,
    log_acceptance,
    narrow_piece_offsets,
)
from tlevy_dask.densities.grids.quantile_grid import SMALLEST_TAIL
from tlevy_dask.densities.grids.scaling import (
    PowerLawScale,
    covering_edges,
    nonzero_atoms,
    quantile_from_location,
    tail_from_location,
)
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.piecewise.surface import (
    SIDES,
    PieceErrors,
    Surface,
    SurfaceForm,
    TimeNode,
    fit_surface,
)


class _DensityPair(NamedTuple):
    """The two laws at one step length. It is the ``law`` of each node in t."""

    tempered: Density
    original: Density


def acceptance_surface(
    eta: float,
    tempered_at: Callable[[float], Density],
    original_at: Callable[[float], Density],
    draws_per_increment: Callable[[float], int],
    ends: tuple[float, float],
    tol: float,
    anchor: float,
) -> Surface:
    """Return the surface of the acceptance probability for each t between ``ends``.

    One increment is the sum of at most ``draws_per_increment(t)`` accepted draws of length t, and
    ``tol`` bounds the error of that sum. ``anchor`` is the t from which panels are counted.
    """

    def node_at(t: float) -> TimeNode:
        pair = _DensityPair(tempered_at(t), original_at(t))
        # An accepted draw takes exp(eta t) proposals on average, each with the original's error.
        error = pair.tempered.error + math.exp(eta * t) * pair.original.error
        return TimeNode(t, pair, error, draws_per_increment(t))

    forms = [partial(_AcceptanceForm, eta=eta, scaled=scaled) for scaled in (False, True)]
    return fit_surface(node_at, [forms], ends, anchor, tol)


class _AcceptanceForm(SurfaceForm):
    """Tabulates the acceptance probability against the log distance v, in units, on each side.

    If ``scaled``, the unit follows the width of the original law. The scalars, which depend on t
    alone, are the log of the unit and the acceptance probability at the location itself. The
    original may have no atom except at its location.
    """

    def __init__(self, nodes: list[TimeNode], eta: float, scaled: bool) -> None:
        originals: list[Density] = [node.law.original for node in nodes]
        self._nodes, self._eta = nodes, eta
        self._scale = PowerLawScale([node.t for node in nodes], originals, scaled)
        if scaled != self._scale.is_scaled or any(nonzero_atoms(law).size for law in originals):
            raise AccuracyError("The ratio of this law does not have this form.")

    def edges(self, side: int) -> Floats:
        ranges, extra_edges = [], []
        for node in self._nodes:
            tempered, original = node.law
            ranges.append(self._scale.log_distance_range(node.t, original, side))
            # The ratio changes quickly where the table of the tempered density has narrow pieces.
            narrow = narrow_piece_offsets(tempered) + tempered.origin - original.location
            extra_edges.append(np.log(side * narrow) - self._scale.log_unit(node.t))
        return covering_edges(ranges, np.concatenate(extra_edges))

    def _ratio(self, node: TimeNode, y: Floats) -> Floats:
        """Return exp(-eta t) f~ / f at offsets ``y`` from the location, without capping it at 1.

        Beyond the most extreme proposals the ratio of two tables means nothing, and is held fixed.
        """
        tempered, original = node.law
        low, high = (
            quantile_from_location(original, np.array([SMALLEST_TAIL]), side)[0] for side in SIDES
        )
        from_origin = np.clip(y, low, high) - original.origin_parts[1]
        log_ratio = log_acceptance(tempered, original, self._eta * node.t)
        return np.nan_to_num(np.exp(log_ratio(from_origin)), posinf=1)

    def scalars(self, node: TimeNode) -> list[float]:
        return [self._scale.log_unit(node.t), min(self._ratio(node, np.zeros(1))[0], 1)]

    def values(self, node: TimeNode, side: int, v: Floats) -> Floats:
        return np.minimum(self._ratio(node, side * np.exp(v + self._scale.log_unit(node.t))), 1)

    def misfit(
        self, node: TimeNode, side: int, v: Floats, found: Floats, scalars: Floats
    ) -> PieceErrors:
        """Integrate the error of the probabilities ``found`` over the proposals, by trapezoids.

        Masses are multiplied by exp(eta t), the mean number of proposals for one accepted draw. Any
        excess of the true ratio over 1 counts as error too.
        """
        tempered, original = node.law
        y = side * np.exp(v + scalars[0]).ravel()
        beyond = tail_from_location(original, y, side).reshape(v.shape)
        ratios = self._ratio(node, y).reshape(v.shape)
        residuals = np.minimum(abs(np.minimum(found, 1) - ratios), 1)
        masses = abs(np.diff(beyond)) * math.exp(self._eta * node.t)
        errors = (masses * (residuals[:, 1:] + residuals[:, :-1]) / 2).sum(axis=1)
        at_atom = original.pmf(np.zeros(1))[0] * abs(scalars[1] - self.scalars(node)[1])
        piece_masses = masses.sum(axis=1)
        abs_tol = tempered.abs_tol + original.abs_tol
        rounding = RATIO_ROUNDING * piece_masses + SMALLEST_TAIL + 4 * abs_tol
        return PieceErrors(
            errors,
            at_joints=at_atom,  # the one error that belongs to no piece
            masses=piece_masses,
            tails=beyond[:, 0] * ratios.max(axis=1),
            rounding=rounding,
        )
