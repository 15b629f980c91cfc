"""The names under which stores and run files hold processes.

They are a part of the store's format, so none may ever change, whatever becomes of its class.
Classes load on first use. An operation whose result is built on the caller's own module finds it
here too, so that no two modules import each other.
"""

from functools import cache
from pkgutil import resolve_name
from typing import Any

# Those that a run file can name.
FAMILIES = {
    "BrownianMotion": "families.brownian:BrownianMotion",
    "CGMY": "families.cgmy:CGMY",
    "ClassicalTemperedStable": "families.classical:ClassicalTemperedStable",
    "CompoundPoisson": "families.compound_poisson:CompoundPoisson",
    "FactorProcess": "families.factor:FactorProcess",
    "GeneralizedTemperedStable": "families.generalized:GeneralizedTemperedStable",
    "IsotropicStable": "families.isotropic:IsotropicStable",
    "KimRachev": "families.kim_rachev:KimRachev",
    "Kou": "families.kou:Kou",
    "Merton": "families.merton:Merton",
    "ModifiedTemperedStable": "families.modified:ModifiedTemperedStable",
    "MultivariateTemperedStable": "families.multivariate:MultivariateTemperedStable",
    "NormalInverseGaussian": "families.nig:NormalInverseGaussian",
    "NormalTemperedStable": "families.normal_tempered:NormalTemperedStable",
    "OrnsteinUhlenbeck": "families.ornstein_uhlenbeck:OrnsteinUhlenbeck",
    "PTemperedStable": "families.p_tempered:PTemperedStable",
    "PowerTemperedStable": "families.power:PowerTemperedStable",
    "RapidlyDecreasingTemperedStable": "families.rapid:RapidlyDecreasingTemperedStable",
    "RelativisticStable": "families.relativistic:RelativisticStable",
    "Stable": "families.stable:Stable",
    "Sum": "operations.sum:Sum",
    "TruncatedStable": "families.truncated:TruncatedStable",
    "Tweedie": "families.tweedie:Tweedie",
    "VarianceGamma": "families.variance_gamma:VarianceGamma",
}
STORED = FAMILIES | {
    "Combination": "operations.sum:Combination",
    "Coordinate": "operations.temper_radially:Coordinate",
    "LevyProcess": "families.levy_process:LevyProcess",
    "RadiallyTempered": "operations.temper_radially:RadiallyTempered",
    "StableClockLine": "operations.subordinate:StableClockLine",
    "StableClockMotion": "operations.subordinate:StableClockMotion",
    "Tempered": "operations.temper_line:Tempered",
}
_NAMES = {f"{__package__}.{place}": name for name, place in STORED.items()}


@cache
def class_named(name: str) -> Any:
    """The class that has this stored name."""
    return resolve_name(f"{__package__}.{STORED[name]}")


def name_of(process: object) -> str:
    """The stored name of a process. A user's subclass, which no store can rebuild, has its own."""
    kind = type(process)
    return _NAMES.get(f"{kind.__module__}:{kind.__qualname__}", kind.__name__)
