"""Processes, and all that other layers may know of one.

A family (``families/``) is its parameters and a definition. Operations (``operations/``) make
processes from processes. The rest is machinery, which is the same for all of them.
"""

from tlevy_dask.processes.catalogue import Parameter, formula_of, is_on_line, models, parameters_of
from tlevy_dask.processes.extremes import (
    build_extreme_sampler,
    check_on_line,
    is_monotone,
    resolve_bias,
)
from tlevy_dask.processes.facts import facts_of
from tlevy_dask.processes.paths import build_construction, build_sticks
from tlevy_dask.processes.process import (
    Process,
    check_levy,
    check_process,
    reversion_of,
    shape_of,
)
from tlevy_dask.processes.recipe import from_recipe, to_recipe
from tlevy_dask.processes.reverting import as_levy, step_law
from tlevy_dask.processes.sampling import METHODS, build_range_sampler, build_sampler, resolve_tol
from tlevy_dask.processes.tempering import large_jumps
from tlevy_dask.processes.triplet import cgf_of, density_of

__all__ = [
    "METHODS",
    "Parameter",
    "Process",
    "as_levy",
    "build_construction",
    "build_extreme_sampler",
    "build_range_sampler",
    "build_sampler",
    "build_sticks",
    "cgf_of",
    "check_levy",
    "check_on_line",
    "check_process",
    "density_of",
    "facts_of",
    "formula_of",
    "from_recipe",
    "is_monotone",
    "is_on_line",
    "large_jumps",
    "models",
    "parameters_of",
    "resolve_bias",
    "resolve_tol",
    "reversion_of",
    "shape_of",
    "step_law",
    "to_recipe",
]
