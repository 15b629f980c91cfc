"""Maximisation of a weighted log-likelihood over a box, and the covariance at the maximum.

The method is a trust-region ascent with finite-difference gradients. Far from the maximum, the
information matrix (minus the Hessian) is the BHHH approximation: the weighted sum of the outer
products of the points' scores. That needs no history and is never indefinite. Near the maximum, it
is refined by BFGS updates. At the end a finite-difference Hessian gives the covariance, and the
gain that a Newton step predicts tells whether the maximum has been reached.

Coordinates ``u`` are dimensionless and of order 1. This module knows nothing of processes: `search`
and `nonregular_mle` give it a function from coordinates to the log-likelihood of each point. A
*point* of the sample is a distinct datum, and its weight is the number of data that it stands for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tlevy_dask._types import Floats
from tlevy_dask.fitting.sample import Mask

# The finite-difference step for scores is `_DEFAULT_SCORE_STEP` until standard errors are known.
# It is then `_SCORE_STEP_IN_STDERRS` of them, but no less than rounding allows.
_DEFAULT_SCORE_STEP, _SCORE_STEP_IN_STDERRS, _MIN_SCORE_STEP = 1e-6, 1e-4, 1e-8
# The step for the Hessian is this many standard errors, clipped to the range below. Shorter steps
# drown in rounding, and longer ones leave a curved ridge of the likelihood.
_HESSIAN_STEP_IN_STDERRS = 0.3
_HESSIAN_STEP_RANGE = 2e-4, 2e-3
# While a step gains more log-likelihood than both of these, the maximum is far and BHHH is used.
_LARGE_GAIN, _LARGE_GAIN_PER_DATUM = 1.0, 2e-4
# Stop if four iterations together gain less than 1e-3, as they do on a ridge that never ends. The
# test begins after twice that many iterations.
_STALL_ITERATIONS, _STALL_GAIN = 4, 1e-3
# A point is a maximum if a Newton step predicts a smaller gain in log-likelihood than this.
_NEWTON_GAIN_TOL = 1e-3
# A direction with less information is flat: its standard error is over 10, often in a logarithm.
_MIN_INFORMATION = 1e-2
# The trust region grows to a factor of e**2 in a logarithm, and the ascent ends if it collapses.
_MAX_RADIUS, _MIN_RADIUS = 2.0, 1e-7
# A coordinate this near to a bound that only limits the search is tried on that bound.
_NEAR_BOUND = 0.02
# The ascent is restarted with the measured Hessian until it has run this many times.
_MAX_ASCENTS = 4
# Beyond this many data, the rounding of the log-likelihood makes the tolerances grow in proportion.
_DATA_AT_FULL_PRECISION = 1e6


class LocalMaximum(NamedTuple):
    """The point ``u`` at which a maximisation ended, and the log-likelihood of each point there.

    ``cov`` is the inverse of the observed information. It is 0 along the coordinates that are
    ``on_bound``, and along the rows of ``flat_directions``, which the data do not determine.
    """

    u: Floats
    logliks: Floats
    cov: Floats
    flat_directions: Floats
    on_bound: Mask
    converged: bool


@dataclass(frozen=True)
class Objective:
    """The function ``weights @ pointwise(u)``, to be maximised within ``bounds``.

    ``pointwise`` gives the log-likelihood of each point of the sample, or None if ``u`` is
    infeasible. ``bounds`` has a row of lower and a row of upper bounds. ``attainable`` marks the
    bounds that are closed ends of a parameter's domain. The other bounds only limit the search, so
    a point on one of them is no maximum.

    The methods take ``logliks``, which is ``pointwise(u)``, so that it is never computed twice.
    """

    pointwise: Callable[[Floats], Floats | None]
    weights: Floats
    bounds: Floats
    attainable: Mask

    def maximize(self, u: Floats, logliks: Floats, max_iterations: int) -> LocalMaximum:
        """Ascend from ``u`` until the measured Hessian confirms a maximum, or the attempts end."""
        information = None
        for _ in range(_MAX_ASCENTS):
            u, logliks, _ = self.ascend(
                u, logliks, max_iterations, tol=_NEWTON_GAIN_TOL**2, information=information
            )
            u, logliks = self._snap_to_bounds(u, logliks)
            maximum, information, newton_gain = self._assess_maximum(u, logliks)
            if newton_gain < _NEWTON_GAIN_TOL * self._tolerance_factor:
                break
        return maximum

    def ascend(
        self,
        u: Floats,
        logliks: Floats,
        max_iterations: int,
        tol: float,
        information: Floats | None = None,
    ) -> tuple[Floats, Floats, bool]:
        """Take trust-region steps from ``u``, starting from ``information`` if that is given.

        Return the new point, its log-likelihoods, and whether the ascent ended by itself before
        ``max_iterations``. It does so when the quadratic model predicts a gain below ``tol``, when
        the trust region collapses, or when progress stalls.
        """
        score_steps, radius = np.full(u.size, _DEFAULT_SCORE_STEP), 1.0
        large_gain = max(_LARGE_GAIN, _LARGE_GAIN_PER_DATUM * self.weights.sum())
        tol = tol * self._tolerance_factor
        gains: list[float] = []
        gradient, step = np.zeros(u.size), np.zeros(u.size)
        for _ in range(max_iterations):
            scores = self._scores(u, logliks, score_steps)
            previous_gradient, gradient = gradient, scores @ self.weights
            bhhh = (scores * self.weights) @ scores.T
            # Each standard error is taken with the other coordinates held fixed, as if there were
            # at most `_DATA_AT_FULL_PRECISION` data, and with an information of at least 1.
            stderrs = np.sqrt(self._tolerance_factor / np.maximum(np.diag(bhhh), 1))
            score_steps = np.maximum(_SCORE_STEP_IN_STDERRS * stderrs, _MIN_SCORE_STEP)
            if information is None or (gains and gains[-1] > large_gain):
                information = bhhh
            elif gains:
                information = _damped_bfgs_update(information, step, previous_gradient - gradient)

            # Shrink the trust region until a step gains something.
            while True:
                step = _bounded_step(gradient, information, radius, self.bounds - u)
                predicted = float(gradient @ step - step @ information @ step / 2)
                if radius < _MIN_RADIUS or not predicted > tol:
                    return u, logliks, True
                gain, new_logliks = self._gain(np.clip(u + step, *self.bounds), logliks)
                length = float(np.linalg.norm(step))
                radius = _next_radius(radius, length, gain, predicted)
                if gain > 0:
                    break

            # Outliers inflate the BHHH matrix, and so shorten the step. If the gain is well above
            # the prediction, keep doubling the step while that gains more.
            while gain > 1.5 * predicted and length < _MAX_RADIUS:
                doubled = np.clip(u + 2 * step, *self.bounds)
                doubled_gain, doubled_logliks = self._gain(doubled, logliks)
                if doubled_gain <= gain:
                    break
                step, length = 2 * step, 2 * length
                predicted, gain, new_logliks = gain, doubled_gain, doubled_logliks

            new_u = np.clip(u + step, *self.bounds)
            step = new_u - u
            u, logliks = new_u, new_logliks
            gains.append(gain)
            stalled = sum(gains[-_STALL_ITERATIONS:]) < _STALL_GAIN * self._tolerance_factor
            if stalled and len(gains) > 2 * _STALL_ITERATIONS:
                return u, logliks, True
        return u, logliks, False

    @property
    def _tolerance_factor(self) -> float:
        """The factor by which tolerances are loosened, since rounding grows with the sample."""
        return max(1.0, float(self.weights.sum()) / _DATA_AT_FULL_PRECISION)

    def _gain(self, u: Floats, baseline: Floats) -> tuple[float, Floats]:
        """Return the rise of the objective at ``u`` over ``baseline``, and ``pointwise(u)``.

        Subtracting point by point, before the sum, keeps the digits of a small rise. An infeasible
        ``u`` gives ``-inf`` and ``baseline``.
        """
        logliks = self.pointwise(u)
        if logliks is None:
            return -math.inf, baseline
        return float(self.weights @ (logliks - baseline)), logliks

    def _scores(self, u: Floats, logliks: Floats, steps: Floats) -> Floats:
        """Return the derivative of each point's log-likelihood (columns) by each coordinate (rows).

        A forward difference is used, or a backward one if the forward point is out of bounds or
        infeasible. If both are, the row is 0.
        """
        scores = np.zeros((u.size, logliks.size))
        for i, step in enumerate(steps):
            for signed_step in (step, -step):
                moved = u + signed_step * np.eye(u.size)[i]
                in_bounds = self.bounds[0, i] <= moved[i] <= self.bounds[1, i]
                if in_bounds and (moved_logliks := self.pointwise(moved)) is not None:
                    scores[i] = (moved_logliks - logliks) / signed_step
                    break
        return scores

    def _snap_to_bounds(self, u: Floats, logliks: Floats) -> tuple[Floats, Floats]:
        """Move each coordinate onto a bound if that loses next to no log-likelihood.

        An ascent only approaches a maximum on a bound. All attainable bounds are tried, and other
        bounds if they are near. A coordinate that has no effect on the likelihood is left alone.
        """
        distances = abs(self.bounds - u)
        worth_trying = (distances > 0) & (self.attainable | (distances < _NEAR_BOUND))
        for side, i in np.argwhere(worth_trying):
            moved = np.where(np.arange(u.size) == i, self.bounds[side, i], u)
            gain, moved_logliks = self._gain(moved, logliks)
            if gain > -_NEWTON_GAIN_TOL / 10 and (moved_logliks != logliks).any():
                u, logliks = moved, moved_logliks
        return u, logliks

    def _assess_maximum(self, u: Floats, logliks: Floats) -> tuple[LocalMaximum, Floats, float]:
        """Measure the Hessian at ``u``, and judge whether ``u`` is a maximum.

        Return the result, an information matrix from which an ascent can go on, and the gain that
        a Newton step predicts. If that gain is within the tolerance, the result includes the step
        where that raises the objective. If a neighbour of ``u`` is infeasible, the result is not
        converged, and the gain is given as 0, which ends `maximize`.

        Parameters may be so correlated that differences along the coordinates would lose the weak
        directions to rounding. So the Hessian is taken along the eigenvectors of the BHHH matrix,
        each with a step that suits its own standard error. Coordinates on a bound, and directions
        without information, are left out.
        """
        identity = np.eye(u.size)
        scores = self._scores(u, logliks, np.full(u.size, _DEFAULT_SCORE_STEP))
        bhhh = (scores * self.weights) @ scores.T
        touches = self.bounds == u  # a row for the lower bounds, and a row for the upper
        on_bound = touches.any(axis=0)
        has_no_effect = ~scores.any(axis=1)  # such as the decay rate of a side that has no jumps

        interior = identity[~on_bound & ~has_no_effect]
        bhhh_values, bhhh_vectors = np.linalg.eigh(interior @ bhhh @ interior.T)
        directions = bhhh_vectors.T @ interior
        informative = bhhh_values > _MIN_INFORMATION
        lengths = _HESSIAN_STEP_IN_STDERRS / np.sqrt(bhhh_values[informative])
        distance_to_bound = abs(self.bounds - u).min(axis=0)[~on_bound].min(initial=math.inf)
        lengths = np.minimum(np.clip(lengths, *_HESSIAN_STEP_RANGE), distance_to_bound / 2)
        steps = directions[informative] * lengths[:, None]
        first, second = self._central_differences(u, logliks, steps)
        gradient, hessian = first / lengths, second / np.outer(lengths, lengths)
        if not np.isfinite(hessian).all():  # a neighbour is infeasible, so nothing is determined
            return LocalMaximum(u, logliks, 0 * bhhh, identity[~on_bound], on_bound, False), bhhh, 0

        # From here on, work along the principal axes of the observed information.
        curvatures, rotation = np.linalg.eigh(-hessian)
        axes = rotation.T @ directions[informative]
        gradient = rotation.T @ gradient
        concave = curvatures > _MIN_INFORMATION
        curvatures = np.maximum(abs(curvatures), _MIN_INFORMATION)
        flat_directions = np.vstack(
            [directions[~informative], axes[~concave], identity[has_no_effect & ~on_bound]]
        )
        cov = axes[concave].T / curvatures[concave] @ axes[concave]

        # A coordinate on a bound adds to the predicted gain if its gradient points into the box.
        inward_gradient = np.where(touches[0], 1, -1) * (scores @ self.weights)
        would_leave = on_bound & (inward_gradient > 0) & (np.diag(bhhh) > _MIN_INFORMATION)
        interior_gain = (gradient**2 / curvatures).sum() / 2
        bound_gain = (inward_gradient**2 / np.diag(bhhh))[would_leave].sum() / 2
        newton_gain = interior_gain + bound_gain
        is_stationary = newton_gain < _NEWTON_GAIN_TOL * self._tolerance_factor
        on_search_limit = (touches & ~self.attainable).any()
        converged = is_stationary and informative.all() and concave.all() and not on_search_limit
        if is_stationary:
            newton_step = (gradient / curvatures)[concave] @ axes[concave]
            polished = np.clip(u + newton_step, *self.bounds)
            gain, polished_logliks = self._gain(polished, logliks)
            if gain > 0:
                u, logliks = polished, polished_logliks

        unmeasured = identity - axes.T @ axes  # projects on the directions that have only BHHH
        information = axes.T * curvatures @ axes + unmeasured @ bhhh @ unmeasured
        maximum = LocalMaximum(u, logliks, cov, flat_directions, on_bound, bool(converged))
        return maximum, information, float(newton_gain)

    def _central_differences(
        self, u: Floats, logliks: Floats, steps: Floats
    ) -> tuple[Floats, Floats]:
        """Return the first and second central differences of the objective along rows of ``steps``.

        They are not divided by the lengths of the steps. A mixed difference comes from the second
        difference along the sum of two steps, which is H_ii + 2 H_ij + H_jj.
        """

        def gains_both_ways(step: Floats) -> list[float]:
            return [self._gain(u + sign * step, logliks)[0] for sign in (1, -1)]

        forward, backward = np.reshape([gains_both_ways(step) for step in steps], (-1, 2)).T
        second = np.diag(forward + backward)
        for i, j in combinations(range(len(steps)), 2):
            along_sum = sum(gains_both_ways(steps[i] + steps[j]))
            second[i, j] = second[j, i] = (along_sum - second[i, i] - second[j, j]) / 2
        return (forward - backward) / 2, second


def _next_radius(radius: float, step_length: float, gain: float, predicted: float) -> float:
    """Shrink the trust region after a step that fell well short of its prediction, or widen it.

    The thresholds on the ratio of actual to predicted gain, 0.25 and 0.7, are conventional ones.
    """
    if gain < predicted / 4:
        return step_length / 3
    if gain > predicted * 0.7:
        return min(max(radius, 2 * step_length), _MAX_RADIUS)
    return radius


def _damped_bfgs_update(information: Floats, step: Floats, gradient_drop: Floats) -> Floats:
    """Update the information matrix by BFGS, after a ``step`` that lowered the gradient.

    If the observed curvature along the step is less than 0.2 of the predicted one, Powell's damping
    moves ``gradient_drop`` towards its prediction. That keeps the matrix positive definite.
    """
    predicted_drop = information @ step
    predicted, observed = step @ predicted_drop, step @ gradient_drop
    if not predicted > 0:
        return information
    if observed < 0.2 * predicted:
        surprise = gradient_drop - predicted_drop
        gradient_drop = predicted_drop + surprise * 0.8 * predicted / (predicted - observed)
    added = np.outer(gradient_drop, gradient_drop) / (step @ gradient_drop)
    return information + added - np.outer(predicted_drop, predicted_drop) / predicted


def _bounded_step(gradient: Floats, information: Floats, radius: float, limits: Floats) -> Floats:
    """Return a trust-region step that stays between ``limits[0]`` and ``limits[1]``.

    The limits are relative to the current point. A coordinate on a bound that the gradient pushes
    against stays there. While the step crosses a bound, the coordinate that crosses first is fixed
    on its bound, and the step is solved again for the others, which get the whole ``radius``.
    """
    step = np.zeros(gradient.size)
    free = np.where(gradient > 0, limits[1] > 0, limits[0] < 0)
    while free.any():
        free_gradient = (gradient - information[:, ~free] @ step[~free])[free]
        step[free] = _levenberg_step(free_gradient, information[np.ix_(free, free)], radius)
        clipped = np.clip(step, *limits)
        if (clipped == step).all():
            break
        fraction_allowed = np.divide(clipped, step, out=np.ones(step.size), where=step != 0)
        first = np.argmin(fraction_allowed)
        step[first], free[first] = clipped[first], False
    return step


def _levenberg_step(gradient: Floats, information: Floats, radius: float) -> Floats:
    """Maximise the quadratic model within a ball of the given ``radius``.

    The model is gradient @ step - step @ information @ step / 2. The step solves
    (information + damping I) step = gradient, with the least damping that keeps it in the ball.
    That damping is 0, or else the root of 1 / radius - 1 / |step|, which is nearly linear.
    """
    curvatures, axes = np.linalg.eigh(information)
    curvatures = np.maximum(curvatures, 0) + _NEWTON_GAIN_TOL**2  # no direction is quite flat
    along_axes = axes.T @ gradient

    def excess_length(damping: float) -> float:
        """Return a number that is positive if the step with this damping leaves the ball."""
        length = float(np.linalg.norm(along_axes / (curvatures + damping)))
        return 1 / radius - 1 / max(length, 1e-300)  # the length is 0 for a gradient of 0

    enough_damping = 2 * np.linalg.norm(along_axes) / radius  # gives |step| <= radius / 2
    damping = (
        optimize.brentq(excess_length, 0, enough_damping, rtol=1e-3) if excess_length(0) > 0 else 0
    )
    return axes @ (along_axes / (curvatures + damping))
