"""Check the arguments that `simulate`, `run`, `create_run` and `expectation` share.

`check_arguments` turns what the user typed into one `RunArguments`, which the rest of a call
carries. No grid is built here, so a mistake is reported at once, and a store can be compared with
the call before any work is done.

A grid is a table from which a sampler draws. The mesh is the run's times, and the layout is its
shape and its chunks. The transition is the rule that turns each step's noise into values.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.processes import (
    METHODS,
    Process,
    check_process,
    require_feature,
    resolve_tol,
    shape_of,
)
from tlevy_dask.samplers.extremes import MAX_EXTREME_STEPS
from tlevy_dask.samplers.stream import MAX_PATHS, resolve_seed
from tlevy_dask.simulation.chunking import BYTES_PER_NUMBER, MAX_CHUNK_BYTES, choose_chunk
from tlevy_dask.simulation.layout import EXTREMES, Layout
from tlevy_dask.simulation.time.mesh import Mesh, make_mesh
from tlevy_dask.simulation.transitions import Transition, transition_of

MAX_DIMENSION = 10_000


@dataclass(frozen=True, eq=False)
class RunArguments:
    """Which paths a call asks for."""

    process: Process
    layout: Layout
    transition: Transition
    seed: int
    method: str
    tol: float | None  # None stays, since grids and extremes have different defaults
    # A store that exists supplies what the user left open, and these two tell what that is.
    seed_was_given: bool
    given_chunks: Any


def check_arguments(
    process: Process,
    *,
    n_paths: Any,
    n_steps: Any = None,
    dt: Any = None,
    times: Any = None,
    time_unit: Any = None,
    seed: Any = None,
    method: Any = "auto",
    chunks: Any = "auto",
    dtype: Any = "float64",
    tol: Any = None,
    components: Any = None,
    extreme: Any = None,
    for_payoff: bool = False,
) -> RunArguments:
    """Check the arguments of `simulate`. A ``seed`` of None draws entropy.

    With ``for_payoff`` the paths will be given to a payoff, and so are never split along time.
    """
    shape = shape_of(check_process(process))
    if math.prod(shape) > MAX_DIMENSION:
        raise ValueError(f"The dimension must be at most {MAX_DIMENSION:,}, but it is {shape[0]}.")
    n_paths = check_path_count("n_paths", n_paths)
    mesh = make_mesh(n_steps, dt, times, time_unit)
    if for_payoff:
        _check_path_fits(mesh.size * math.prod(shape))
    transition = transition_of(process)
    # Pieces of a path can be drawn apart and joined only if each step is affine in the value.
    whole_paths = for_payoff or not transition.is_affine
    path_chunk, time_chunk = choose_chunk(chunks, n_paths, mesh.size, shape, whole_paths)
    if extreme is not None:
        _check_extreme(extreme, process, mesh)
    dtype, labels = _dtype_name(dtype), _component_labels(components, shape)
    layout = Layout(n_paths, mesh, shape, dtype, labels, path_chunk, time_chunk, extreme)
    return RunArguments(
        process,
        layout,
        transition,
        seed=resolve_seed(seed),
        method=_checks.one_of("method", method, METHODS),
        tol=None if tol is None else resolve_tol(process, tol),
        seed_was_given=seed is not None,
        given_chunks=chunks,
    )


def check_path_count(name: str, value: Any, least: int = 1) -> int:
    """Return a number of paths, which the counters of the random stream must be able to hold."""
    count = _checks.count(name, value, least=least)
    if count > MAX_PATHS:
        raise ValueError(f"{name} must be at most {MAX_PATHS:,}, but {name}={count}.")
    return count


def _check_path_fits(path_size: int) -> None:
    """Refuse a payoff if one path of ``path_size`` numbers is larger than a chunk may be."""
    nbytes = BYTES_PER_NUMBER * path_size
    if nbytes > MAX_CHUNK_BYTES:
        raise ValueError(
            f"payoff is given whole paths, which may take {MAX_CHUNK_BYTES / 1e9:.2g} GB each, but "
            f"one takes {nbytes / 1e9:.3g} GB. Use simulate and tlevy_dask.stats, which stream."
        )


def _check_extreme(extreme: Any, process: Process, mesh: Mesh) -> None:
    """Refuse to draw the "high" or "low" of each step if the process or the mesh rules it out."""
    if not isinstance(extreme, str) or extreme not in EXTREMES:
        raise ValueError(
            f'extreme must be "high", "low" or None, but {extreme=}. The two cannot be drawn '
            "together, and those of two runs do not have the right joint law. For an event that "
            "needs both, such as a double barrier, leave extreme out and use the values on a fine "
            "mesh."
        )
    require_feature(process, "extreme", f"{extreme=}")
    if mesh.size > MAX_EXTREME_STEPS:
        raise ValueError(
            f"With {extreme=}, n_steps must be at most {MAX_EXTREME_STEPS:,}, "
            f"but it is {mesh.size:,}."
        )


def _dtype_name(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except (TypeError, ValueError, SyntaxError):
        name = None
    if name not in ("float64", "float32"):
        raise ValueError(f'dtype must be "float64" or "float32", but {dtype=}.')
    return name


def _component_labels(components: Any, shape: tuple[int, ...]) -> tuple[Any, ...] | None:
    """Check the argument ``components``: distinct labels, in order, that JSON and Zarr can hold."""
    if components is None:
        return None
    if not shape:
        raise ValueError(
            f"components labels a process in R^d, but this one is one-dimensional and "
            f"{components=}. Leave it out."
        )
    unordered = isinstance(components, set | frozenset)
    if unordered or isinstance(components, str | bytes) or not isinstance(components, Iterable):
        raise TypeError(f"components must be a list of labels, but {components=}.")
    # The scalars of NumPy and xarray become Python's.
    labels = tuple(x.item() if getattr(x, "shape", None) == () else x for x in components)
    if len(labels) != shape[0]:
        raise ValueError(
            f"components must have one label for each of the {shape[0]} components, "
            f"but it has {len(labels)}."
        )
    all_strings = all(isinstance(label, str) for label in labels)
    if not all_strings and not all(map(_is_storable_number, labels)):
        raise TypeError(f"components must be all strings or all numbers, but {components=}.")
    if len(set(labels)) < len(labels):
        repeated = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"components must all differ, but {repeated!r} is repeated.")
    return labels


def _is_storable_number(label: Any) -> bool:
    """Tell whether a label is an int or a float (no bool, NaN or infinity) that fits in 64 bits."""
    return type(label) in (int, float) and abs(label) < 2**63
