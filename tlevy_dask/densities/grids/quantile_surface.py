"""The quantiles of a law for a whole range of step lengths t, with their total-variation error.

``piecewise.surface`` cuts the axis of log t into panels, and interpolates in log t on each. This
module tells it what to interpolate, and how to measure the error. ``processes`` builds its samplers
for a range of step lengths from the result.

A panel holds the quantiles themselves if they are smooth in t. They are not if the law has a kink,
an atom or a deep minimum at a fixed point, since the probability at which they pass that point
moves with t. The tail probability beyond a fixed point is analytic in t, however. So such a panel
holds tail probabilities, and each draw solves for its quantile.

Beside a function of one variable v for each side, a panel holds scalars that depend on t alone.
They are the location divided by t, and the log of the unit of distance. A panel of quantiles adds
the offset of the centre from the location, in units, and the log masses below, at and above the
centre.

A side is -1 or 1. A node is a step length ``t`` with its ``law``, whose table is measured from
``origin_parts[1]`` above the location. A form is one of the two ways to hold a panel. Its ``edges``
are the first edges in v, and its ``values`` and ``scalars`` are exact at a node. Its ``misfit``
gives the errors of the interpolated values ``found`` and the interpolated scalars. A form that does
not suit the laws raises ``AccuracyError`` when it is constructed, and the next is tried.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids.quantile_grid import NEGLIGIBLE_PROBABILITY, SMALLEST_TAIL
from tlevy_dask.densities.grids.scaling import (
    PowerLawScale,
    covering_edges,
    nonzero_atoms,
    quantile_from_location,
    tail_from_location,
)
from tlevy_dask.densities.tolerances import SMALLEST_DISTANCE
from tlevy_dask.piecewise.refine import EPS, AccuracyError
from tlevy_dask.piecewise.surface import (
    SIDES,
    PieceErrors,
    Surface,
    SurfaceForm,
    TimeNode,
    fit_surface,
)

_MAX_LOG_ODDS = 48.0  # beyond the log odds of the smallest tail that a draw can ask for
# Toward the centre a mass is a difference of two probabilities, so it is resolved only to here.
_MAX_LOG_ODDS_AT_CENTRE = 28.0
_LOG_ODDS_STEP = 4.0  # the width of the pieces from which bisection starts
_LOG_ZERO_MASS = -1000.0  # stands for the log of 0, since interpolation needs finite values
# Fewer nodes in t may meet the tolerance, and yet misrepresent the rare jumps of a short step.
_MIN_TIME_NODES = 8
_LOCATION_RTOL = 64 * EPS  # an error of the interpolated location below this is rounding
_ZERO, _HALF = np.zeros(1), np.array([0.5])


def quantile_surface(
    density_at: Callable[[float], Density],
    ends: tuple[float, float],
    tol: float,
    anchor: float = 1.0,
) -> Surface:
    """Return a surface whose draws are within ``tol`` of the law at each t between ``ends``.

    ``anchor`` is the step length from which the panels are counted.
    """

    def node_at(t: float) -> TimeNode:
        density = density_at(t)
        return TimeNode(t, density, density.error)

    # Quantiles are quicker to draw from, so tails are tried only if quantiles do not converge.
    forms = [_QuantileForm], [partial(_TailForm, scaled=False), partial(_TailForm, scaled=True)]
    return fit_surface(node_at, forms, ends, anchor, tol)


def _location_error(node: TimeNode, scalars: Floats) -> float:
    """Return the interpolated location minus the true one, or 0 if that is only rounding.

    ``scalars[0]`` is the interpolated location divided by t. Errors of draws are measured before
    rounding, so rounding must not count here either.
    """
    error = scalars[0] * node.t - node.law.location
    return error if abs(error) > _LOCATION_RTOL * abs(node.law.location) else 0.0


def _total_variation(
    node: TimeNode, residuals: Floats, beyond: Floats, tails: Floats
) -> PieceErrors:
    """Turn the errors in probability on some pieces into the total variation that they add.

    Each array has a row for each piece. ``residuals`` are the errors of the tail probability,
    ``beyond`` is the mass beyond each point, and ``tails`` is the tail against which the relative
    error is judged. The total variation is half the variation of the residuals, both within the
    pieces and across the joints between them.
    """
    within_pieces = np.nan_to_num(abs(np.diff(residuals)).sum(axis=1) / 2, nan=1)
    at_joints = abs(np.append(residuals[:, 0], 0) - np.append(0, residuals[:, -1])).sum() / 2
    largest = tails.max(axis=1) + SMALLEST_TAIL
    # A piece is excused an error that rounding explains. Tails are computed from their logs, so
    # their relative rounding grows with the log.
    rounding = EPS * largest * (40 - 8 * np.log(largest))
    rounding = rounding + 4 * node.law.abs_tol + NEGLIGIBLE_PROBABILITY
    return PieceErrors(
        within_pieces, at_joints, masses=np.ptp(beyond, axis=1), tails=largest, rounding=rounding
    )


class _QuantileForm(SurfaceForm):
    """Tabulates the log distance of a quantile from the centre, in units, against log odds v.

    v is the log of the ratio of one side's mass within that distance to its mass beyond. The centre
    is the location if the law may have a pole, an atom or an end there, and otherwise the median.
    """

    fewest_nodes = _MIN_TIME_NODES

    def __init__(self, nodes: list[TimeNode]) -> None:
        densities: list[Density] = [node.law for node in nodes]
        if any(nonzero_atoms(density).size for density in densities):
            raise AccuracyError("The quantiles of this law jump.")
        self._scale = PowerLawScale([node.t for node in nodes], densities, scaled=True)
        self._centred_at_location = not densities[0].origin_parts[1]
        self._largest_masses = np.max([self._centre_and_masses(d)[1] for d in densities], axis=0)

    def _centre_and_masses(self, density: Density) -> tuple[float, Floats]:
        """Return the centre's offset from the location, and the masses below, at and above it."""
        if not self._centred_at_location:
            return float(quantile_from_location(density, _HALF, 1)[0]), np.array([0.5, 0.0, 0.5])
        below, above = (
            tail_from_location(density, side * np.array([SMALLEST_DISTANCE]), side)[0]
            for side in SIDES
        )
        return 0.0, np.array([below, density.pmf(_ZERO - density.origin_parts[1])[0], above])

    def edges(self, side: int) -> Floats:
        masses = self._largest_masses
        if not masses[1 + side]:  # no draw falls on this side, so any one piece will do
            return np.array([0.0, 1.0])
        # If this side has all the mass, then its inner end is a tail of the law too.
        has_all_mass = not masses[1] and not masses[1 - side]
        lowest = -_MAX_LOG_ODDS if has_all_mass else -_MAX_LOG_ODDS_AT_CENTRE
        return np.arange(lowest, _MAX_LOG_ODDS + 1, _LOG_ODDS_STEP)

    def scalars(self, node: TimeNode) -> list[float]:
        centre, masses = self._centre_and_masses(node.law)
        log_unit = self._scale.log_unit(node.t)
        log_masses = np.maximum(np.log(masses), _LOG_ZERO_MASS)
        return [node.law.location / node.t, log_unit, centre / math.exp(log_unit), *log_masses]

    def values(self, node: TimeNode, side: int, v: Floats) -> Floats:
        centre, masses = self._centre_and_masses(node.law)
        beyond, before = _tails_at_log_odds(masses, side, v)
        y, use_beyond = np.empty(v.size), beyond <= before
        y[use_beyond] = quantile_from_location(node.law, beyond[use_beyond], side)
        y[~use_beyond] = quantile_from_location(node.law, before[~use_beyond], -side)
        distance = np.fmin(np.fmax(side * (y - centre), SMALLEST_DISTANCE), 1 / SMALLEST_DISTANCE)
        return np.log(distance) - self._scale.log_unit(node.t)

    def misfit(
        self, node: TimeNode, side: int, v: Floats, found: Floats, scalars: Floats
    ) -> PieceErrors:
        """Form the draws as a sampler would, and compare their true tails with those asked for."""
        _, log_unit, centre, *log_masses = scalars[:6]
        beyond, before = _tails_at_log_odds(special.softmax(log_masses), side, v)
        y = _location_error(node, scalars) + centre * np.exp(log_unit)
        y = y + side * np.exp(found + log_unit)
        residuals, outer = np.empty(v.shape), beyond <= before
        residuals[outer] = tail_from_location(node.law, y[outer], side) - beyond[outer]
        residuals[~outer] = before[~outer] - tail_from_location(node.law, y[~outer], -side)
        return _total_variation(node, residuals, beyond, np.minimum(beyond, before))


