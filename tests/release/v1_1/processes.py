"""The families and operations that release 1.1.0 added, made as its users made them."""

from scipy import stats

import tlevy_dask as tl
from tests.release import processes as earlier
from tests.release.processes import cgmy, gamma, nig, tweedie


def brownian():
    return tl.BrownianMotion(0.3, drift=0.1)


def poisson():
    return tl.CompoundPoisson(20, 0.25)


def claims():
    return tl.CompoundPoisson(20, stats.lognorm(0.5, scale=0.1))


def merton():
    return tl.Merton(0.2, 3, -0.1, 0.15, shift=0.05)


def kou():
    return tl.Kou(0.2, 3, 0.25, 25, 10, shift=0.05)


def variance_gamma():
    return tl.VarianceGamma(0.2, 0.1, -0.1, shift=0.05)


def truncated():
    return tl.TruncatedStable(0.8, 1, 0.5, cutoff=2)


def reverting(driver, start=0.3):
    return tl.OrnsteinUhlenbeck(2, driver=driver, start=start)


LEVY = {
    "brownian": brownian,
    "brownian, drift only": lambda: tl.BrownianMotion(0, -0.4),
    "poisson": poisson,
    "claims": claims,
    "merton": merton,
    "merton, risk-neutral": lambda: merton().risk_neutral(0.03),
    "kou": kou,
    "variance gamma": variance_gamma,
    "generalized": lambda: tl.GeneralizedTemperedStable(0.3, 0.8, 1, 2, 3, 4, shift=0.1),
    "modified": lambda: tl.ModifiedTemperedStable(0.7, 1, 2, 3),
    "kim-rachev": lambda: tl.KimRachev(0.7, 1, 2, 0.5, 0.3, 2, 1),
    "truncated": truncated,
    "cgmy, Y<0": lambda: tl.CGMY(20, 8, 12, -0.5),
    "tweedie, alpha<0": lambda: tl.Tweedie(-1, 40, 2),
    "stable, S0": lambda: tl.Stable.from_scipy(1.3, 0.5, 0.1, 2, parameterization="S0"),
    "stable, alpha=2": lambda: tl.Stable.from_scipy(2, 0, 0.1, 2),
    "sum": lambda: cgmy() + brownian(),
    "sum, weighted": lambda: 2 * gamma() - tweedie() / 4,
    "sum, of gammas": lambda: gamma() - 0.5 * gamma() + brownian(),
    "sum, risk-neutral": lambda: (cgmy() + brownian()).risk_neutral(0.03),
    "sum, surplus": lambda: tl.BrownianMotion(0, 3) - claims(),
    "sum, in space": lambda: earlier.normal_plane() - 2 * earlier.isotropic(),
    "multiple": lambda: -3 * nig(),
}
REVERTING = {
    "reverting, brownian": lambda: reverting(brownian()),
    "reverting, nig": lambda: reverting(nig()),
    "reverting, stable": lambda: reverting(earlier.stable()),
    "reverting, kou": lambda: reverting(kou()),
    "reverting, random start": lambda: reverting(nig(), start="stationary"),
    "reverting, to gamma": lambda: tl.OrnsteinUhlenbeck(2, stationary=gamma(), start="stationary"),
    "reverting, to nig": lambda: tl.OrnsteinUhlenbeck(2, stationary=nig()),
}
# These are here for the samplers that they take, and their laws are not asked about.
SPECIAL = {
    "reverting, poisson": lambda: reverting(poisson() + brownian()),
    "reverting, truncated": lambda: reverting(truncated()),
    "reverting, frequent jumps": lambda: reverting(tl.CompoundPoisson(2000, 0.001)),
    "reverting, tiny alpha": lambda: reverting(tl.Stable(0.04, 0.4, 0.4)),
    "tweedie, tiny alpha": lambda: tl.Tweedie(0.001, 0.01, 2),
    "sum, of lattices": lambda: poisson() + tl.CompoundPoisson(30, -0.1 * 2**0.5),
    "sum, tiny alpha": lambda: tl.Stable(0.04, 0.4, 0.4) + brownian(),
}
PROCESSES = earlier.PROCESSES | LEVY | REVERTING | SPECIAL

# Their jumps come from a SciPy distribution, which is treated as a user's function.
FROM_A_DISTRIBUTION = "claims", "sum, surplus"
