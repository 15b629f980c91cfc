"""Check a stored plan before anything is allocated or named from it.

The hash in the claim shows only accidental damage, since whoever edits a plan can hash it again.
`check_plan` therefore checks the type and the range of every field that sets a size, a key or a
loop, and `check_mesh` checks the numbers in the table of times. After that, the memory that opening
a store takes is bounded by the sizes of its files and by the limits of `simulate`. `manifest.py`
calls both on a plan that it reads, and `check_plan` on one that it is about to write. The samplers
check their own fields when they are built.

The plan is the JSON document that describes a run, and its recipe holds the run's arguments. There
"times" is None if the steps were given by ``n_steps`` and ``dt``. A table is a stored array made of
named parts. Those of the table "mesh" are "times", "lengths" (the distinct step lengths), "kinds"
(each step's index among those lengths) and "stamps" (dates or durations, as the upper and lower 32
bits of integers). "value_shape" is [] on the line and [d] in R^d.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.samplers.stream import MAX_PATHS, MAX_STEPS
from tlevy_dask.simulation.arguments import MAX_DIMENSION
from tlevy_dask.simulation.chunking import check_chunks
from tlevy_dask.simulation.layout import EXTREMES
from tlevy_dask.simulation.time.conversion import TimeConverter
from tlevy_dask.simulation.time.dates import STAMP_TYPES
from tlevy_dask.simulation.transitions import transition_from_recipe
from tlevy_dask.storage import schema

# What a field of the wrong kind raises, wherever it is first touched.
SIGNS_OF_DAMAGE = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)

_MAX_SEED_DIGITS = 100_000  # reading a seed takes time quadratic in its digits
_MAX_LABEL_CHARACTERS = 2**25  # 134 MB, since NumPy pads every label to the longest
_MAX_TABLE_SIZE = 2**40  # numbers; far beyond any memory, but a shape that Zarr can describe
_MAX_PART_DIMENSIONS = 8


def check_plan(plan: Mapping[str, Any]) -> None:
    """Raise one of `SIGNS_OF_DAMAGE` unless the JSON of a plan describes a possible run."""
    recipe = plan["recipe"]
    _check_names(recipe)
    _check_seed(recipe["seed"])
    _check_attributes(plan)
    n_times = _check_shape(recipe, plan["value_shape"])
    _check_components(recipe["components"], plan["value_shape"])
    _check_tables(plan["tables"])
    _check_times(plan, n_times)
    _check_transition(plan)


def check_mesh(parts: Mapping[str, Floats], n_lengths: int) -> None:
    """Check the numbers of the table ``mesh``, whose shapes `check_plan` has checked.

    ``n_lengths`` is the number of distinct step lengths, to which the part ``kinds`` refers.
    """
    times = parts["times"]
    if not (times[0] >= 0 and 0 < times[-1] < math.inf and (np.diff(times) >= 0).all()):
        raise ValueError("its times are not finite and increasing")
    if "lengths" in parts and not (np.isfinite(parts["lengths"]) & (parts["lengths"] > 0)).all():
        raise ValueError("its step lengths are not finite and positive")
    if "kinds" in parts:
        kinds, n_steps = parts["kinds"], len(times) - (times[0] == 0)
        if len(kinds) != n_steps or not 0 <= kinds.min() <= kinds.max() == n_lengths - 1:
            raise ValueError("its steps do not fit its step lengths")
    if "stamps" in parts and not (np.abs(parts["stamps"]) <= 2**32).all():
        raise ValueError("its dates are out of range")


def _check_names(recipe: Mapping[str, Any]) -> None:
    """Check the fields that become keys of the store, or NumPy types."""
    variables = recipe["variables"]
    for name in variables:
        _checks.one_of("a variable", name, schema.VARIABLES)
    if not variables or len(set(variables)) < len(variables):
        raise ValueError("its variables are missing or repeated")
    if "extreme" in recipe:
        _checks.one_of("extreme", recipe["extreme"], EXTREMES)
    if set(variables).intersection(EXTREMES) - {recipe.get("extreme")}:
        raise ValueError("it stores extremes that it does not draw")
    _checks.one_of("dtype", recipe["dtype"], ("float64", "float32"))


def _check_seed(seed: Any) -> None:
    if not (isinstance(seed, str) and seed.isascii() and seed.isdigit()):
        raise ValueError("its seed is not a string of digits")
    if len(seed) > _MAX_SEED_DIGITS:
        raise ValueError(
            f"the seed of a stored run may have {_MAX_SEED_DIGITS:,} digits at most, "
            f"but it has {len(seed):,}"
        )


def _check_attributes(plan: Mapping[str, Any]) -> None:
    """Check the fields that `describe` and the choice of variables read."""
    attributes = plan["attributes"]
    for name in "process", "seed", "method", "tlevy_dask_version":
        if not isinstance(attributes[name], str):
            raise TypeError(f"its attribute {name} is not a string")
    if not isinstance(plan["recipe"]["process"]["model"], str):
        raise TypeError("its process has no name")
    _whole_number("stream_version", attributes["stream_version"], math.inf)
    _checks.non_negative("tv_error", attributes["tv_error"])
    for name in "acceptances_per_path", "proposals_per_path":
        _checks.non_negative(name, plan[name])
    if not isinstance(plan["samplers"], list) or not plan["samplers"]:
        raise ValueError("it has no samplers")


def _check_shape(recipe: Mapping[str, Any], value_shape: Any) -> int:
    """Check the shape of the variables and of their chunks, and return the number of times."""
    if not isinstance(value_shape, list) or len(value_shape) > 1:
        raise ValueError("its values are neither numbers nor vectors")
    for dimension in value_shape:
        _whole_number("the dimension", dimension, MAX_DIMENSION)
    n_paths = _whole_number("n_paths", recipe["n_paths"], MAX_PATHS)
    count = recipe["n_steps"] if recipe["times"] is None else recipe["times"]["count"]
    n_times = _whole_number("the number of times", count, MAX_STEPS)
    chunk = (
        _whole_number("the paths in a chunk", recipe["chunks"]["path"], n_paths),
        _whole_number("the times in a chunk", recipe["chunks"]["time"], n_times),
    )
    check_chunks((*chunk, *value_shape), (n_paths, n_times, *value_shape))
    schema.check_blocks(chunk, (n_paths, n_times))
    return n_times


def _check_components(labels: Any, value_shape: list[int]) -> None:
    """Check that there is a label for each component, if any, and that an array can hold them."""
    if labels is None:
        return
    if not isinstance(labels, list) or [len(labels)] != value_shape:
        raise ValueError("it does not have one label for each component")
    if all(isinstance(label, str) for label in labels):
        longest = max(map(len, labels))
        if len(labels) * longest > _MAX_LABEL_CHARACTERS:
            raise ValueError(
                f"each of {len(labels):,} components of a stored run may have a label of "
                f"{_MAX_LABEL_CHARACTERS // len(labels):,} characters, but one has {longest:,}"
            )
    elif not all(type(label) in (int, float) and abs(label) < 2**63 for label in labels):
        raise TypeError("its labels are neither all strings nor all numbers")


def _check_tables(tables: Mapping[str, Any]) -> None:
    """Check that each table lists distinct parts, whose shapes are made of whole numbers."""
    for name, table in tables.items():
        _checks.one_of("a table", name, schema.TABLES)
        shapes = dict(table["parts"])
        if len(shapes) != len(table["parts"]) or not isinstance(table["sha256"], str):
            raise ValueError(f"its table {name} has a part twice, or no hash")
        for shape in shapes.values():
            _whole_number(f"the dimensions of a part of {name}", len(shape), _MAX_PART_DIMENSIONS)
            for length in shape:
                _whole_number(f"a length in the table {name}", length, _MAX_TABLE_SIZE)
        _whole_number(f"the size of {name}", sum(map(math.prod, shapes.values())), _MAX_TABLE_SIZE)


def _check_times(plan: Mapping[str, Any], n_times: int) -> None:
    """Check that the step lengths, and the parts of the table ``mesh``, fit ``n_times`` times."""
    recipe, lengths = plan["recipe"], plan["step_lengths"]
    if not isinstance(lengths, list) or not all(type(length) is float for length in lengths):
        raise TypeError("its step lengths are not numbers")
    for length in lengths:
        _checks.positive("a step length", length)
    if recipe["times"] is None:
        if len(lengths) != 1 or "time_unit" in recipe:
            raise ValueError("its even steps have dates, or not exactly one length")
        return
    shapes = dict(plan["tables"]["mesh"]["parts"])
    (n_lengths,) = shapes.get("lengths", [len(lengths)])
    _whole_number("the number of step lengths", n_lengths, n_times)
    expected = {"times": [[n_times]]}
    if n_lengths > 1:
        expected["kinds"] = [[n_times], [n_times - 1]]  # a first time of 0 ends no step
    if TimeConverter.of(recipe):  # the times were given as dates or durations
        _checks.one_of("the dtype of the times", recipe["times"]["dtype"], STAMP_TYPES)
        expected["stamps"] = [[2, n_times]]
    fits = all(shapes.get(part) in allowed for part, allowed in expected.items())
    if not fits or shapes.keys() - {"lengths", *expected}:
        raise ValueError(f"its table mesh does not fit its {n_times:,} times")


def _check_transition(plan: Mapping[str, Any]) -> None:
    """Check the recipe's entries for mean reversion, and that a random start has a sampler.

    The start is None if it is random, and its sampler is then the plan's "origin".
    """
    transition = transition_from_recipe(plan["recipe"], tuple(plan["value_shape"]))
    if transition.start is None and "origin" not in plan:
        raise ValueError("its start is neither a number nor drawn by a sampler")


def _whole_number(name: str, value: Any, most: float) -> int:
    """Return ``value`` if it is an int from 1 to ``most``."""
    if type(value) is not int or not 1 <= value <= most:
        raise ValueError(f"{name} must be a whole number from 1 to {most:,}, not {value!r:.40}")
    return value