def _tails_at_log_odds(masses: Floats, side: int, v: Floats) -> tuple[Floats, Floats]:
    """Return both tail probabilities at the points of one side that have the log odds ``v``.

    ``masses`` are those below, at and above the centre. The first result is the mass further out on
    ``side``, and the second is all the rest. Each is computed without subtracting the other.
    """
    on_side, elsewhere = masses[1 + side], masses[1] + masses[1 - side]
    return on_side * special.expit(-v), elsewhere + on_side * special.expit(v)


class _TailForm(SurfaceForm):
    """Tabulates the mass beyond a distance from the location, against its log v, in units.

    Each atom lies on an edge, and its exact distance is kept with that edge. Atoms do not move with
    t, so a law with atoms away from its location cannot be ``scaled``.
    """

    # The kind is stored with a panel, and 1 tells samplers that it holds tails and not quantiles.
    kind, fewest_nodes = 1, _MIN_TIME_NODES

    def __init__(self, nodes: list[TimeNode], scaled: bool) -> None:
        densities: list[Density] = [node.law for node in nodes]
        self._nodes = nodes
        self._scale = PowerLawScale([node.t for node in nodes], densities, scaled)
        self._atoms = np.unique(np.concatenate([nonzero_atoms(density) for density in densities]))
        if scaled and (self._atoms.size or not self._scale.is_scaled):
            raise AccuracyError("This law does not scale.")

    def _atom_distances(self, side: int) -> Floats:
        """Return the sorted distances from the location of the atoms on one side."""
        return np.sort(abs(self._atoms[side * self._atoms > 0]))

    def edges(self, side: int) -> Floats:
        ranges = [self._scale.log_distance_range(node.t, node.law, side) for node in self._nodes]
        return covering_edges(ranges, np.log(self._atom_distances(side)))

    def edge_labels(self, side: int, v: Floats) -> Floats:
        """Return the distance of the atom at each edge ``v``, or 0, since exp(v) would round it."""
        distances = self._atom_distances(side)
        by_edge = dict(zip(np.log(distances), distances, strict=True))
        return np.array([by_edge.get(edge, 0.0) for edge in v])

    def scalars(self, node: TimeNode) -> list[float]:
        return [node.law.location / node.t, self._scale.log_unit(node.t)]

    def values(self, node: TimeNode, side: int, v: Floats) -> Floats:
        return tail_from_location(node.law, side * np.exp(v + self._scale.log_unit(node.t)), side)

    def misfit(
        self, node: TimeNode, side: int, v: Floats, found: Floats, scalars: Floats
    ) -> PieceErrors:
        y = _location_error(node, scalars) + side * np.exp(v + scalars[1])
        beyond = tail_from_location(node.law, y.ravel(), side).reshape(v.shape)
        return _total_variation(node, found - beyond, beyond, beyond)
