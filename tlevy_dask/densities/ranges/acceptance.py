"""The checked acceptance probability of Algorithm 1 at every time of a range."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.acceptance import log_acceptance
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids import SMALLEST_TAIL
from tlevy_dask.densities.ranges.frames import Unit, first_edges, off_centre, quantile, tail
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.piecewise.surface import SIDES, Form, Misfit, Node, Surface, fit_surface

_FINE = 0.05  # the width of a narrow piece of a density, over its distance from the origin
_RATIO_ROUNDING = 1e-12  # of a ratio of two tabulated densities


def acceptance_surface(
    eta: float,
    tempered_at: Callable[[float], Density],
    original_at: Callable[[float], Density],
    uses: Callable[[float], int],
    ends: tuple[float, float],
    tol: float,
    anchor: float,
) -> Surface:
    """The ratio at offsets from the original's location; its error is that of an increment.

    An increment has at most ``uses(t)`` pieces of the length t.
    """

    def node_at(t: float) -> Node:
        tempered, original = tempered_at(t), original_at(t)
        # Theorem 1 bounds the tempered density by exp(eta t) times the original, and so its errors.
        error = tempered.error + math.exp(eta * t) * original.error
        return Node(t, (tempered, original), error, uses(t))

    tier = [partial(_Ratio, eta=eta, scaled=scaled) for scaled in (False, True)]
    return fit_surface(node_at, [tier], ends, anchor, tol)


class _Ratio(Form):
    """The ratio against the log distance. Its scalars are the log unit, and the ratio at 0."""

    def __init__(self, nodes: list[Node], eta: float, scaled: bool) -> None:
        originals = [node.law[1] for node in nodes]
        self._nodes, self._eta = nodes, eta
        self._unit = Unit([node.t for node in nodes], originals, scaled)
        if scaled != self._unit.grows or any(off_centre(law).size for law in originals):
            raise AccuracyError("The ratio of this law does not have this form.")

    def edges(self, side: int) -> Floats:
        reaches, marks = [], []
        for t, (tempered, original), *_ in self._nodes:
            reaches.append(self._unit.reach(t, original, side))
            # Where the tempered density needed narrow pieces, the ratio has features too.
            edges = tempered.marks
            fine = edges[:-1][np.diff(edges) < _FINE * abs(edges[:-1])]
            marks.append(
                np.log(side * (fine + tempered.origin - original.location)) - self._unit.log(t)
            )
        return first_edges(reaches, np.concatenate(marks))

    def _exact(self, node: Node, y: Floats) -> Floats:
        tempered, original = node.law
        # Where the original has no mass to speak of, the ratio of two tables means nothing.
        ends = [quantile(original, np.array([SMALLEST_TAIL]), side)[0] for side in SIDES]
        offsets = np.clip(y, *ends) - original.origin_parts[1]
        log_ratio = log_acceptance(tempered, original, self._eta * node.t)
        return np.nan_to_num(np.exp(log_ratio(offsets)), posinf=1)

    def scalars(self, node: Node) -> list[float]:
        return [self._unit.log(node.t), min(self._exact(node, np.zeros(1))[0], 1)]

    def values(self, node: Node, side: int, v: Floats) -> Floats:
        return np.minimum(self._exact(node, side * np.exp(v + self._unit.log(node.t))), 1)

    def misfit(self, node: Node, side: int, v: Floats, found: Floats, scalars: Floats) -> Misfit:
        original, y = node.law[1], side * np.exp(v + scalars[0]).ravel()
        beyond = tail(original, y, side).reshape(v.shape)
        # All of the ratio that lies above 1, against Theorem 1, counts as an error.
        exact = self._exact(node, y).reshape(v.shape)
        miss = np.minimum(abs(np.minimum(found, 1) - exact), 1)
        masses = abs(np.diff(beyond)) * math.exp(self._eta * node.t)
        errors = (masses * (miss[:, 1:] + miss[:, :-1]) / 2).sum(axis=1)
        at_zero = original.pmf(np.zeros(1))[0] * abs(scalars[1] - self.scalars(node)[1])
        mass = masses.sum(axis=1)
        rounding = _RATIO_ROUNDING * mass + SMALLEST_TAIL + 4 * sum(law.faint for law in node.law)
        return Misfit(errors, at_zero, mass, beyond[:, 0] * exact.max(axis=1), rounding)
