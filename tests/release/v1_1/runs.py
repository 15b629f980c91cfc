"""The runs that release 1.1.0 stored, in format 2. They hold all its models and sampler kinds."""

import numpy as np

import tlevy_dask as tl
from tests.release import processes as earlier
from tests.release.runs import GRIDLESS, SPLIT
from tests.release.v1_1 import meshes
from tests.release.v1_1.processes import PROCESSES

# The keys of the two tables by which release 1.1.0 read a store.
MODELS = {
    *("BrownianMotion", "CGMY", "ClassicalTemperedStable", "CompoundPoisson", "FactorProcess"),
    *("GeneralizedTemperedStable", "IsotropicStable", "KimRachev", "Kou", "Merton"),
    *("ModifiedTemperedStable", "MultivariateTemperedStable", "NormalInverseGaussian"),
    *("NormalTemperedStable", "OrnsteinUhlenbeck", "PTemperedStable", "PowerTemperedStable"),
    *("RapidlyDecreasingTemperedStable", "RelativisticStable", "Stable", "Sum", "TruncatedStable"),
    *("Tweedie", "VarianceGamma", "Combination", "Coordinate", "LevyProcess", "RadiallyTempered"),
    *("StableClockLine", "StableClockMotion", "Tempered"),
}
KINDS = {
    *("grid", "quantile_grid", "stable", "normal", "gamma", "inverse_gaussian", "inversion"),
    *("rejection", "tilted", "radial_rejection", "spherical", "linear", "normal_mixture"),
    *("surface", "normal_range", "stable_range", "gamma_range", "inverse_gaussian_range"),
    *("inversion_range", "rejection_range", "tilted_range", "spherical_range", "linear_range"),
    *("normal_mixture_range", "jumps_range", "split_range", "bridge", "sticks"),
    *("decayed_jumps", "decayed_jumps_range", "decayed_drift_range"),
}


def book(*names):
    """One process that holds all of these as its factors."""
    loadings = [np.ones(len(names)), np.arange(len(names)) / 4 - 1]
    return lambda: tl.FactorProcess(loadings, [PROCESSES[name]() for name in names])


def sum_in_the_plane():
    terms = earlier.rays(), earlier.normal_plane().original, earlier.radial()
    return tl.Sum([*terms, tl.RelativisticStable(1.2, 2, 2)], [1, -1, 2, 0.5])


def on(mesh, **others):
    """The arguments for this mesh in place of the even one."""
    return {"n_steps": None, "dt": None} | mesh | others


MANY = on(meshes.MANY_LENGTHS)
MANY_SPLIT = MANY | {"chunks": {"path": 2, "time": 25}}
RUNS = {
    "gridless-dates": (book("brownian", *GRIDLESS), on(meshes.DURATIONS, components=["a", "é"])),
    "gridless-range": (book("brownian", *GRIDLESS), MANY_SPLIT),
    "jump-diffusions": (book("merton", "kou", "poisson", "claims", "sum"), SPLIT),
    "tempered-families": (
        book("variance gamma", "generalized", "modified", "kim-rachev", "truncated"),
        {},
    ),
    "earlier-families": (
        book("brownian", "power", "rapid", "p-tempered", "own, diffusion", "tempered stable"),
        {},
    ),
    "sum-in-the-plane": (sum_in_the_plane, {"seed": 2**70}),
    "spherical": (earlier.radial, on(meshes.DURATIONS, method="inversion")),
    "coordinate": (PROCESSES["radial, projected"], on(meshes.DURATIONS, method="inversion")),
    "dates": (earlier.nig, SPLIT | on(meshes.DATES)),
    "zoned-dates": (PROCESSES["brownian"], SPLIT | on(meshes.ZONED_DATES, extreme="low")),
    "split-range": (earlier.tweedie, MANY_SPLIT | meshes.spread(40, 0.35, 0.45)),
    "rejection-range": (earlier.paper, MANY),
    "spherical-range": (earlier.radial, MANY | {"method": "inversion"}),
    "monotone": (earlier.gamma, {"extreme": "high", "variables": ["high"]}),
    "sticks-of-jumps": (PROCESSES["merton"], SPLIT | on(meshes.FEW_LENGTHS, extreme="low")),
    "sticks-of-a-surface": (earlier.cgmy, {"extreme": "high", "dtype": "float32"}),
    "reverting": (PROCESSES["reverting, nig"], SPLIT | on(meshes.ZONED_DATES)),
    "reverting-stationary": (PROCESSES["reverting, to gamma"], SPLIT | {"dt": 0.5}),
    "reverting-jumps": (PROCESSES["reverting, poisson"], {"variables": ["value"]}),
    "reverting-range": (PROCESSES["reverting, poisson"], MANY_SPLIT),
}
