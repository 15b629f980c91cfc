"""The table that registers every class of processes.

An entry maps the name of a class to its module under ``tlevy_dask.processes``. The package's
exports, `tlevy models`, run files and the recipes in stores all follow from this table. Stores hold
the names, so a name must never change. A *recipe* is a process written as JSON: the name of its
class, and its parameters.

The table holds strings, and lives outside ``processes/``, so that importing the package loads no
heavy library.
"""

# Public classes that a run file can name.
FAMILIES = {
    "BrownianMotion": "families.brownian",
    "CGMY": "families.cgmy",
    "ClassicalTemperedStable": "families.classical",
    "CompoundPoisson": "families.compound_poisson",
    "FactorProcess": "families.factor",
    "GeneralizedTemperedStable": "families.generalized",
    "IsotropicStable": "families.isotropic",
    "KimRachev": "families.kim_rachev",
    "Kou": "families.kou",
    "Merton": "families.merton",
    "ModifiedTemperedStable": "families.modified",
    "MultivariateTemperedStable": "families.multivariate",
    "NormalInverseGaussian": "families.nig",
    "NormalTemperedStable": "families.normal_tempered",
    "OrnsteinUhlenbeck": "families.ornstein_uhlenbeck",
    "PTemperedStable": "families.p_tempered",
    "PowerTemperedStable": "families.power",
    "RapidlyDecreasingTemperedStable": "families.rapid",
    "RelativisticStable": "families.relativistic",
    "Stable": "families.stable",
    "Sum": "operations.sum",
    "TruncatedStable": "families.truncated",
    "Tweedie": "families.tweedie",
    "VarianceGamma": "families.variance_gamma",
}

# All public classes. A run file cannot name LevyProcess, which takes a Python function.
PUBLIC_CLASSES = FAMILIES | {"LevyProcess": "families.levy_process"}

# All classes that a recipe can name. `temper`, `project` and `original` return the private ones.
STORED_CLASSES = PUBLIC_CLASSES | {
    "Combination": "operations.sum",
    "Coordinate": "operations.temper_radially",
    "RadiallyTempered": "operations.temper_radially",
    "StableClockLine": "operations.subordinate",
    "StableClockMotion": "operations.subordinate",
    "Tempered": "operations.temper_line",
}
