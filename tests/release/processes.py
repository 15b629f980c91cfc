"""Every family and operation of release 1.0.0, made as its users made them.

A recipe holds the name of a function and a hash of its values, so neither may change here.
"""

import numpy as np

import tlevy_dask as tl


def cut(x):
    return abs(x) < 2


def bell(x):
    return np.exp(-(x**2))


def normal_jumps(x):
    return 4 * np.exp(-(((x + 0.1) / 0.3) ** 2) / 2)


def uneven_jumps(x):
    return np.exp(-3 * abs(x) - x) / abs(x) ** 1.6


def rosinski(y):
    return np.exp(-abs(y) - y / 2)


def stable():
    return tl.Stable(1.5, 1, 0.5, shift=0.1)


def tweedie():
    return tl.Tweedie(0.5, 1, 2, shift=-0.1)


def gamma():
    return tl.Tweedie(0, 2, 3)


def cgmy():
    return tl.CGMY(0.5, 8, 12, 0.7)


def nig():
    return tl.NormalInverseGaussian(15, -3, 0.5, mu=0.1)


def paper():
    return tl.PowerTemperedStable(0.75, 1.0)


def diffusion():
    return tl.LevyProcess(normal_jumps, sigma=0.2, shift=0.05)


def truncated():
    return tl.temper(tl.Stable(0.8, 1, 0.5), cut)


def normal_line(alpha=0.4, beta=0.3):
    return tl.NormalTemperedStable(alpha, 1, 2, beta=beta, cov=0.5, shift=0.1)


def normal_plane(alpha=0.4, cov=((1, 0.5), (0.5, 2))):
    return tl.NormalTemperedStable(alpha, 1, 2, beta=[0.3, -0.1], cov=cov, shift=[0.1, 0])


def factors():
    return tl.FactorProcess([[1, 0.5, 0], [0.8, 0, -0.7]], [cgmy(), nig(), tweedie()])


def untempered_factors():
    return tl.FactorProcess([[1, 0.5], [0, 2]], [stable(), nig()])


def rays(alpha=0.6, lam=(1, 2, 0), p=1):
    directions = [[1, 0], [3, 4], [-1, -1]]
    return tl.MultivariateTemperedStable(alpha, directions, [1, 0.5, 0.2], lam, p, [0.1, 0])


def isotropic():
    return tl.IsotropicStable(1.5, 2, scale=0.5)


def radial():
    return tl.temper(isotropic(), bell)


def relativistic():
    return tl.RelativisticStable(1.2, 2, 3)


