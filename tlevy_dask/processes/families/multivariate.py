"""Tempered stable processes with a discrete spectral measure."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.processes import matrices
from tlevy_dask.processes.domains import PositiveInterval, Rule, TemperedIndex, Values
from tlevy_dask.processes.families.classical import ClassicalTemperedStable
from tlevy_dask.processes.families.p_tempered import PTemperedStable
from tlevy_dask.processes.families.rapid import RapidlyDecreasingTemperedStable
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.methods import InSpace, WithOriginal
from tlevy_dask.processes.operations.linear_map import LinearMap
from tlevy_dask.processes.operations.sum import combined
from tlevy_dask.processes.operations.terms import original_of
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.triplet import triplet_of

_UNIT = 1e-14  # a length this near 1 is left alone, so that a copy of a process equals it


def _directions(name: str, value: Any, others: Values) -> matrices.Matrix:
    directions = matrices.matrix(name, value, "of shape (rays, components)")
    lengths = matrices.lengths(directions)[:, None]
    if not lengths.all():
        raise ValueError(
            f"directions[{np.argmin(lengths)}] is the zero vector, which points nowhere. "
            "Drop that ray."
        )
    return matrices.frozen(directions / np.where(abs(lengths - 1) < _UNIT, 1, lengths))


def _weights(name: str, value: Any, others: Values) -> matrices.Vector:
    weights = matrices.vector(name, value, len(others["directions"]), "row of directions")
    matrices.require(name, weights, weights >= 0, "0 or more, never negative")
    if not weights.any():
        raise ValueError("weights are all 0, so there are no jumps. Make one positive.")
    return matrices.frozen(weights)


def _rates(name: str, value: Any, others: Values) -> matrices.Vector:
    lam = matrices.vector(name, value, len(others["directions"]), "row of directions")
    matrices.require(name, lam, lam >= 0, "0 or more")
    idle = np.array(others["weights"]) == 0
    matrices.require(name, lam, (lam > 0) | idle | (others["alpha"] > 0), "positive at alpha=0")
    return matrices.frozen(lam)


def _shift(name: str, value: Any, others: Values) -> matrices.Vector:
    return matrices.frozen(matrices.vector(name, value, len(others["directions"][0]), "component"))


@dataclass(frozen=True)
class MultivariateTemperedStable(InSpace, WithOriginal):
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

    alpha: TemperedIndex
    directions: Annotated[Any, Rule("a matrix (k, d), no row 0", _directions)]
    weights: Annotated[Any, Rule(">= 0, one or k", _weights)]
    lam: Annotated[Any, Rule(">= 0, one or k", _rates)]
    p: Annotated[float, PositiveInterval(0)] = 1.0
    shift: Annotated[Any, Rule("any, one or d", _shift)] = 0.0

    _formula: ClassVar = "Lévy density weights[j] r^(-1-alpha) exp(-(lam[j] r)^p) on directions[j]"

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._definition  # each ray has limits of its own

    def _define(self) -> LinearMap:
        return _Rays(self)


class _Rays(LinearMap):
    """A factor for each ray that has jumps."""

    def __init__(self, process: MultivariateTemperedStable) -> None:
        self.alpha, self.p, used = process.alpha, process.p, np.array(process.weights) > 0
        self.weights, self.lam = np.array(process.weights)[used], np.array(process.lam)[used]
        pairs = list(zip(self.weights.tolist(), self.lam.tolist(), strict=True))
        made = {pair: self._ray(*pair) for pair in dict.fromkeys(pairs)}
        rays, directions = [made[pair] for pair in pairs], np.array(process.directions)[used]

        def original() -> Process:
            moved = np.array([original_of(ray).shift for ray in rays])
            return replace(process, lam=0.0, shift=self.shift + matrices.inner(moved, directions.T))

        super().__init__("directions", directions, rays, np.array(process.shift), original)

    def _ray(self, weight: float, lam: float) -> Process:
        if lam == 0:
            return Stable(self.alpha, weight, 0)
        if self.p == 1:
            return ClassicalTemperedStable(self.alpha, weight, 0, lam, 0)
        return RapidlyDecreasingTemperedStable(self.alpha, weight, 0, lam, 0, self.p)

    def project(self, u: Floats) -> Process:
        # The stable rays add up to one stable law, and the rays with no closed form to one measure.
        cosines, sums = matrices.inner(u, self.vectors), []
        atoms = self.p != 1 and self.alpha > 0
        for group, add in ((self.lam == 0, self._stable_sum), (atoms, self._tempered_sum)):
            if (rays := np.flatnonzero(group & (cosines != 0))).size:
                sums.append(add(rays, cosines[rays]))
                cosines[rays] = 0
        weights, factors = [*cosines, *[1.0] * len(sums)], [*self.factors, *sums]
        return combined(weights, factors, matrices.inner(u, self.shift)[0])

    def _stable_sum(self, rays: Ints, cosines: Floats) -> Process:
        weights = self.weights[rays]
        c = weights * abs(cosines) ** self.alpha
        # At alpha = 1, scaling carries jumps across the cutoff of the truncation function.
        shift = -math.fsum(weights * cosines * np.log(abs(cosines))) if self.alpha == 1 else 0.0
        return Stable(self.alpha, math.fsum(c[cosines > 0]), math.fsum(c[cosines < 0]), shift)

    def _tempered_sum(self, rays: Ints, cosines: Floats) -> Process:
        weights, lam = self.weights[rays], self.lam[rays]
        rosinski: dict[float, float] = {}
        for place, mass in zip(cosines / lam, weights * lam**self.alpha, strict=True):
            rosinski[float(place)] = rosinski.get(place, 0.0) + mass
        total = PTemperedStable(self.alpha, self.p, rosinski)
        if self.alpha != 1:
            return total
        means = [triplet_of(self.factors[k]).cumulant(1) for k in rays]
        return total._shifted(math.fsum(cosines * means) - triplet_of(total).cumulant(1))
