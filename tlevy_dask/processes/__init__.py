"""Processes, and all that other layers may know of one.

A family (``families/``) is its parameters and a definition. Operations (``operations/``) make
processes from processes. The rest is machinery, which is the same for all of them.
"""

from tlevy_dask.processes.catalogue import Parameter, formula_of, models, parameters_of
from tlevy_dask.processes.facts import facts_of
from tlevy_dask.processes.process import Process, check_process, shape_of
from tlevy_dask.processes.recipe import from_recipe, to_recipe
from tlevy_dask.processes.sampling import METHODS, build_sampler, resolve_tol
from tlevy_dask.processes.tempering import large_jumps

__all__ = [
    "METHODS",
    "Parameter",
    "Process",
    "build_sampler",
    "check_process",
    "facts_of",
    "formula_of",
    "from_recipe",
    "large_jumps",
    "models",
    "parameters_of",
    "resolve_tol",
    "shape_of",
    "to_recipe",
]
