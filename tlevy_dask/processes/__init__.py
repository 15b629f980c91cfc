"""Processes, and all that other layers may know of one.

A family (``families/``) is a class of checked parameters, which define a Lévy triplet
(``triplets/``) or a law in R^d. Operations (``operations/``) make processes from processes.
``choice/`` picks the sampler for some step lengths, and ``steps/`` builds it. The other files hold
what all processes share: their methods, their marginal laws, their recipes, and the table of which
feature works with which of them.
"""

from tlevy_dask.processes.catalogue import Parameter, formula_of, is_on_line, models, parameters_of
from tlevy_dask.processes.choice.candidate import Candidate, OnFailure, first_accurate
from tlevy_dask.processes.choice.selection import METHODS
from tlevy_dask.processes.decomposition import large_jumps
from tlevy_dask.processes.extremes import is_monotone
from tlevy_dask.processes.features import require_feature
from tlevy_dask.processes.process import (
    Process,
    check_process,
    reversion_of,
    shape_of,
)
from tlevy_dask.processes.recipe import from_recipe, to_recipe
from tlevy_dask.processes.reverting_marginal import as_levy, step_law
from tlevy_dask.processes.sampling import (
    build_extreme_sampler,
    build_qmc_extreme_sampler,
    build_qmc_sampler,
    build_range_sampler,
    build_sampler,
)
from tlevy_dask.processes.summary import summary_of
from tlevy_dask.processes.tolerances import resolve_bias, resolve_tol
from tlevy_dask.processes.triplet import cgf_of, density_of

__all__ = [
    "METHODS",
    "Candidate",
    "OnFailure",
    "Parameter",
    "Process",
    "as_levy",
    "build_extreme_sampler",
    "build_qmc_extreme_sampler",
    "build_qmc_sampler",
    "build_range_sampler",
    "build_sampler",
    "cgf_of",
    "check_process",
    "density_of",
    "first_accurate",
    "formula_of",
    "from_recipe",
    "is_monotone",
    "is_on_line",
    "large_jumps",
    "models",
    "parameters_of",
    "require_feature",
    "resolve_bias",
    "resolve_tol",
    "reversion_of",
    "shape_of",
    "step_law",
    "summary_of",
    "to_recipe",
]
