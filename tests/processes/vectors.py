"""One process of each kind in any dimension, and exponents from their definitions."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import integrate, special

import tlevy_dask as tl

KINDS = ["factors", "rays", "stable rays", "rapid rays", "isotropic", "relativistic", "normal"]
KINDS += ["radial"]


def gaussian(r):
    return np.exp(-(r**2))


def relativistic_tempering(alpha, mass, dim):
    """The ratio of the relativistic Lévy density to the stable one."""
    order, rate = (dim + alpha) / 2, mass ** (1 / alpha)
    constant = 2 ** (1 - order) / special.gamma(order)
    return lambda r: constant * (rate * r) ** order * special.kv(order, rate * r)


@cache
def example(kind, dim):
    rng = np.random.default_rng(dim)
    rays, shift = rng.normal(size=(dim + 1, dim)), rng.normal(size=dim)
    weights, lam = rng.choice([0.2, 0.5], dim + 1), rng.choice([1.0, 3.0], dim + 1)
    if kind == "factors":
        cgmy = tl.CGMY(0.5, 3, 6, 0.7, shift=0.2)
        others = [tl.NormalInverseGaussian(4, -1, 1), tl.CGMY(0.1, 2, 2, 1.5)]
        return tl.FactorProcess(rng.normal(size=(dim, 4)), [cgmy, cgmy, *others])
    if kind == "rays":
        return tl.MultivariateTemperedStable(0.6, rays, weights, lam, shift=shift)
    if kind == "stable rays":
        return tl.MultivariateTemperedStable(1, rays, weights, 0, shift=shift)
    if kind == "rapid rays":
        return tl.MultivariateTemperedStable(1, rays, weights, lam, p=2, shift=shift)
    if kind == "isotropic":
        return tl.IsotropicStable(1.3, dim, scale=0.6)
    if kind == "relativistic":
        return tl.RelativisticStable(1.2, 2, dim)
    if kind == "normal":
        return tl.NormalTemperedStable(0.4, 1, 2, rays[0], rays.T @ rays / dim, shift)
    return tl.temper(tl.IsotropicStable(1.2, dim, scale=0.8), gaussian)


def quadrature(function, *edges):
    pieces = pairwise(edges)
    options = {"complex_func": True, "epsabs": 1e-12, "epsrel": 1e-11, "limit": 200}
    return sum(integrate.quad(function, *piece, **options)[0] for piece in pieces)


def ray_exponent(y, alpha, lam, p):
    """The Lévy-Khintchine integral along one ray, under the paper's h-function."""
    if lam == 0:
        assert alpha == 1
        return -np.pi / 2 * abs(y) + 1j * y * (1 - np.euler_gamma - np.log(abs(y)))

    def integrand(r):
        h = alpha > 1 or (alpha == 1 and r <= 1)
        jump = -2 * np.sin(y * r / 2) ** 2 + 1j * (np.sin(y * r) - h * y * r)
        return jump * r ** (-1 - alpha) * np.exp(-((lam * r) ** p))

    return quadrature(integrand, 0, 1, 40)


def defined_exponent(kind, process, z):
    length = np.linalg.norm(z)
    if kind == "factors":
        return sum(
            f.exponent(y) for f, y in zip(process.factors, z @ process.loadings, strict=True)
        )
    if "rays" in kind:
        rays = zip(process.weights, np.dot(process.directions, z), process.lam, strict=True)
        jumps = sum(w * ray_exponent(y, process.alpha, lam, process.p) for w, y, lam in rays)
        return jumps + 1j * z @ process.shift
    if kind == "isotropic":
        return -((0.6 * length) ** 1.3)
    if kind == "relativistic":
        return 2 - (length**2 + 2 ** (2 / 1.2)) ** 0.6
    if kind == "normal":
        inner = 2 - 1j * z @ process.beta + z @ process.cov @ z / 2
        return special.gamma(-0.4) * (inner**0.4 - 2**0.4) + 1j * z @ process.shift
    # Gaussian tempering of the density C r**-(dim + alpha), integrated in closed form.
    half, order = len(z) / 2, 0.6
    weight = (2 * 0.8) ** 1.2 * special.gamma(half + order) / special.gamma(half)
    return weight * (1 - special.hyp1f1(-order, half, -(length**2) / 4))