ON_THE_LINE = {
    "stable": stable,
    "stable, one-sided": lambda: tl.Stable(0.6, 1, 0),
    "stable, alpha=1": lambda: tl.Stable(1, 1, 0.3, shift=0.2),
    "stable, from scipy": lambda: tl.Stable.from_scipy(1.7, -0.3, 0.1, 2),
    "tweedie": tweedie,
    "gamma": gamma,
    "cgmy": cgmy,
    "cgmy, Y=0": lambda: tl.CGMY(2, 8, 12, 0),
    "cgmy, Y=1.5": lambda: tl.CGMY(1, 5, 6, 1.5, shift=0.1),
    "cgmy, risk-neutral": lambda: cgmy().risk_neutral(0.03),
    "cgmy, original": lambda: cgmy().original,
    "classical": lambda: tl.ClassicalTemperedStable(0.5, 1, 2, 3, 4, shift=0.1),
    "classical, negative": lambda: tl.ClassicalTemperedStable(0.5, 0, 2, 3, 4),
    "classical, alpha=1": lambda: tl.ClassicalTemperedStable(1, 1, 2, 3, 4, shift=0.1),
    "rapid": lambda: tl.RapidlyDecreasingTemperedStable(0.7, 1, 0.5, 1, 2),
    "rapid, alpha=0": lambda: tl.RapidlyDecreasingTemperedStable(0, 2, 1, 1, 2),
    "rapid, alpha=1.4": lambda: tl.RapidlyDecreasingTemperedStable(1.4, 1, 0.5, 1, 2, 3, 0.1),
    "p-tempered": lambda: tl.PTemperedStable(0.6, 1.5, {-1: 0.5, 0.5: 1, 2: 0.25}),
    "p-tempered, alpha>p": lambda: tl.PTemperedStable(1.3, 1, {-1: 0.5, 2: 0.25}, shift=0.1),
    "p-tempered, function": lambda: tl.PTemperedStable(0.5, 1, rosinski),
    "power": paper,
    "power, p=2": lambda: tl.PowerTemperedStable(1.2, 3, c=2, p=2, scale=0.5, shift=0.1),
    "power, alpha>p": lambda: tl.PowerTemperedStable(1.5, 1, c=1),
    "nig": nig,
    "nig, risk-neutral": lambda: nig().risk_neutral(0.03),
    "normal": normal_line,
    "normal, alpha=0": lambda: normal_line(alpha=0),
    "normal, original": lambda: normal_line().original,
    "normal, even original": lambda: normal_line(beta=0).original,
    "own, diffusion": diffusion,
    "own, pure jumps": lambda: tl.LevyProcess(uneven_jumps),
    "own, risk-neutral": lambda: diffusion().risk_neutral(0.03),
    "tempered stable": truncated,
    "tempered stable, alpha=1.5": lambda: tl.temper(stable(), bell),
    "tempered diffusion": lambda: tl.temper(diffusion(), bell),
    "tempered nig": lambda: tl.temper(tl.NormalInverseGaussian(2, -1, 1), bell),
    "tempered twice": lambda: tl.temper(truncated(), bell),
    "tempered, risk-neutral": lambda: truncated().risk_neutral(0.03),
    "tempered sum": lambda: tl.temper(untempered_factors().project([1, 1]), bell),
    "factors, projected": lambda: factors().project([0.6, 0.4]),
    "factors, projected, original": lambda: factors().project([0.6, 0.4]).original,
    "factors, projected, risk-neutral": lambda: factors().project([0.6, 0.4]).risk_neutral(0.03),
    "factors, one scaled": lambda: tl.FactorProcess([[-2]], [paper()]).project([1]),
    "factors, untempered, projected": lambda: untempered_factors().project([1, 1]),
    "rays, projected": lambda: rays().project([1, -2]),
    "rays, p=2, projected": lambda: rays(lam=[1, 2, 3], p=2).project([1, -2]),
    "rays, stable, projected": lambda: rays(alpha=1, lam=0).project([1, -2]),
    "isotropic, projected": lambda: isotropic().project([3, 4]),
    "relativistic, projected": lambda: relativistic().project([1, 2, 2]),
    "normal plane, projected": lambda: normal_plane().project([1, 1]),
    "normal plane, singular, projected": lambda: normal_plane(cov=np.ones((2, 2))).project([1, -1]),
    "normal plane, original, projected": lambda: normal_plane().original.project([1, 1]),
    "radial, component": lambda: radial().project([1, 0]),
    "radial, projected": lambda: radial().project([3, 4]),
}
IN_SPACE = {
    "factors": factors,
    "factors, original": lambda: factors().original,
    "factors, untempered": untempered_factors,
    "factors, equal": lambda: tl.FactorProcess([[1, 0, 0], [1, 2, 0]], [paper()] * 3),
    "factors, nested": lambda: tl.FactorProcess(
        [[1, 0.5], [0, 2]], [factors().project([0.6, 0.4]), normal_line()]
    ),
    "rays": rays,
    "rays, alpha=0": lambda: rays(alpha=0, lam=[1, 2, 3]),
    "rays, p=2": lambda: rays(alpha=1.2, p=2),
    "rays, original": lambda: rays(alpha=1.2, p=2).original,
    "isotropic": isotropic,
    "radial": radial,
    "relativistic": relativistic,
    "relativistic, original": lambda: relativistic().original,
    "normal plane": normal_plane,
    "normal plane, alpha=0": lambda: normal_plane(alpha=0),
    "normal plane, singular": lambda: normal_plane(cov=np.ones((2, 2))),
    "normal plane, original": lambda: normal_plane().original,
}
PROCESSES = ON_THE_LINE | IN_SPACE
