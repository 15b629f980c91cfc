"""Tempered stable processes with a discrete spectral measure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.processes import shapes
from tlevy_dask.processes.classical import ClassicalTemperedStable
from tlevy_dask.processes.combination import combined, original_of
from tlevy_dask.processes.linear import Linear, Parts
from tlevy_dask.processes.p_tempered import PTemperedStable
from tlevy_dask.processes.rapid import RapidlyDecreasingTemperedStable
from tlevy_dask.processes.stable import Stable
from tlevy_dask.processes.univariate import Univariate

_UNIT = 1e-14  # a length this near 1 is left alone, so that a copy of a process equals it


@dataclass(frozen=True)
class MultivariateTemperedStable(Linear):
    """Jumps along rays, with density ``weights[j] r**(-1 - alpha) exp(-(lam[j] r)**p)`` on ray j.

    Each ray is tempered and sampled on its own, so the cost is a sum over the rays.

    Parameters
    ----------
    alpha : float
        The index, in [0, 2). Rejection needs 0 < alpha < p.
    directions : array_like of shape (k, d)
        A row for each ray. Rows are scaled to length 1, and need not span R^d.
    weights : float or array_like of shape (k,)
        The intensity of each ray, 0 or more.
    lam : float or array_like of shape (k,)
        The rate of each ray's tempering. A ray with 0 is stable.
    p : float
        The power in the tempering, positive.
    shift : float or array_like of shape (d,)
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> rays = [[1, 0], [0, 1], [-1, -1]]
    >>> process = tl.MultivariateTemperedStable(0.5, rays, weights=[1, 1, 2], lam=4)
    >>> tl.simulate(process, n_paths=10, n_steps=5, dt=0.01, seed=1).value.shape
    (10, 5, 2)
    """

    alpha: float
    directions: ArrayLike
    weights: ArrayLike
    lam: ArrayLike
    p: float = 1.0
    shift: ArrayLike = 0.0

    _formula: ClassVar = "Lévy density weights[j] r^(-1-alpha) exp(-(lam[j] r)^p) on directions[j]"
    _ranges: ClassVar = {
        "alpha": "in [0, 2)",
        "directions": "a matrix (k, d), no row 0",
        "weights": ">= 0, one or k",
        "lam": ">= 0, one or k",
        "p": "> 0",
        "shift": "any, one or d",
    }
    _vectors_name = "directions"

    def __post_init__(self) -> None:
        alpha = _checks.within("alpha", self.alpha, 0, 2, "[)")
        directions = shapes.matrix("directions", self.directions, "of shape (rays, components)")
        count, dim = directions.shape
        lengths = shapes.lengths(directions)[:, None]
        if not lengths.all():
            raise ValueError(
                f"directions[{np.argmin(lengths)}] is the zero vector, which points nowhere. "
                "Drop that ray."
            )
        weights = shapes.vector("weights", self.weights, count, "row of directions")
        lam = shapes.vector("lam", self.lam, count, "row of directions")
        shapes.require("weights", weights, weights >= 0, "0 or more, never negative")
        shapes.require("lam", lam, lam >= 0, "0 or more")
        shapes.require("lam", lam, (lam > 0) | (weights == 0) | (alpha > 0), "positive at alpha=0")
        if not weights.any():
            raise ValueError("weights are all 0, so there are no jumps. Make one positive.")
        self._set(
            alpha=alpha,
            directions=shapes.frozen(directions / np.where(abs(lengths - 1) < _UNIT, 1, lengths)),
            weights=shapes.frozen(weights),
            lam=shapes.frozen(lam),
            p=_checks.positive("p", self.p),
            shift=shapes.frozen(shapes.vector("shift", self.shift, dim, "component")),
        )
        _ = self._parts  # each ray has limits of its own

    @property
    def original(self) -> "MultivariateTemperedStable":
        """The stable process that is tempered, with the paper's shift b."""
        rows, rays, shift = self._parts
        moved = np.array([original_of(ray).shift for ray in rays])  # type: ignore[attr-defined]
        return replace(self, lam=0.0, shift=shift + shapes.inner(moved, rows.T))

    @cached_property
    def _rays(self) -> tuple[Floats, Floats, Floats]:
        """The directions, weights and rates of the rays that have jumps."""
        directions, weights, lam = map(np.array, (self.directions, self.weights, self.lam))
        return directions[weights > 0], weights[weights > 0], lam[weights > 0]

    @cached_property
    def _parts(self) -> Parts:
        directions, weights, lam = self._rays
        pairs = list(zip(weights.tolist(), lam.tolist(), strict=True))
        made = {pair: self._ray(*pair) for pair in pairs}
        return Parts(directions, tuple(made[pair] for pair in pairs), np.array(self.shift))

    def _ray(self, weight: float, lam: float) -> Univariate:
        if lam == 0:
            return Stable(self.alpha, weight, 0)
        if self.p == 1:
            return ClassicalTemperedStable(self.alpha, weight, 0, lam, 0)
        return RapidlyDecreasingTemperedStable(self.alpha, weight, 0, lam, 0, self.p)

    def _project(self, u: Floats) -> Univariate:
        # The stable rays add up to one stable law, and the rays with no closed form to one measure.
        directions, _, lam = self._rays
        cosines, sums = shapes.inner(u, directions), []
        atoms = self.p != 1 and self.alpha > 0
        for group, add in ((lam == 0, self._stable_sum), (atoms, self._tempered_sum)):
            if (rays := np.flatnonzero(group & (cosines != 0))).size:
                sums.append(add(rays, cosines[rays]))
                cosines[rays] = 0
        weights, factors = [*cosines, *[1.0] * len(sums)], [*self._parts.factors, *sums]
        return combined(weights, factors, shapes.inner(u, self._parts.shift)[0])

    def _stable_sum(self, rays: Ints, cosines: Floats) -> Univariate:
        weights = self._rays[1][rays]
        c = weights * abs(cosines) ** self.alpha
        # At alpha = 1, scaling carries jumps across the cut-off of the h-function.
        shift = -math.fsum(weights * cosines * np.log(abs(cosines))) if self.alpha == 1 else 0.0
        return Stable(self.alpha, math.fsum(c[cosines > 0]), math.fsum(c[cosines < 0]), shift)

    def _tempered_sum(self, rays: Ints, cosines: Floats) -> Univariate:
        weights, lam = self._rays[1][rays], self._rays[2][rays]
        rosinski: dict[float, float] = {}
        for place, mass in zip(cosines / lam, weights * lam**self.alpha, strict=True):
            rosinski[float(place)] = rosinski.get(place, 0.0) + mass
        total = PTemperedStable(self.alpha, self.p, rosinski)
        if self.alpha != 1:
            return total
        means = [self._parts.factors[k]._cumulant(1) for k in rays]
        return total._shifted(math.fsum(cosines * means) - total._cumulant(1))
