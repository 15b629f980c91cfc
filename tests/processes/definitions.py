"""Each family beside its definition, written here from the formula and not from the package."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import mpmath
import numpy as np
from scipy import integrate, special, stats

import tlevy_dask as tl

SMALL = 2.0  # jumps up to this size, which is past every break, are summed over nodes


@dataclass(frozen=True)
class Definition:
    """``shift`` is under h = 1[|x| <= cutoff]. The density is smooth but at ``breaks``."""

    make: Callable
    density: Callable
    cutoff: float
    shift: float = 0.0
    sigma: float = 0.0
    breaks: tuple = ()
    moments: int = 4  # the highest order that is finite

    @cached_property
    def _atoms(self):
        """Quadrature nodes of the Lévy measure, and their masses."""
        logs = np.union1d(np.arange(-200, 200, 4), np.arange(-8, 8, 0.25))
        logs, weights = gauss(np.union1d(logs, np.log([SMALL, *self.breaks])), 16)
        x = np.append(np.exp(logs), -np.exp(logs))
        with np.errstate(all="ignore"):
            return x, np.nan_to_num(self.density(x) * abs(x) * np.tile(weights, 2))

    def integral(self, function):
        x, masses = self._atoms
        return np.sum(function(x[masses > 0]) * masses[masses > 0])

    def exponent(self, z):
        """The Lévy–Khintchine formula, with QUADPACK's Fourier rule for the large jumps."""

        def small(x):
            v = z * x
            odd = np.where(abs(v) < 0.01, -(v**3) / 6 * (1 - v * v / 20), np.sin(v) - v)
            return -2 * np.sin(v / 2) ** 2 + 1j * (odd + v * (abs(x) > self.cutoff))

        total = self.integral(lambda x: small(np.where(abs(x) < SMALL, x, 0)))
        for sign in (1, -1):

            def density(r, sign=sign):
                with np.errstate(all="ignore"):
                    return float(self.density(np.array([sign * r]))[0])

            for weight, unit in (("cos", 1), ("sin", 1j * sign)):
                wave = integrate.quad(density, SMALL, np.inf, weight=weight, wvar=z, epsabs=1e-11)
                total += unit * wave[0]
            total -= integrate.quad(density, SMALL, np.inf, epsabs=1e-12)[0]
        if self.cutoff > SMALL:
            total -= 1j * z * (self.integral(lambda x: x * (abs(x) > SMALL)))
        return total + 1j * z * self.shift - (self.sigma * z) ** 2 / 2

    def cumulant(self, order):
        if order == 1:
            return self.shift + self.integral(lambda x: x * (abs(x) > self.cutoff))
        return self.integral(lambda x: x**order) + (self.sigma**2 if order == 2 else 0)


def gauss(edges, order=20):
    """Nodes and weights of Gauss's rule on each panel."""
    nodes, weights = special.roots_legendre(order)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def rapid(alpha, c_plus, c_minus, lam_plus=0, lam_minus=0, p=1):
    def density(x):
        c, lam = np.where(x > 0, c_plus, c_minus), np.where(x > 0, lam_plus, lam_minus)
        return c * abs(x) ** (-1 - alpha) * np.exp(-((lam * abs(x)) ** p))

    return density


def mixed(alpha, p, scales, masses):
    """The Lévy density of a Rosiński measure with these atoms."""

    def density(x):
        ratio = x[:, None] / scales
        kept = np.where(ratio > 0, np.exp(-(abs(ratio) ** p)), 0)
        return abs(x) ** (-1 - alpha) * (kept * masses * abs(scales) ** alpha).sum(axis=1)

    return density


def spread_out(alpha, p, rosinski):
    """The same for a Rosiński density."""
    logs, weights = gauss(np.arange(-24, 13.0), 12)
    scales = np.append(np.exp(logs), -np.exp(logs))
    return mixed(alpha, p, scales, rosinski(scales) * abs(scales) * np.tile(weights, 2))


def nig(x):
    return 2 * 0.7 * np.exp(0.5 * x - 2 * abs(x)) * special.k1e(2 * abs(x)) / (np.pi * abs(x))


def normal_jumps(x):
    return 3 * stats.norm.pdf(x, -0.1, 0.3)


def merton():
    return tl.LevyProcess(normal_jumps, sigma=0.2, shift=0.1)


def two_ways(x):
    return np.where(x > 0, np.exp(-2 * abs(x)), 1 / (1 + x * x))


def under(size):
    return lambda x: abs(x) < size


def skewed_rosinski(x):
    return np.exp(-abs(x)) * (1 + (x > 0))


def tempered(original, g, **more):
    """The definition of ``temper(original, g)``, with the paper's shift b-tilde."""
    breaks = more.get("breaks", ())
    removed = Definition(None, lambda x: (1 - g(x)) * original.density(x), 0, breaks=breaks)
    moved = removed.integral(lambda x: x * (abs(x) <= original.cutoff))
    return Definition(
        lambda: tl.temper(original.make(), g),
        lambda x: g(x) * original.density(x),
        original.cutoff,
        original.shift - moved,
        original.sigma,
        **more,
    )


