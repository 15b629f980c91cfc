"""Exact simulation of tempered Lévy processes on Dask, into xarray and Zarr.

The method is that of M. Grabchak, *Rejection Sampling for Tempered Lévy Processes*,
arXiv:1806.00671. The names in ``__all__`` are public; everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tlevy_dask._families import PUBLIC_CLASSES as _PUBLIC_CLASSES
from tlevy_dask._version import __version__ as __version__

_SUBPACKAGES = ("plot", "stats")

# The module of each other public name. A name is imported on first use, so that `tlevy --help` does
# not wait for Numba, Dask and Zarr.
_MODULES = {name: f"tlevy_dask.processes.{module}" for name, module in _PUBLIC_CLASSES.items()} | {
    "Process": "tlevy_dask.processes.process",
    "temper": "tlevy_dask.processes.operations.temper",
    "sample": "tlevy_dask.simulation.dataset",
    "simulate": "tlevy_dask.simulation.dataset",
    "decompose": "tlevy_dask.simulation.decomposition",
    "Estimate": "tlevy_dask.montecarlo.estimate",
    "expectation": "tlevy_dask.montecarlo.estimate",
    "Fit": "tlevy_dask.fitting.result",
    "fit": "tlevy_dask.fitting.result",
    "create_run": "tlevy_dask.storage",
    "open_run": "tlevy_dask.storage",
    "resume": "tlevy_dask.storage",
    "run": "tlevy_dask.storage",
}

if TYPE_CHECKING:
    # Editors and type checkers cannot read the tables, so this repeats them. A test compares both.
    from tlevy_dask import plot as plot
    from tlevy_dask import stats as stats
    from tlevy_dask.fitting.result import Fit as Fit
    from tlevy_dask.fitting.result import fit as fit
    from tlevy_dask.montecarlo.estimate import Estimate as Estimate
    from tlevy_dask.montecarlo.estimate import expectation as expectation
    from tlevy_dask.processes.families.brownian import BrownianMotion as BrownianMotion
    from tlevy_dask.processes.families.cgmy import CGMY as CGMY
    from tlevy_dask.processes.families.classical import (
        ClassicalTemperedStable as ClassicalTemperedStable,
    )
    from tlevy_dask.processes.families.compound_poisson import CompoundPoisson as CompoundPoisson
    from tlevy_dask.processes.families.factor import FactorProcess as FactorProcess
    from tlevy_dask.processes.families.generalized import (
        GeneralizedTemperedStable as GeneralizedTemperedStable,
    )
    from tlevy_dask.processes.families.isotropic import IsotropicStable as IsotropicStable
    from tlevy_dask.processes.families.kim_rachev import KimRachev as KimRachev
    from tlevy_dask.processes.families.kou import Kou as Kou
    from tlevy_dask.processes.families.levy_process import LevyProcess as LevyProcess
    from tlevy_dask.processes.families.merton import Merton as Merton
    from tlevy_dask.processes.families.modified import (
        ModifiedTemperedStable as ModifiedTemperedStable,
    )
    from tlevy_dask.processes.families.multivariate import (
        MultivariateTemperedStable as MultivariateTemperedStable,
    )
    from tlevy_dask.processes.families.nig import NormalInverseGaussian as NormalInverseGaussian
    from tlevy_dask.processes.families.normal_tempered import (
        NormalTemperedStable as NormalTemperedStable,
    )
    from tlevy_dask.processes.families.ornstein_uhlenbeck import (
        OrnsteinUhlenbeck as OrnsteinUhlenbeck,
    )
    from tlevy_dask.processes.families.p_tempered import PTemperedStable as PTemperedStable
    from tlevy_dask.processes.families.power import PowerTemperedStable as PowerTemperedStable
    from tlevy_dask.processes.families.rapid import (
        RapidlyDecreasingTemperedStable as RapidlyDecreasingTemperedStable,
    )
    from tlevy_dask.processes.families.relativistic import RelativisticStable as RelativisticStable
    from tlevy_dask.processes.families.stable import Stable as Stable
    from tlevy_dask.processes.families.truncated import TruncatedStable as TruncatedStable
    from tlevy_dask.processes.families.tweedie import Tweedie as Tweedie
    from tlevy_dask.processes.families.variance_gamma import VarianceGamma as VarianceGamma
    from tlevy_dask.processes.operations.sum import Sum as Sum
    from tlevy_dask.processes.operations.temper import temper as temper
    from tlevy_dask.processes.process import Process as Process
    from tlevy_dask.simulation.dataset import sample as sample
    from tlevy_dask.simulation.dataset import simulate as simulate
    from tlevy_dask.simulation.decomposition import decompose as decompose
    from tlevy_dask.storage import create_run as create_run
    from tlevy_dask.storage import open_run as open_run
    from tlevy_dask.storage import resume as resume
    from tlevy_dask.storage import run as run
else:
    # Acronyms come first, then classes, then functions.
    __all__ = sorted(
        [*_MODULES, *_SUBPACKAGES, "__version__"], key=lambda name: (not name.isupper(), name)
    )


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _MODULES:
        from tlevy_dask._signatures import plain_signature  # `inspect` is slow to import

        globals()[name] = plain_signature(getattr(import_module(_MODULES[name]), name))
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(globals()["__all__"])
