"""Exact simulation of tempered Lévy processes on Dask, into xarray and Zarr.

The method is that of M. Grabchak, *Rejection Sampling for Tempered Lévy Processes*,
arXiv:1806.00671. The names in ``__all__`` are public; everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tlevy_dask._version import __version__

if TYPE_CHECKING:
    from tlevy_dask import plot, stats
    from tlevy_dask.fitting.result import Fit, fit
    from tlevy_dask.montecarlo.estimate import Estimate, expectation
    from tlevy_dask.processes.families.brownian import BrownianMotion
    from tlevy_dask.processes.families.cgmy import CGMY
    from tlevy_dask.processes.families.classical import ClassicalTemperedStable
    from tlevy_dask.processes.families.compound_poisson import CompoundPoisson
    from tlevy_dask.processes.families.factor import FactorProcess
    from tlevy_dask.processes.families.generalized import GeneralizedTemperedStable
    from tlevy_dask.processes.families.isotropic import IsotropicStable
    from tlevy_dask.processes.families.kim_rachev import KimRachev
    from tlevy_dask.processes.families.kou import Kou
    from tlevy_dask.processes.families.levy_process import LevyProcess
    from tlevy_dask.processes.families.merton import Merton
    from tlevy_dask.processes.families.modified import ModifiedTemperedStable
    from tlevy_dask.processes.families.multivariate import MultivariateTemperedStable
    from tlevy_dask.processes.families.nig import NormalInverseGaussian
    from tlevy_dask.processes.families.normal_tempered import NormalTemperedStable
    from tlevy_dask.processes.families.ornstein_uhlenbeck import OrnsteinUhlenbeck
    from tlevy_dask.processes.families.p_tempered import PTemperedStable
    from tlevy_dask.processes.families.power import PowerTemperedStable
    from tlevy_dask.processes.families.rapid import RapidlyDecreasingTemperedStable
    from tlevy_dask.processes.families.relativistic import RelativisticStable
    from tlevy_dask.processes.families.stable import Stable
    from tlevy_dask.processes.families.truncated import TruncatedStable
    from tlevy_dask.processes.families.tweedie import Tweedie
    from tlevy_dask.processes.families.variance_gamma import VarianceGamma
    from tlevy_dask.processes.operations.sum import Sum
    from tlevy_dask.processes.operations.temper import temper
    from tlevy_dask.processes.process import Process
    from tlevy_dask.simulation.dataset import sample, simulate
    from tlevy_dask.simulation.decomposition import decompose
    from tlevy_dask.storage import create_run, open_run, resume, run

# Names load on first use, so that `tlevy --help` does not wait for Numba, Dask and Zarr.
_HOMES = {
    "Stable": "processes.families.stable",
    "PowerTemperedStable": "processes.families.power",
    "Tweedie": "processes.families.tweedie",
    "CGMY": "processes.families.cgmy",
    "ClassicalTemperedStable": "processes.families.classical",
    "RapidlyDecreasingTemperedStable": "processes.families.rapid",
    "PTemperedStable": "processes.families.p_tempered",
    "NormalInverseGaussian": "processes.families.nig",
    "BrownianMotion": "processes.families.brownian",
    "CompoundPoisson": "processes.families.compound_poisson",
    "Merton": "processes.families.merton",
    "Kou": "processes.families.kou",
    "VarianceGamma": "processes.families.variance_gamma",
    "GeneralizedTemperedStable": "processes.families.generalized",
    "ModifiedTemperedStable": "processes.families.modified",
    "KimRachev": "processes.families.kim_rachev",
    "TruncatedStable": "processes.families.truncated",
    "OrnsteinUhlenbeck": "processes.families.ornstein_uhlenbeck",
    "Sum": "processes.operations.sum",
    "Process": "processes.process",
    "LevyProcess": "processes.families.levy_process",
    "temper": "processes.operations.temper",
    "FactorProcess": "processes.families.factor",
    "MultivariateTemperedStable": "processes.families.multivariate",
    "IsotropicStable": "processes.families.isotropic",
    "RelativisticStable": "processes.families.relativistic",
    "NormalTemperedStable": "processes.families.normal_tempered",
    "sample": "simulation.dataset",
    "simulate": "simulation.dataset",
    "decompose": "simulation.decomposition",
    "Estimate": "montecarlo.estimate",
    "expectation": "montecarlo.estimate",
    "Fit": "fitting.result",
    "fit": "fitting.result",
    "create_run": "storage",
    "open_run": "storage",
    "resume": "storage",
    "run": "storage",
}

__all__ = [
    "CGMY",
    "BrownianMotion",
    "ClassicalTemperedStable",
    "CompoundPoisson",
    "Estimate",
    "FactorProcess",
    "Fit",
    "GeneralizedTemperedStable",
    "IsotropicStable",
    "KimRachev",
    "Kou",
    "LevyProcess",
    "Merton",
    "ModifiedTemperedStable",
    "MultivariateTemperedStable",
    "NormalInverseGaussian",
    "NormalTemperedStable",
    "OrnsteinUhlenbeck",
    "PTemperedStable",
    "PowerTemperedStable",
    "Process",
    "RapidlyDecreasingTemperedStable",
    "RelativisticStable",
    "Stable",
    "Sum",
    "TruncatedStable",
    "Tweedie",
    "VarianceGamma",
    "__version__",
    "create_run",
    "decompose",
    "expectation",
    "fit",
    "open_run",
    "plot",
    "resume",
    "run",
    "sample",
    "simulate",
    "stats",
    "temper",
]


def __getattr__(name: str) -> Any:
    if name in ("plot", "stats"):
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