def family(model, alpha, *parameters, shift=0.3, density=None, **more):
    cutoff = 0 if alpha < 1 else 1 if alpha == 1 else math.inf
    density = density or rapid(alpha, *parameters)
    return Definition(
        lambda: model(alpha, *parameters, shift=shift), density, cutoff, shift, **more
    )


def stable(alpha, c_plus, c_minus):
    return family(tl.Stable, alpha, c_plus, c_minus, moments=int(alpha > 1))


def power(alpha, ell, c, p, scale):
    def rosinski(x):
        return c / scale * (1 + abs(x) / scale) ** (-2 - alpha - ell)

    density = spread_out(alpha, p, rosinski)
    return family(tl.PowerTemperedStable, alpha, ell, c, p, scale, density=density)


def modified(alpha, c, lam_plus, lam_minus):
    def density(x):
        z, v = np.where(x > 0, lam_plus, lam_minus) * abs(x), (alpha + 1) / 2
        return c * z**v * special.kv(v, z) * abs(x) ** (-1 - alpha)

    return family(tl.ModifiedTemperedStable, alpha, c, lam_plus, lam_minus, density=density)


def kim_rachev(alpha, k_plus, k_minus, r_plus, r_minus, p_plus, p_minus):
    def side(x, k, r, p):
        """The integral over the Rosiński density is an incomplete gamma function."""
        tail = np.array([float(mpmath.expint(1 + alpha + p, size / r)) for size in x])
        return k * r**alpha * x ** (-1 - alpha) * tail

    def density(x):
        out = np.empty(x.size)
        out[x > 0] = side(x[x > 0], k_plus, r_plus, p_plus)
        out[x < 0] = side(-x[x < 0], k_minus, r_minus, p_minus)
        return out

    parameters = k_plus, k_minus, r_plus, r_minus, p_plus, p_minus
    return family(tl.KimRachev, alpha, *parameters, density=density)


def truncated(alpha, c_plus, c_minus, cutoff, lam):
    def density(x):
        return np.where(abs(x) < cutoff, rapid(alpha, c_plus, c_minus, lam, lam)(x), 0)

    parameters = c_plus, c_minus, cutoff, lam
    return family(tl.TruncatedStable, alpha, *parameters, density=density, breaks=(cutoff,))


def summed(*multiples):
    """Of terms whose shift is their drift."""
    return Definition(
        lambda: sum(weight * term.make() for weight, term in multiples),
        lambda x: sum(term.density(x / weight) / abs(weight) for weight, term in multiples),
        0,
        sum(weight * term.shift for weight, term in multiples),
        math.hypot(*(weight * term.sigma for weight, term in multiples)),
    )


CTS, RDTS = tl.ClassicalTemperedStable, tl.RapidlyDecreasingTemperedStable
NIG = Definition(
    lambda: tl.NormalInverseGaussian(2, 0.5, 0.7), nig, math.inf, 0.7 * 0.5 / math.sqrt(4 - 0.25)
)
MERTON = Definition(merton, normal_jumps, 1, 0.1, 0.2)
GAMMA = family(tl.Tweedie, 0, 4, 1.5, shift=0, density=rapid(0, 4, 0, 1.5))
CGMY = Definition(lambda: tl.CGMY(0.2, 3, 7, 0.8), rapid(0.8, 0.2, 0.2, 7, 3), 0)
NAMED_MERTON = Definition(lambda: tl.Merton(0.2, 3, -0.1, 0.3, 0.1), normal_jumps, 0, 0.1, 0.2)
CLAIMS = family(tl.Tweedie, -1.5, 9, 2, shift=0, density=rapid(-1.5, 9, 0, 2))
LOGNORMAL = Definition(
    lambda: tl.CompoundPoisson(2, stats.lognorm(0.5)), lambda x: 2 * stats.lognorm.pdf(x, 0.5), 0
)
ATOMS = {2.0: 0.3, 0.5: 0.2, -1.0: 0.1}

