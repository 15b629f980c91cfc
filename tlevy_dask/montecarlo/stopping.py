"""When an estimate stops: at a fixed number of paths, or once its interval is narrow enough.

`make_stopping_rule` checks the arguments ``n_paths``, ``atol``, ``rtol``, ``max_paths`` and
``confidence``. The interval is Student's. The `collector` applies the rule after each block.

Each figure has an entry for each component of the payoff. ``moments.order_statistics`` holds the
smallest and the largest payoffs. With Sobol points, the standard error comes from ``n_groups``
independent groups of paths; with random points ``n_groups`` is 0.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.montecarlo.moments import BlockMoments, RunningMoments
from tlevy_dask.simulation.arguments import check_path_count

# By default, a run to a tolerance ends at this many paths, or at this many numbers drawn, which
# take a few minutes of one core.
CAP_PATHS, CAP_NUMBERS = 10**8, 10**10

FEWEST_PATHS = 4096  # a run to a tolerance trusts no variance from fewer
# Nor does it trust a variance that fewer than this many paths carry, since a rare event may be yet
# to come. After _RARE_EVENT_PATHS paths it stops waiting for one.
_FEWEST_EFFECTIVE_PATHS, _RARE_EVENT_PATHS = 10, 2**20
# To divide the error by k takes k ** this times the paths. For Sobol points that is the best case,
# and a forecast that falls short costs little.
_RANDOM_COST_EXPONENT, _SOBOL_COST_EXPONENT = 2, 1.0
_ROUNDING_MARGIN = 1e-9  # keeps a lower bound below its true value, whatever the rounding


@dataclass(frozen=True)
class StoppingRule:
    """Stop at ``max_paths``, or sooner if a tolerance is met. With both tolerances 0, none is."""

    max_paths: int
    atol: float
    rtol: float
    confidence: float

    @property
    def is_fixed(self) -> bool:
        """Whether the number of paths is known beforehand."""
        return not (self.atol or self.rtol)

    def half_width(self, moments: RunningMoments) -> Floats:
        """Return half the width of the confidence interval of each component."""
        return self._t_quantile(moments) * moments.stderr

    def width_ratio(self, moments: RunningMoments) -> float:
        """Return the largest ratio of a half width to what the tolerances allow."""
        half_width, allowed = self.half_width(moments), self._allowed(moments.mean)
        with np.errstate(all="ignore"):
            return float(np.where(half_width > 0, half_width / allowed, 0).max())

    def is_within_tolerance(self, moments: RunningMoments) -> bool:
        """Tell whether every interval is narrow enough."""
        # A payoff that was always 0 has shown no scale for a relative tolerance to refer to.
        has_scale = bool(self.atol or moments.order_statistics.any())
        return self.width_ratio(moments) <= 1 and has_scale

    def is_met(self, moments: RunningMoments) -> bool:
        """Tell whether the run may stop early: it is within tolerance, by a trusted variance."""
        if self.is_fixed or moments.count < FEWEST_PATHS or not self.is_within_tolerance(moments):
            return False
        if moments.count >= _RARE_EVENT_PATHS:
            return True
        return moments.effective_paths.min() >= _FEWEST_EFFECTIVE_PATHS

    def may_be_met(self, totals: BlockMoments) -> bool:
        """Return False only if no row of these running totals meets the rule.

        Row k summarises all the paths up to the end of block k of a task. `is_met` needs order
        statistics, which only the last row has. So this tests a lower bound on each half width,
        with the quantile of the last row, which is the smallest.
        """
        if self.is_fixed:
            return False
        quantile = self._t_quantile(totals.last) * (1 - _ROUNDING_MARGIN)
        allowed = self._allowed(totals.means)
        is_narrow = (quantile * totals.least_stderrs <= allowed).all(axis=1)
        # As in `is_within_tolerance`, a row whose payoffs were all 0 needs an absolute tolerance.
        has_scale = (allowed + totals.deviation_norms).any(axis=1)
        return bool((is_narrow & has_scale).any())

    def forecast(self, moments: RunningMoments) -> int:
        """Return how many paths the run will take in all, judging by those so far."""
        if self.is_fixed:
            return self.max_paths
        ratio = min(self.width_ratio(moments), self.max_paths)  # the ratio may be infinite
        exponent = _SOBOL_COST_EXPONENT if moments.n_groups else _RANDOM_COST_EXPONENT
        # A run that is within tolerance, but whose variance is not yet trusted, doubles.
        growth = ratio**exponent if ratio > 1 else 2
        return math.ceil(min(max(growth * moments.count, FEWEST_PATHS), self.max_paths))

    def _t_quantile(self, moments: RunningMoments) -> float:
        """Return the quantile of Student's t: how many standard errors make half the interval."""
        return -special.stdtrit(moments.degrees_of_freedom, (1 - self.confidence) / 2)

    def _allowed(self, mean: Floats) -> Floats:
        """Return the half width that the tolerances allow around a mean."""
        return np.maximum(self.atol, self.rtol * abs(mean))


def make_stopping_rule(
    n_paths: Any, atol: Any, rtol: Any, max_paths: Any, confidence: Any, path_size: int
) -> StoppingRule:
    """Check these arguments of `expectation`, for paths of ``path_size`` numbers."""
    confidence = _checks.within("confidence", confidence, 0, 1)
    if (n_paths is None) == (atol is None and rtol is None):
        raise ValueError(
            f"Give either n_paths or a tolerance, but {n_paths=}, {atol=} and {rtol=}. "
            "To cap a run to a tolerance, give max_paths."
        )
    if n_paths is not None:
        if max_paths is not None:
            raise ValueError(f"max_paths caps a run to a tolerance, but {n_paths=}. Leave it out.")
        return StoppingRule(check_path_count("n_paths", n_paths, least=2), 0.0, 0.0, confidence)
    absolute = 0.0 if atol is None else _checks.non_negative("atol", atol)
    relative = 0.0 if rtol is None else _checks.non_negative("rtol", rtol)
    if not (absolute or relative):
        raise ValueError(f"atol or rtol must be positive, but {atol=} and {rtol=}.")
    if max_paths is None:
        max_paths = min(CAP_PATHS, CAP_NUMBERS // path_size)
    max_paths = check_path_count("max_paths", max_paths, least=2)
    return StoppingRule(max_paths, absolute, relative, confidence)
