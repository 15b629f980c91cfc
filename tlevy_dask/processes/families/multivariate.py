"""Tempered stable processes in R^d with a discrete spectral measure.

The jumps lie on a finite number of rays. Each ray is an independent process on the line with
positive jumps, so the process is defined as a `LinearMap` of those.

Each ``_check`` function gets the name of an argument, its value, and ``others``, which holds all
the arguments by name, with the earlier ones already checked. It returns the value that the process
keeps. Where a vector is expected, a single number is repeated.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.processes import matrices
from tlevy_dask.processes.domains import (
    CustomDomain,
    ParameterValues,
    PositiveInterval,
    TemperedIndex,
)
from tlevy_dask.processes.families.classical import ClassicalTemperedStable
from tlevy_dask.processes.families.p_tempered import PTemperedStable
from tlevy_dask.processes.families.rapid import RapidlyDecreasingTemperedStable
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.methods import MultivariateProcess, WithOriginal
from tlevy_dask.processes.operations.linear_map import LinearMap
from tlevy_dask.processes.operations.sum import linear_combination
from tlevy_dask.processes.operations.terms import original_of
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.triplet import triplet_of


def _check_directions(name: str, value: Any, others: ParameterValues) -> matrices.Matrix:
    """Return the directions, each scaled to the length 1."""
    directions = matrices.matrix(name, value, "of shape (rays, components)")
    lengths = matrices.norms(directions)[:, None]
    if not lengths.all():
        raise ValueError(
            f"directions[{np.argmin(lengths)}] is the zero vector, which points nowhere. "
            "Drop that ray."
        )
    # A row that is already scaled is left alone, so that a copy of a process equals it.
    is_scaled = abs(lengths - 1) < matrices.UNIT_VECTOR_ROUNDING
    return matrices.matrix_tuple(directions / np.where(is_scaled, 1, lengths))


def _check_weights(name: str, value: Any, others: ParameterValues) -> matrices.Vector:
    """Return one intensity for each ray, of which at least one is positive."""
    weights = matrices.vector(name, value, len(others["directions"]), "row of directions")
    matrices.require_entries(name, weights, weights >= 0, "0 or more, never negative")
    if not weights.any():
        raise ValueError("weights are all 0, so there are no jumps. Make one positive.")
    return matrices.vector_tuple(weights)


def _check_rates(name: str, value: Any, others: ParameterValues) -> matrices.Vector:
    """Return one rate for each ray. A rate of 0 makes a ray stable, which needs alpha > 0.

    A ray of weight 0 has no jumps, and may have the rate 0 at any alpha.
    """
    lam = matrices.vector(name, value, len(others["directions"]), "row of directions")
    matrices.require_entries(name, lam, lam >= 0, "0 or more")
    has_no_jumps = np.array(others["weights"]) == 0
    allowed = (lam > 0) | has_no_jumps | (others["alpha"] > 0)
    matrices.require_entries(name, lam, allowed, "positive at alpha=0")
    return matrices.vector_tuple(lam)


def _check_shift(name: str, value: Any, others: ParameterValues) -> matrices.Vector:
    """Return the shift with one entry for each component."""
    dim = len(others["directions"][0])
    return matrices.vector_tuple(matrices.vector(name, value, dim, "component"))


@dataclass(frozen=True)
class MultivariateTemperedStable(MultivariateProcess, WithOriginal):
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
    directions: Annotated[Any, CustomDomain("a matrix (k, d), no row 0", _check_directions)]
    weights: Annotated[Any, CustomDomain(">= 0, one or k", _check_weights)]
    lam: Annotated[Any, CustomDomain(">= 0, one or k", _check_rates)]
    p: Annotated[float, PositiveInterval(0)] = 1.0
    shift: Annotated[Any, CustomDomain("any, one or d", _check_shift)] = 0.0

    _formula: ClassVar = "Lévy density weights[j] r^(-1-alpha) exp(-(lam[j] r)^p) on directions[j]"

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._definition  # each ray has limits of its own

    def _define(self) -> LinearMap:
        return _Rays(self)


class _Rays(LinearMap):
    """The linear map that has one factor, with positive jumps, for each ray of positive weight.

    The base class keeps the directions as ``vectors``, and the processes of the rays as
    ``factors``.
    """

    def __init__(self, process: MultivariateTemperedStable) -> None:
        self.alpha, self.p = process.alpha, process.p
        used = np.array(process.weights) > 0
        self.weights, self.lam = np.array(process.weights)[used], np.array(process.lam)[used]
        pairs = list(zip(self.weights.tolist(), self.lam.tolist(), strict=True))
        distinct = {pair: self._ray(*pair) for pair in dict.fromkeys(pairs)}
        rays = [distinct[pair] for pair in pairs]
        directions = np.array(process.directions)[used]

        def original() -> Process:
            """The process with no tempering, and with the shifts that the rays' originals have."""
            ray_shifts = np.array([triplet_of(original_of(ray)).shift for ray in rays])
            shift = self.shift + matrices.inner_products(ray_shifts, directions.T)
            return replace(process, lam=0.0, shift=shift)

        super().__init__("directions", directions, rays, np.array(process.shift), original)

    def _ray(self, weight: float, lam: float) -> Process:
        """Return the process of one ray, in the simplest family that has its Lévy density."""
        if lam == 0:
            return Stable(self.alpha, weight, c_minus=0)
        if self.p == 1:
            return ClassicalTemperedStable(self.alpha, weight, c_minus=0, lam_plus=lam, lam_minus=0)
        return RapidlyDecreasingTemperedStable(
            self.alpha, weight, c_minus=0, lam_plus=lam, lam_minus=0, p=self.p
        )

    def project(self, u: Floats) -> Process:
        """Return <u, X>, with rays merged into one process where that saves tables.

        The stable rays add up to one stable process. With p other than 1 the tempered rays have no
        closed form, and are merged into one `PTemperedStable` if alpha > 0, as that family
        requires. Other rays stay separate factors.
        """
        loadings = matrices.inner_products(u, self.vectors)
        merged = []
        stable = np.flatnonzero((self.lam == 0) & (loadings != 0))
        if stable.size:
            merged.append(self._stable_sum(stable, loadings[stable]))
            loadings[stable] = 0
        tempered = np.flatnonzero(loadings)
        if tempered.size and self.p != 1 and self.alpha > 0:
            merged.append(self._tempered_sum(tempered, loadings[tempered]))
            loadings[tempered] = 0
        weights = [*loadings, *[1.0] * len(merged)]
        factors = [*self.factors, *merged]
        return linear_combination(weights, factors, matrices.inner_products(u, self.shift)[0])

    def _stable_sum(self, rays: Ints, loadings: Floats) -> Process:
        """Return the sum of ``loadings`` times the stable ``rays``, which is stable too.

        ``rays`` are indices, and a loading is the inner product of u with the direction of a ray.
        Multiplying the jumps by a scales their intensity by ``|a|**alpha``.
        """
        weights = self.weights[rays]
        c = weights * abs(loadings) ** self.alpha
        # At alpha = 1 the jumps up to size 1 are compensated, and scaling moves jumps across 1.
        shift = -math.fsum(weights * loadings * np.log(abs(loadings))) if self.alpha == 1 else 0.0
        return Stable(self.alpha, math.fsum(c[loadings > 0]), math.fsum(c[loadings < 0]), shift)

    def _tempered_sum(self, rays: Ints, loadings: Floats) -> Process:
        """Return the sum of ``loadings`` times the tempered ``rays``, as one p-tempered process.

        The Rosiński measure spreads the signed scale y in the tempering ``exp(-(x / y)**p)``. Each
        ray adds the mass ``weight lam**alpha`` to it, at ``loading / lam``.
        """
        weights, lam = self.weights[rays], self.lam[rays]
        rosinski: dict[float, float] = {}
        for location, mass in zip(loadings / lam, weights * lam**self.alpha, strict=True):
            rosinski[float(location)] = rosinski.get(location, 0.0) + mass
        total = PTemperedStable(self.alpha, self.p, rosinski)
        if self.alpha != 1:
            return total
        # At alpha = 1 scaling changes the compensation, so the shift is set to give the right mean.
        means = [triplet_of(self.factors[k]).cumulant(1) for k in rays]
        return total._shifted(math.fsum(loadings * means) - triplet_of(total).cumulant(1))