DEFINITIONS = {
    "stable 0.6": stable(0.6, 1, 0.3),
    "stable 1": stable(1, 0.2, 0.9),
    "stable 1.7 one-sided": stable(1.7, 0, 0.5),
    "power": power(0.75, 5, 0.8, 1, 1),
    "power p=2 alpha=1.3": power(1.3, 4, 0.5, 2, 0.4),
    "power eta=inf": power(1.2, 4, 0.5, 0.8, 2),
    "tweedie": family(tl.Tweedie, 0.7, 0.4, 2, density=rapid(0.7, 0.4, 0, 2)),
    "gamma": GAMMA,
    "classical 0.5": family(CTS, 0.5, 0.3, 0.1, 2, 0.5),
    "classical 1": family(CTS, 1, 0.6, 0.3, 2, 4),
    "classical 1.5": family(CTS, 1.5, 1, 0.1, 1.5, 1),
    "variance gamma": family(CTS, 0, 3, 2, 4, 1.5),
    "cgmy": CGMY,
    "rapid 0.85": family(RDTS, 0.85, 0.5, 0.1, 1, 2, 2),
    "rapid 1": family(RDTS, 1, 0.5, 0.1, 1, 2, 2),
    "rapid 1.5": family(RDTS, 1.5, 0.1, 0.4, 1, 0.5, 2),
    "rapid p=0.6": family(RDTS, 0.3, 0.4, 0, 3, 0, 0.6),
    "rosinski atoms": family(
        tl.PTemperedStable, 1.2, 2, ATOMS, density=mixed(1.2, 2, *np.array([*ATOMS.items()]).T)
    ),
    "rosinski density": family(
        tl.PTemperedStable, 0.4, 1, skewed_rosinski, density=spread_out(0.4, 1, skewed_rosinski)
    ),
    "nig": NIG,
    "merton": MERTON,
    "truncated 0.5": tempered(stable(0.5, 0.5, 0), under(1.3), breaks=(1.3,)),
    "truncated 0.75": tempered(stable(0.75, 1, 0), under(0.7), breaks=(0.7,)),
    "truncated cauchy": tempered(stable(1, 1 / np.pi, 1 / np.pi), under(1.5), breaks=(1.5,)),
    "truncated 1.5 skewed": tempered(stable(1.5, 0.1, 0.4), under(0.6), breaks=(0.6,)),
    "each side its own": tempered(stable(0.4, 0.3, 0.2), two_ways, moments=2),
    "nig with gaussian g": tempered(NIG, lambda x: np.exp(-x * x)),
    "merton without large jumps": tempered(MERTON, under(0.4), breaks=(0.4,)),
    "g that stays above 0": tempered(
        stable(0.8, 0.5, 0.5), lambda x: 0.3 + 0.7 * np.exp(-x * x), moments=0
    ),
    "gamma tempered": tempered(GAMMA, lambda x: np.exp(-abs(x) / 2)),
    "brownian motion": Definition(lambda: tl.BrownianMotion(0.7, 0.3), np.zeros_like, 0, 0.3, 0.7),
    "named merton": NAMED_MERTON,
    "kou": Definition(
        lambda: tl.Kou(0.2, 3, 0.3, 5, 2, 0.1), rapid(-1, 4.5, 4.2, 5, 2), 0, 0.1, 0.2
    ),
    "named variance gamma": Definition(
        # Its tails fall at the roots of 1 - theta nu s - sigma**2 nu s**2 / 2, here 4 and -2.
        lambda: tl.VarianceGamma(1, 0.25, -1, 0.1),
        rapid(0, 4, 4, 4, 2),
        0,
        0.1,
    ),
    "generalised": Definition(
        lambda: tl.GeneralizedTemperedStable(0.7, 0.4, 0.3, 0.2, 2, 0.5, 0.3),
        lambda x: rapid(0.7, 0.3, 0, 2)(x) + rapid(0.4, 0, 0.2, 0, 0.5)(x),
        0,
        0.3,
    ),
    "generalised, each side its own h": Definition(
        lambda: tl.GeneralizedTemperedStable(1.5, -0.5, 0.3, 0.2, 2, 1, 0.3),
        lambda x: rapid(1.5, 0.3, 0, 2)(x) + rapid(-0.5, 0, 0.2, 0, 1)(x),
        math.inf,
        0.3 - 0.2 * math.gamma(1.5),
    ),
    "modified 0.6": modified(0.6, 0.3, 2, 0.7),
    "modified 1.4": modified(1.4, 0.3, 1.5, 3),
    "kim-rachev": kim_rachev(0.7, 0.3, 0.2, 0.5, 1.5, 2, 0.5),
    "kim-rachev eta=inf": kim_rachev(1.3, 0.3, 0.2, 0.5, 1.5, -0.3, 3),
    "named truncated": truncated(0.7, 0.5, 0.2, 1.3, 0.8),
    "named truncated 1.5": truncated(1.5, 0.1, 0.4, 0.6, 0),
    "dickman": truncated(0, 4, 0, 0.8, 0),
    "tweedie -1.5": CLAIMS,
    "classical -0.5": family(CTS, -0.5, 2, 1, 2, 1.5),
    "rapid -1": family(RDTS, -1, 2, 1, 1, 2, 2),
    "lognormal claims": LOGNORMAL,
    "claims without large ones": tempered(CLAIMS, lambda x: np.exp(-x * x)),
    "cgmy + brownian": summed(
        (1, CGMY), (1, Definition(tl.BrownianMotion, np.zeros_like, 0, 0, 1))
    ),
    "cgmy - merton / 2": summed((1, CGMY), (-0.5, NAMED_MERTON)),
    "2 gamma - claims": summed((2, GAMMA), (-1, LOGNORMAL)),
}
