"""Tempered processes on the line: Algorithm 1, and the large jumps of Theorem 1."""

import math
from abc import abstractmethod
from contextlib import suppress

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.acceptance import acceptance_grid, log_acceptance
from tlevy_dask.densities.quantiles import quantile_grid, require
from tlevy_dask.densities.tabulate import tabulate_jumps
from tlevy_dask.measures.measure import Measure
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.base import JumpSource
from tlevy_dask.processes.univariate import Univariate
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.rejection import RejectionSampler

REJECTION_UP_TO = 2.0  # the eta * dt at which "auto" turns to inversion
MOST_PROPOSALS = 1e6  # a draw; this many take some 20 ms


def cheapest_pieces(eta_t: float) -> int:
    """The n that minimises the ``n exp(eta_t / n)`` proposals of Section 4, if not too many."""
    proposals = math.e * eta_t
    if proposals > MOST_PROPOSALS:
        raise ValueError(
            f'method="rejection" would take about {proposals:.3g} proposals a draw at '
            f'eta*dt={eta_t:.3g}, and the limit is {MOST_PROPOSALS:,.0f}. Use method="inversion".'
        )
    fewer = max(math.floor(eta_t), 1)
    return min(fewer, fewer + 1, key=lambda n: n * math.exp(eta_t / n))


class TemperedProcess(Univariate):
    """A process whose Lévy density is g times that of an ``original``."""

    @property
    @abstractmethod
    def eta(self) -> float:
        """The rate of the jumps that tempering removes; inf where Assumption B2 fails."""

    @property
    @abstractmethod
    def _original(self) -> Univariate:
        """The process before tempering."""

    @property
    def _removed(self) -> dict[int, Measure]:
        """The paper's rho, the Lévy measure of the removed jumps, on each side that has any.

        A family gives this, or else its own ``_large_jumps``.
        """
        raise NotImplementedError

    def _why_eta_is_infinite(self) -> str:
        """The rule that fails, and the values that break it."""
        return "Assumption B2, but the removed jumps have infinite mass"

    def _require_finite_eta(self, what: str, way_out: str) -> None:
        if math.isinf(self.eta):
            reason = self._why_eta_is_infinite()
            raise ValueError(f"{what} needs {reason}, so eta is infinite. {way_out}")

    def _sampler(self, t: float, method: str, tol: float) -> Sampler:
        if method == "auto":
            if direct := self._direct(t, tol):
                return direct
            if self.eta * t <= REJECTION_UP_TO:
                # The original may be beyond floats, as a stable law is for a tiny alpha.
                with suppress(AccuracyError):
                    return self._rejection(t, cheapest_pieces(self.eta * t), tol)
        if method != "rejection":
            return self._inversion(t, tol)
        self._require_finite_eta('method="rejection"', 'Use method="inversion".')
        return self._rejection(t, cheapest_pieces(self.eta * t), tol)

    def _rejection(self, t: float, pieces: int, tol: float) -> Sampler:
        step, original = t / pieces, self._original
        proposed, eta_t = original._density(step), self.eta * step
        proposal = original._proposal(step, tol / pieces / math.exp(eta_t) / 4)
        grid, error = acceptance_grid(self._density(step), proposed, eta_t, tol / pieces / 2)
        error = pieces * (error + math.exp(eta_t) * proposal.tv_error)
        require(error, tol, ', or method="inversion"')
        return RejectionSampler(proposal, grid, pieces * proposed.origin, pieces, eta_t, error)

    def _acceptance(self, t: float) -> RealFunction:
        self._require_finite_eta("acceptance", "Algorithm 1 does not apply to this law.")
        original = self._original._density(t)
        log_ratio = log_acceptance(self._density(t), original, self.eta * t)

        def acceptance(x: Floats) -> Floats:
            with np.errstate(under="ignore", over="ignore"):
                ratio = np.minimum(np.exp(log_ratio(x - original.origin)), 1)
            return np.where(np.isnan(ratio) & ~np.isnan(x), 0, ratio)  # outside the support

        return acceptance

    def _large_jumps(self, tol: float) -> list[JumpSource]:
        self._require_finite_eta("decompose", "Theorem 1 does not apply; use simulate.")
        if self.eta == 0:
            return []
        sizes = tabulate_jumps(self._removed, self.eta, tol)
        return [(self.eta, quantile_grid(sizes, tol), None)]

    def _facts(self) -> dict[str, str]:
        return {"law": self._formula, "eta": f"{self.eta:.6g}"} | super()._facts()
