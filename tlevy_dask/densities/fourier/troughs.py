"""Routes into the troughs between the modes that jumps of nearly one size make.

No single tilt suits a point between two modes. Given the number of jumps the law has one mode, so
the density is summed over those numbers, each on the line through its own saddle point.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import special

from tlevy_dask._types import Floats, Ints, RealFunction
from tlevy_dask.densities.fourier.factors import Counted, middle_of
from tlevy_dask.densities.fourier.routes import Line, Route, Router, Terms, has_atom
from tlevy_dask.densities.fourier.saddle import strip_end
from tlevy_dask.densities.fourier.terms import Term

_TILTS = 2.0 ** np.arange(-4, 32, 1 / 16)  # over the reach; the best is then within 2%
_RAREST = -160.0  # the log of the chance of counts that are not listed
_FELT = 28.0  # e-folds under the largest part within which a part is computed
_NARROW = 12.0  # radians across a jump that leave half of its transform, if it spreads by a tenth
_MOST_MODES = 200
_MOST_COUNTS = 3_000
_MOST_LINES = 12  # where more parts overlap than this, there is no trough


def poisson_counts(rate: float, floor: float) -> tuple[Ints, Floats]:
    """The values of a Poisson variable whose log probability is above ``floor``, and those logs."""
    mode, spread = math.floor(rate), math.ceil(math.sqrt(-2 * floor * rate) - floor)
    counts = np.arange(max(mode - spread, 0), mode + spread + 1)
    # By ratios from the mode: k log(rate) - log(k!) would cancel for a large rate.
    up = np.cumsum(np.log(rate / counts[counts > mode]))
    down = np.cumsum(np.log((counts[counts < mode][::-1] + 1) / rate))
    logs = np.concatenate([down[::-1], [0], up])
    logs -= special.logsumexp(logs) if mode else rate
    return counts[logs > floor], logs[logs > floor]


class Troughs:
    """Makes routes by counting the jumps of the compound Poisson terms of a law."""

    def __init__(self, router: Router, rings: bool) -> None:
        self._router, self._rings = router, rings
        self._counted = tuple(term for term in router.cgf.terms if has_atom((term,)))
        self._others = tuple(term for term in router.cgf.terms if not has_atom((term,)))

    def modes(self, mode_of: Callable[[Terms], float]) -> Floats:
        """Where jumps of nearly one size put the mode of the other terms, the likeliest first."""
        if not self._counted or not self._counts[1].size:
            return np.empty(0)
        transforms = [term.jump_tilt(0.0).exponent for term in self._counted]
        sizes = np.array([middle_of(transform) for transform in transforms])
        kept = [
            abs(f(np.array([_NARROW / abs(size)]))[0]) if size else 0
            for f, size in zip(transforms, sizes, strict=True)
        ]
        narrow = np.array(kept) > 0.5
        if not narrow.any():
            return np.empty(0)
        rows, logs = self._counts
        rows = rows[np.argsort(-logs, kind="stable")]
        rows = rows[rows[:, narrow].any(axis=1) & ~rows[:, ~narrow].any(axis=1)][:_MOST_MODES]
        return (rows * sizes).sum(axis=1) + (mode_of(self._others) if self._others else 0.0)

    @cached_property
    def _counts(self) -> tuple[Ints, Floats]:
        """Rows with a number of jumps for each term, and the log of the chance of each row."""
        rows, logs = np.zeros((1, 0), np.int64), np.zeros(1)
        for term in self._counted:
            counts, own = poisson_counts(term.mass, _RAREST)
            old, new = np.nonzero(logs[:, None] + own > _RAREST)
            rows, logs = np.column_stack([rows[old], counts[new]]), logs[old] + own[new]
            if logs.size > _MOST_COUNTS:
                return rows[:0], logs[:0]
        some = rows.any(axis=1) | bool(self._others)
        return rows[some], logs[some]

    @cached_property
    def _levels(self) -> tuple[Floats, Floats]:
        """Tilts, and at each the log transform of each row's part of the law."""
        sizes = _TILTS / self._router.reach
        s = np.concatenate([-sizes[::-1], [0], sizes])
        jumps = np.array([_finite(term, term.jump_real, s) for term in self._counted])
        others = sum(_finite(term, term.real, s) for term in self._others)
        rows, logs = self._counts
        return s, np.einsum("rt,ts->rs", rows, jumps) + others + logs[:, None]

    def route(self, x: float) -> Route:
        """A route for ``x``, if few enough counts have a part in the density there."""
        # With breaks and nothing to smooth them, the lines would ring for ever.
        if (self._rings and not self._others) or not self._counted or not self._counts[1].size:
            return []
        s, levels = self._levels
        best = np.argmin(levels - s * x, axis=1)
        tops = levels[np.arange(best.size), best]
        bounds = tops - s[best] * x
        felt = bounds > bounds.max() - _FELT
        if felt.sum() > _MOST_LINES:
            return []
        lines = [self._line(int(row), float(s[best[row]]), x) for row in np.flatnonzero(felt)]
        return [*lines, partial(_left_out, tops[~felt], s[best[~felt]], self._router.reach)]

    def _line(self, row: int, s: float, x: float) -> Line:
        counts, log_chance = (array[row] for array in self._counts)
        terms = tuple(term for term, n in zip(self._counted, counts, strict=True) if n)
        part = Counted(terms, tuple(counts[counts > 0].tolist())) if terms else None
        return self._router.line(self._others, s, x, part, float(log_chance))


def _finite(term: Term, cgf: RealFunction, s: Floats) -> Floats:
    """A cumulant function of ``term``, with a huge number where it is infinite."""
    inside = (s == 0) | (abs(s) < np.where(s > 0, strip_end((term,), 1), strip_end((term,), -1)))
    out = np.full(s.size, np.inf)
    out[inside] = cgf(s[inside])
    return np.nan_to_num(out, nan=1e100).clip(max=1e100)


def _left_out(levels: Floats, s: Floats, reach: float, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The line of the counts that are not computed: all error, by Chernoff's bound."""
    logs = (levels + np.log(abs(s) + 1 / reach))[:, None] - s[:, None] * x
    bound = np.logaddexp.reduce(logs, axis=0, initial=_RAREST - math.log(reach))
    return bound, np.zeros(x.size), np.ones(x.size)
