"""Small samplers of every kind, built from literal numbers."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tlevy_dask.densities.grids import SMALLEST_TAIL, QuantileGrid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianSampler
from tlevy_dask.samplers.linear import LinearSampler
from tlevy_dask.samplers.mixture import NormalMixtureSampler
from tlevy_dask.samplers.normal import NormalSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.rejection import RadialRejectionSampler, RejectionSampler
from tlevy_dask.samplers.spherical import SphericalSampler
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.samplers.tilted import TiltedSampler


def draw(sampler, paths, columns=1, *, seed=0, stream=None, first_path=0, steps=0):
    """Return a block of increments, and the proposals of each path."""
    out = np.full((paths, columns, *sampler.shape), np.nan)
    proposals = np.zeros(paths, np.int64)
    sampler.fill(out, proposals, stream or Stream.from_seed(seed), first_path, steps)
    return out, proposals


def python(script, **environment):
    """Run a script in a new process that can import the tests, and return what it prints."""
    return subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def _half(sign):
    coefficients = [
        [9.0, -4.0, 1.0, -0.5, 0.25, -0.125, 0.0625, -0.6875],
        [5.0, -3.5, 0.5, -0.25, 0.5, -0.125, -0.0625, -0.0625],
        [2.0, -2.5, 0.5, 0.0, 0.0, 0.0, 0.0, 0.0],
    ]
    return Grid(np.array([SMALLEST_TAIL, 0.01, 0.2, 0.5]), sign * np.array(coefficients))


QUANTILES = QuantileGrid(_half(-1), _half(0.7), 0.3, 1e-10)
HUMP = Grid(
    np.array([-50.0, -1.0, 0.5, 3.0, 1e6]),
    np.array([[0.0, 0.1, 0.5], [0.6, 1.0, -0.7], [0.9, -0.3, -0.4], [0.2, -0.4, 0.2]]),
)
_ROOT = np.array([[1.0, 0.0], [0.5, 2.0], [-0.3, 0.1]])
_STABLE = StableSampler(0.75, 0.4, 0.7, 0.1)
_INVERSION = QuantileSampler(QUANTILES)
_TILTED = TiltedSampler(0.5, 0.5, 1.0, 2, 0.5**0.5 * 2**0.5)
_ISOTROPIC = NormalMixtureSampler(StableSampler(0.6, 1.0, 0.5, 0.0), 0.0, np.eye(2), 0.0)

SAMPLERS = {
    "stable": _STABLE,
    "stable at alpha 1": StableSampler(1.0, -0.5, 3.0, 1.0),
    "normal": NormalSampler(0.5, 2.0),
    "gamma": GammaSampler(0.3, 2.0),
    "inverse gaussian": InverseGaussianSampler(2.0, 0.5),
    "inversion": _INVERSION,
    "rejection": RejectionSampler(_STABLE, HUMP, 0.25, 1, 0.6, 1e-10),
    "rejection in pieces": RejectionSampler(_INVERSION, HUMP, -1.0, 3, 0.6, 1e-10),
    "tilted": _TILTED,
    "linear": LinearSampler((_TILTED, _INVERSION), np.array([1.0, -2.0]), 0.5),
    "linear in R^3": LinearSampler((_STABLE, _STABLE), _ROOT, np.array([1.0, 2.0, 3.0])),
    "mixture": NormalMixtureSampler(_TILTED, 0.2, 1.5, -1.0),
    "mixture in R^3": NormalMixtureSampler(_TILTED, np.array([0.1, 0.0, -0.2]), _ROOT, 0.0),
    "radial": RadialRejectionSampler(_ISOTROPIC, HUMP, 2, 0.6, 1e-10),
    "spherical": SphericalSampler(GammaSampler(2.0, 1.0), 3),
}


def fit(function, edges, degree=9):
    """Interpolate a function at the Chebyshev points of each piece."""
    v = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    values = function(edges[:-1] + v[:, None] * np.diff(edges))
    return Grid(edges, np.linalg.solve(np.vander(v, increasing=True), values).T.copy())


def evaluate(grid, x):
    """A grid's values, by its definition."""
    x = np.clip(x, grid.edges[0], grid.edges[-1])
    k = np.searchsorted(grid.edges[1:-1], x, side="right")
    v = (x - grid.edges[k]) / np.diff(grid.edges)[k]
    return np.polynomial.polynomial.polyval(v, grid.coefficients[k].T, tensor=False)
