"""The checked quantiles of a law at every time of a range.

A panel holds the quantiles themselves if they are smooth in t. They are not where the law has a
kink, an atom or a trough at a fixed place, since the probability at which they pass it moves. But
the tail beyond a fixed place is analytic in t, so such a panel holds tails, and a draw solves.

The scalars of either form are the location over t, the log of the unit, the centre in units from
the location, and the logs of the masses below the centre, at it and above it.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids import SMALLEST_TAIL
from tlevy_dask.densities.ranges.frames import (
    NEAREST,
    Unit,
    first_edges,
    off_centre,
    quantile,
    tail,
)
from tlevy_dask.piecewise.refine import EPS, AccuracyError
from tlevy_dask.piecewise.surface import SIDES, Form, Misfit, Node, Surface, fit_surface

_FARTHEST = 48.0  # log odds: past those of the least tail that a draw can ask for
_BESIDE = 28.0  # the same toward the centre, where masses are differences
_NONE = -1000.0  # the log of no mass
_FEWEST_NODES = 8  # fewer may meet the tolerance, yet be careless of the rare jumps of a short step
_LOCATION_ROUNDING = 64 * EPS
_ZERO, _HALF = np.zeros(1), np.array([0.5])


def quantile_surface(
    density_at: Callable[[float], Density],
    ends: tuple[float, float],
    tol: float,
    anchor: float = 1.0,
) -> Surface:
    """A surface whose draws are within ``tol`` of the law at each time between ``ends``."""

    def node_at(t: float) -> Node:
        density = density_at(t)
        return Node(t, density, density.error)

    tiers = [_Quantiles], [partial(Tails, scaled=False), partial(Tails, scaled=True)]
    return fit_surface(node_at, tiers, ends, anchor, tol)


def _slip(node: Node, scalars: Floats) -> float:
    """By how much the interpolated location is off. Errors are measured before rounding."""
    slip = scalars[0] * node.t - node.law.location
    return slip if abs(slip) > _LOCATION_ROUNDING * abs(node.law.location) else 0.0


def _misfit(node: Node, miss: Floats, beyond: Floats, tails: Floats) -> Misfit:
    """Total variation is half the variation of the miss in probability."""
    errors = np.nan_to_num(abs(np.diff(miss)).sum(axis=1) / 2, nan=1)
    joints = abs(np.append(miss[:, 0], 0) - np.append(0, miss[:, -1])).sum() / 2
    largest = tails.max(axis=1) + SMALLEST_TAIL
    rounding = EPS * largest * (40 - 8 * np.log(largest)) + 4 * node.law.faint + SMALLEST_TAIL / 1e3
    return Misfit(errors, joints, np.ptp(beyond, axis=1), largest, rounding)


class _Quantiles(Form):
    """The log distance from the centre, against the log odds of its side's mass within it.

    The centre is the location if the law may have a spike, an atom or an end there, and else the
    median.
    """

    fewest_nodes = _FEWEST_NODES

    def __init__(self, nodes: list[Node]) -> None:
        times, densities, *_ = map(list, zip(*nodes, strict=True))
        if any(off_centre(density).size for density in densities):
            raise AccuracyError("The quantiles of this law jump.")
        self._unit, self._at_location = (
            Unit(times, densities, True),
            not densities[0].origin_parts[1],
        )
        self._masses = np.max([self._split(density)[1] for density in densities], axis=0)

    def _split(self, density: Density) -> tuple[float, Floats]:
        if not self._at_location:
            return float(quantile(density, _HALF, 1)[0]), np.array([0.5, 0.0, 0.5])
        below, above = (tail(density, side * np.array([NEAREST]), side)[0] for side in SIDES)
        return 0.0, np.array([below, density.pmf(_ZERO - density.origin_parts[1])[0], above])

    def edges(self, side: int) -> Floats:
        if not self._masses[1 + side]:
            return np.array([0.0, 1.0])
        alone = not self._masses[1] and not self._masses[1 - side]
        return np.arange(-_FARTHEST if alone else -_BESIDE, _FARTHEST + 1, 4.0)

    def scalars(self, node: Node) -> list[float]:
        (middle, masses), log_unit = self._split(node.law), self._unit.log(node.t)
        logs = np.maximum(np.log(masses), _NONE)
        return [node.law.location / node.t, log_unit, middle / math.exp(log_unit), *logs]

    def values(self, node: Node, side: int, v: Floats) -> Floats:
        middle, masses = self._split(node.law)
        beyond, short = _tails(masses, side, v)
        y, own = np.empty(v.size), beyond <= short
        y[own], y[~own] = (
            quantile(node.law, beyond[own], side),
            quantile(node.law, short[~own], -side),
        )
        radius = np.fmin(np.fmax(side * (y - middle), NEAREST), 1 / NEAREST)
        return np.log(radius) - self._unit.log(node.t)

    def misfit(self, node: Node, side: int, v: Floats, found: Floats, scalars: Floats) -> Misfit:
        _, log_unit, middle, *logs = scalars[:6]
        masses = special.softmax(logs)
        beyond, short = _tails(masses, side, v)
        y = _slip(node, scalars) + middle * np.exp(log_unit) + side * np.exp(found + log_unit)
        miss, own = np.empty(v.shape), beyond <= short
        miss[own] = tail(node.law, y[own], side) - beyond[own]
        miss[~own] = short[~own] - tail(node.law, y[~own], -side)
        return _misfit(node, miss, beyond, np.minimum(beyond, short))


def _tails(masses: Floats, side: int, v: Floats) -> tuple[Floats, Floats]:
    """The mass beyond the points of one side, and all the mass short of them."""
    own, rest = masses[1 + side], masses[1] + masses[1 - side]
    return own * special.expit(-v), rest + own * special.expit(v)


class Tails(Form):
    """The mass beyond a distance from the location, against its log. Edges mark atoms."""

    kind, fewest_nodes = 1, _FEWEST_NODES

    def __init__(self, nodes: list[Node], scaled: bool) -> None:
        times, densities, *_ = map(list, zip(*nodes, strict=True))
        self._nodes, self._unit = nodes, Unit(times, densities, scaled)
        self._atoms = np.unique(np.concatenate([off_centre(density) for density in densities]))
        if scaled and (self._atoms.size or not self._unit.grows):
            raise AccuracyError("This law does not scale.")

    def _radii(self, side: int) -> Floats:
        return np.sort(abs(self._atoms[side * self._atoms > 0]))

    def edges(self, side: int) -> Floats:
        reaches = [self._unit.reach(t, density, side) for t, density, *_ in self._nodes]
        return first_edges(reaches, np.log(self._radii(side)))

    def marks(self, side: int, v: Floats) -> Floats:
        radii = self._radii(side)
        exact = dict(zip(np.log(radii), radii, strict=True))
        return np.array([exact.get(edge, 0.0) for edge in v])

    def scalars(self, node: Node) -> list[float]:
        return [node.law.location / node.t, self._unit.log(node.t)]

    def values(self, node: Node, side: int, v: Floats) -> Floats:
        return tail(node.law, side * np.exp(v + self._unit.log(node.t)), side)

    def misfit(self, node: Node, side: int, v: Floats, found: Floats, scalars: Floats) -> Misfit:
        y = _slip(node, scalars) + side * np.exp(v + scalars[1])
        beyond = tail(node.law, y.ravel(), side).reshape(v.shape)
        return _misfit(node, found - beyond, beyond, beyond)
