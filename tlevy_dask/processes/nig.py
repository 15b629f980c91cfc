"""Normal inverse Gaussian processes."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.densities.fourier.closed import NormalMixture
from tlevy_dask.processes.subordinated import Subordinated
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianSampler
from tlevy_dask.samplers.mixture import NormalMixtureSampler


@dataclass(frozen=True)
class NormalInverseGaussian(Subordinated):
    """The process with Lévy density ``alpha delta exp(beta x) K_1(alpha |x|) / (pi |x|)``.

    Parameters
    ----------
    alpha : float
        The steepness of the tails, positive.
    beta : float
        The skew, with ``|beta| < alpha``.
    delta : float
        The scale per unit time, positive.
    mu : float
        The location per unit time.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.NormalInverseGaussian(alpha=5, beta=3, delta=2).marginal().mean():.6f}")
    1.500000
    """

    alpha: float
    beta: float
    delta: float
    mu: float = 0.0

    _formula: ClassVar = "Lévy density alpha delta exp(beta x) K1(alpha |x|) / (pi |x|)"
    _ranges: ClassVar = {"alpha": "> 0", "beta": "|beta| < alpha", "delta": "> 0", "mu": "any"}

    def __post_init__(self) -> None:
        alpha = _checks.magnitude("alpha", self.alpha)
        self._set(
            alpha=alpha,
            beta=_checks.within("beta", self.beta, -alpha, alpha),
            delta=_checks.magnitude("delta", self.delta),
            mu=_checks.real("mu", self.mu),
        )

    @property
    def _gamma_squared(self) -> float:
        return (self.alpha - self.beta) * (self.alpha + self.beta)

    @property
    def _mixture(self) -> tuple[NormalMixture, float]:
        c = self.delta / math.sqrt(2 * math.pi)
        return NormalMixture(0.5, c, self._gamma_squared / 2, self.beta, 1.0), self.mu

    def _shifted(self, amount: float) -> Self:
        return replace(self, mu=self.mu + amount)

    def _direct(self, t: float, tol: float) -> Sampler:
        scale = self.delta * t
        clock = InverseGaussianSampler(scale / math.sqrt(self._gamma_squared), scale**2)
        return NormalMixtureSampler(
            clock, np.array(self.beta), np.array(1.0), np.array(self.mu * t)
        )
