"""The maximum of a weighted sum of log-likelihoods over a box, and the curvature there.

Far from it, the curvature is the outer product of the scores, which needs no history and has no
units. Near it, BFGS corrects that. Newton's method then proves the maximum.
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

_FIRST_DIFFERENCE, _DIFFERENCE = 1e-6, 1e-4  # a step of the scores: at most, and in standard errors
_LEAST_DIFFERENCE = 1e-8
_SECOND_DIFFERENCE = 2e-4, 2e-3  # the range of a step of the curvature; longer ones leave a ridge
_FAR, _FAR_PER_DATUM = 1.0, 2e-4  # gains of a step that say that the maximum is not yet near
_CRAWL, _CRAWL_STEPS = 1e-3, 4  # a gain so small, in so many steps, is that of a ridge without end
_AT_TOP = 1e-3  # the gain that Newton's method may still promise at a maximum
_FLAT = 1e-2  # an information that leaves a standard error of 10 in a logarithm
_LARGEST_RADIUS, _SMALLEST_RADIUS = 2.0, 1e-7
_NEAR_AN_END = 0.02
_NEWTON_ROUNDS = 4


class Peak(NamedTuple):
    """Where an ascent ended. ``cov`` leaves out the coordinates at an end and the ``flat`` rows."""

    u: Floats
    logs: Floats
    cov: Floats
    flat: Floats
    at_end: Mask
    converged: bool


@dataclass(frozen=True)
class Hill:
    """``terms`` gives each point's log-likelihood, or None where there is no law.

    ``ends`` has a row of lower ends and one of upper ends, and ``closed`` says which are real ones.
    """

    terms: Callable[[Floats], Floats | None]
    weights: Floats
    ends: Floats
    closed: Mask

    @property
    def _noise(self) -> float:
        """The factor by which rounding loosens a tolerance, for very many data."""
        return max(1.0, float(self.weights.sum()) / 1e6)

    def _gain(self, u: Floats, logs: Floats) -> tuple[float, Floats]:
        """How much higher than ``logs`` the hill is at ``u``, and its terms there."""
        there = self.terms(u)
        return (-math.inf, logs) if there is None else (float(self.weights @ (there - logs)), there)

    def _scores(self, u: Floats, logs: Floats, steps: Floats) -> Floats:
        scores = np.zeros((u.size, logs.size))
        for i, step in enumerate(steps):
            for signed in (step, -step):
                moved = u + signed * np.eye(u.size)[i]
                inside = self.ends[0, i] <= moved[i] <= self.ends[1, i]
                if inside and (there := self.terms(moved)) is not None:
                    scores[i] = (there - logs) / signed
                    break
        return scores

    def climb(
        self, u: Floats, logs: Floats, steps: int, tol: float, curvature: Floats | None = None
    ) -> tuple[Floats, Floats, bool]:
        """Take at most so many steps. Say also whether less than ``tol`` was left to gain."""
        differences, radius = np.full(u.size, _FIRST_DIFFERENCE), 1.0
        far, tol = max(_FAR, _FAR_PER_DATUM * self.weights.sum()), tol * self._noise
        gains, slope, step = list[float](), np.zeros(u.size), np.zeros(u.size)
        for _ in range(steps):
            scores = self._scores(u, logs, differences)
            before, slope, outer = slope, scores @ self.weights, (scores * self.weights) @ scores.T
            differences = _DIFFERENCE * np.sqrt(self._noise / np.maximum(np.diag(outer), 1))
            differences = np.maximum(differences, _LEAST_DIFFERENCE)
            if curvature is None or (gains and gains[-1] > far):
                curvature = outer
            elif gains:
                curvature = _updated(curvature, step, before - slope)
            while True:
                step = _step(slope, curvature, radius, self.ends - u)
                promise = float(slope @ step - step @ curvature @ step / 2)
                if radius < _SMALLEST_RADIUS or not promise > tol:
                    return u, logs, True
                gain, there = self._gain(np.clip(u + step, *self.ends), logs)
                length = float(np.linalg.norm(step))
                if gain < promise / 4:
                    radius = length / 3
                elif gain > promise * 0.7:
                    radius = min(max(radius, 2 * length), _LARGEST_RADIUS)
                if gain > 0:
                    break
            while gain > 1.5 * promise and length < _LARGEST_RADIUS:  # outliers swell the scores
                more, farther = self._gain(np.clip(u + 2 * step, *self.ends), logs)
                if more <= gain:
                    break
                step, length, promise, gain, there = 2 * step, 2 * length, gain, more, farther
            moved = np.clip(u + step, *self.ends)
            u, step, logs, gains = moved, moved - u, there, [*gains, gain]
            if len(gains) > 2 * _CRAWL_STEPS and sum(gains[-_CRAWL_STEPS:]) < _CRAWL * self._noise:
                return u, logs, True
        return u, logs, False

    def summit(self, u: Floats, logs: Floats, steps: int) -> Peak:
        """Climb to the top, and measure it."""
        curvature = None
        for _ in range(_NEWTON_ROUNDS):
            u, logs, _ = self.climb(u, logs, steps, _AT_TOP**2, curvature)
            u, logs = self._to_ends(u, logs)
            peak, curvature, left = self._measure(u, logs)
            if left < _AT_TOP * self._noise:
                break
        return peak

    def _to_ends(self, u: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """Put on its end each coordinate that loses nothing there."""
        gaps = abs(self.ends - u)
        for side, i in np.argwhere((gaps > 0) & (self.closed | (gaps < _NEAR_AN_END))):
            moved = np.where(np.arange(u.size) == i, self.ends[side, i], u)
            gain, there = self._gain(moved, logs)
            if gain > -_AT_TOP / 10 and (there != logs).any():
                u, logs = moved, there
        return u, logs

    def _measure(self, u: Floats, logs: Floats) -> tuple[Peak, Floats, float]:
        """The peak at ``u``, a curvature for going on, and what Newton's method promises."""
        scores = self._scores(u, logs, np.full(u.size, _FIRST_DIFFERENCE))
        outer, at = (scores * self.weights) @ scores.T, self.ends == u
        at_end, idle = at.any(axis=0), ~scores.any(axis=1)  # as the rate of a side with no jumps
        inner = np.eye(u.size)[~at_end & ~idle]
        information, directions = np.linalg.eigh(inner @ outer @ inner.T)
        directions, felt = directions.T @ inner, information > _FLAT
        lengths = np.clip(0.3 / np.sqrt(information[felt]), *_SECOND_DIFFERENCE)
        room = abs(self.ends - u).min(axis=0)[~at_end].min(initial=math.inf)
        lengths = np.minimum(lengths, room / 2)
        slope, hessian = self._differences(u, logs, directions[felt] * lengths[:, None])
        slope, hessian = slope / lengths, hessian / np.outer(lengths, lengths)
        if not np.isfinite(hessian).all():  # a neighbour has no law
            return Peak(u, logs, 0 * outer, np.eye(u.size)[~at_end], at_end, False), outer, 0.0
        bends, turn = np.linalg.eigh(-hessian)
        axes, slope, curved = turn.T @ directions[felt], turn.T @ slope, bends > _FLAT
        flat = np.vstack([directions[~felt], axes[~curved], np.eye(u.size)[idle & ~at_end]])
        bends = np.maximum(abs(bends), _FLAT)
        inward = np.where(at[0], 1, -1) * (scores @ self.weights)
        leaving = at_end & (inward > 0) & (np.diag(outer) > _FLAT)
        left = (slope**2 / bends).sum() / 2 + (inward**2 / np.diag(outer))[leaving].sum() / 2
        converged = felt.all() and curved.all() and not (at & ~self.closed).any()
        cov = axes[curved].T / bends[curved] @ axes[curved]
        rest = np.eye(u.size) - axes.T @ axes
        last = np.clip(u + (slope / bends)[curved] @ axes[curved], *self.ends)
        if left < _AT_TOP * self._noise and (gained := self._gain(last, logs))[0] > 0:
            u, logs = last, gained[1]
        peak = Peak(u, logs, cov, flat, at_end, bool(converged and left < _AT_TOP * self._noise))
        return peak, axes.T * bends @ axes + rest @ outer @ rest, float(left)

    def _differences(self, u: Floats, logs: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """Central first and second differences along each row of ``steps``."""

        def either_way(step: Floats) -> list[float]:
            return [self._gain(u + sign * step, logs)[0] for sign in (1, -1)]

        ahead, behind = np.reshape([either_way(step) for step in steps], (-1, 2)).T
        second = np.diag(ahead + behind)
        for i, j in combinations(range(len(steps)), 2):
            both = sum(either_way(steps[i] + steps[j]))
            second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
        return (ahead - behind) / 2, second


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """BFGS with Powell's damping, which keeps the curvature positive."""
    expected = curvature @ step
    model, seen = step @ expected, step @ change
    if not model > 0:
        return curvature
    if seen < 0.2 * model:
        change = expected + (change - expected) * 0.8 * model / (model - seen)
    gained = np.outer(change, change) / (step @ change)
    return curvature + gained - np.outer(expected, expected) / model


def _step(slope: Floats, curvature: Floats, radius: float, room: Floats) -> Floats:
    """The best step of the quadratic model within ``radius``. What passes an end stops there."""
    step = np.zeros(slope.size)
    free = np.where(slope > 0, room[1] > 0, room[0] < 0)
    while free.any():
        pull = (slope - curvature[:, ~free] @ step[~free])[free]
        step[free] = _damped(pull, curvature[np.ix_(free, free)], radius)
        allowed = np.clip(step, *room)
        if (allowed == step).all():
            break
        first = np.argmin(np.divide(allowed, step, out=np.ones(step.size), where=step != 0))
        step[first], free[first] = allowed[first], False
    return step


def _damped(slope: Floats, curvature: Floats, radius: float) -> Floats:
    """Levenberg's step."""
    bends, axes = np.linalg.eigh(curvature)
    bends, pull = np.maximum(bends, 0) + _AT_TOP**2, axes.T @ slope

    def excess(damping: float) -> float:
        return 1 / radius - 1 / max(float(np.linalg.norm(pull / (bends + damping))), 1e-300)

    most = 2 * np.linalg.norm(pull) / radius
    damping = optimize.brentq(excess, 0, most, rtol=1e-3) if excess(0) > 0 else 0
    return axes @ (pull / (bends + damping))
