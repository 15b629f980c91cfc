"""The runs that release 1.0.0 stored. Between them they hold every model and kind of sampler."""

import numpy as np

import tlevy_dask as tl
from tests.release import processes
from tests.release.processes import PROCESSES

MODELS = {
    *("Stable", "Tweedie", "CGMY", "ClassicalTemperedStable", "RapidlyDecreasingTemperedStable"),
    *("PTemperedStable", "PowerTemperedStable", "NormalInverseGaussian", "NormalTemperedStable"),
    *("LevyProcess", "FactorProcess", "MultivariateTemperedStable", "IsotropicStable"),
    *("RelativisticStable", "Tempered", "RadiallyTempered", "Coordinate", "Combination"),
    *("StableClockLine", "StableClockMotion"),
}
KINDS = {
    *("grid", "quantile_grid", "stable", "gamma", "inverse_gaussian", "inversion", "rejection"),
    *("tilted", "radial_rejection", "spherical", "linear", "normal_mixture"),
}

# A loose tolerance makes smaller grids.
SMALL = {"n_paths": 4, "n_steps": 3, "dt": 0.05, "seed": 42, "tol": 1e-3, "chunks": {"path": 2}}
SPLIT = {"chunks": {"path": 2, "time": 2}}
LISTED = {"n_steps": None, "dt": None, "times": [0, 0.05, 0.1, 6.1]}


def book(*names):
    """One process that holds all of these as its factors."""
    loadings = [np.ones(len(names)), np.linspace(-1, 2, len(names))]
    return lambda: tl.FactorProcess(loadings, [PROCESSES[name]() for name in names])


GRIDLESS = (
    *("stable", "stable, alpha=1", "tweedie", "gamma", "cgmy", "cgmy, Y=0", "classical", "nig"),
    *("normal", "normal, original", "factors, projected", "rays, projected"),
)
RUNS = {
    "gridless": (book(*GRIDLESS), SPLIT | {"components": ["a", "é"]}),
    "rosinski": (book("power", "rapid", "p-tempered", "p-tempered, function"), {}),
    "tempered": (PROCESSES["tempered twice"], SPLIT | {"method": "rejection"}),
    "own": (processes.diffusion, {"dtype": "float32", "variables": ["value"]}),
    "combination": (PROCESSES["factors, projected"], {"seed": 2**70}),
    "normal-line": (processes.normal_line, SPLIT | LISTED),
    "stable-clock-line": (PROCESSES["normal, original"], {}),
    "normal-plane": (processes.normal_plane, {"dt": 6.0, "method": "rejection"}),
    "stable-clock-motion": (PROCESSES["normal plane, original"], {}),
    "rays": (processes.rays, {"variables": ["increment", "proposals"]}),
    "isotropic": (processes.isotropic, {}),
    "relativistic": (processes.relativistic, {"components": [10, 20, 30]}),
    "radial": (processes.radial, LISTED),
    "coordinate": (PROCESSES["radial, projected"], {"method": "inversion"}),
}
