"""Converts samplers to and from strict JSON and arrays, so that a store never holds a pickle.

A *state* is a list of nodes ``{"kind": name, field: value, ...}``, one for each sampler or table,
and the last node is the whole sampler. A value is a number, a list of values, ``{"array": name}``,
or ``{"node": i}`` for an earlier node. Equal nodes and equal arrays are listed once.

`storage` saves and loads states, and `simulation` hashes them to identify a run. Loading constructs
only the classes in `KINDS`, and each sampler checks its own fields.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.grids import QuantileGrid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.surface import Surface
from tlevy_dask.samplers.decayed_drift import DecayedDriftRange
from tlevy_dask.samplers.extremes import BrownianExtremeSampler, StickBreakingSampler
from tlevy_dask.samplers.gamma import GammaRange, GammaSampler
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianRange, InverseGaussianSampler
from tlevy_dask.samplers.jumps import DecayedJumpsRange, JumpsRange, JumpsSampler
from tlevy_dask.samplers.linear import LinearRange, LinearSampler
from tlevy_dask.samplers.mixture import NormalMixtureRange, NormalMixtureSampler
from tlevy_dask.samplers.normal import NormalRange, NormalSampler
from tlevy_dask.samplers.quantile import QuantileRange, QuantileSampler
from tlevy_dask.samplers.rejection import RadialRejectionSampler, RejectionRange, RejectionSampler
from tlevy_dask.samplers.sampler import Sampler
from tlevy_dask.samplers.spherical import SphericalRange, SphericalSampler
from tlevy_dask.samplers.split import SplitRange
from tlevy_dask.samplers.stable import StableRange, StableSampler
from tlevy_dask.samplers.tilted import TiltedRange, TiltedSampler

# The store's format includes these names, and the names of the fields of these classes.
FIXED_STEP_KINDS: dict[str, type] = {
    "grid": Grid,
    "quantile_grid": QuantileGrid,
    "stable": StableSampler,
    "normal": NormalSampler,
    "gamma": GammaSampler,
    "inverse_gaussian": InverseGaussianSampler,
    "inversion": QuantileSampler,
    "rejection": RejectionSampler,
    "tilted": TiltedSampler,
    "radial_rejection": RadialRejectionSampler,
    "spherical": SphericalSampler,
    "linear": LinearSampler,
    "normal_mixture": NormalMixtureSampler,
}
RANGE_KINDS: dict[str, type] = {
    "surface": Surface,
    "normal_range": NormalRange,
    "stable_range": StableRange,
    "gamma_range": GammaRange,
    "inverse_gaussian_range": InverseGaussianRange,
    "inversion_range": QuantileRange,
    "rejection_range": RejectionRange,
    "tilted_range": TiltedRange,
    "spherical_range": SphericalRange,
    "linear_range": LinearRange,
    "normal_mixture_range": NormalMixtureRange,
    "jumps_range": JumpsRange,
    "split_range": SplitRange,
    "bridge": BrownianExtremeSampler,
    "sticks": StickBreakingSampler,
}
DECAY_KINDS: dict[str, type] = {
    "decayed_jumps": JumpsSampler,  # this name also serves for jumps that do not decay
    "decayed_jumps_range": DecayedJumpsRange,
    "decayed_drift_range": DecayedDriftRange,
}
KINDS = FIXED_STEP_KINDS | RANGE_KINDS | DECAY_KINDS
_KIND_NAMES = {kind: name for name, kind in KINDS.items()}
_MATHS_LIBRARY_RTOL = 1e-12  # two machines' maths libraries agree far better than this
# What decoding a malformed state, or constructing a sampler from wrong fields, may raise.
_DECODING_ERRORS = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
    RecursionError,
)
# Real samplers nest three or four deep. Each level can multiply the work of one increment.
_MAX_DEPTH = 12


def to_state(sampler: Sampler) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return the state of ``sampler``, and the float64 arrays that the state names.

    An array is named by a hash of its contents. Empty and 0-dimensional arrays go into the JSON.
    """
    nodes: dict[str, int] = {}  # the index of each distinct node, by its JSON text
    arrays: dict[str, Floats] = {}
    seen: dict[int, int] = {}  # the index of the node of each object, by the object's id

    def encode(value: Any) -> Any:
        """Return the JSON for a value, after recording the nodes and arrays that it refers to."""
        if isinstance(value, tuple):
            return [encode(item) for item in value]
        if isinstance(value, np.ndarray) and value.ndim and value.size:
            array = np.ascontiguousarray(value, "<f8")
            name = hashlib.sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()[:16]
            arrays[name] = array
            return {"array": name}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, int | float):
            return value
        if type(value) not in _KIND_NAMES:
            raise TypeError(f"A {type(value).__name__} cannot be stored.")
        if id(value) not in seen:
            fields = {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
            text = json.dumps({"kind": _KIND_NAMES[type(value)], **fields}, allow_nan=False)
            seen[id(value)] = nodes.setdefault(text, len(nodes))
        return {"node": seen[id(value)]}

    encode(sampler)
    return {"nodes": [json.loads(text) for text in nodes]}, arrays


def from_state(state: Mapping[str, Any], arrays: Mapping[str, Any]) -> Any:
    """Rebuild the sampler that `to_state` described, or raise ValueError."""
    built: list[Any] = []
    depths: list[int] = []  # for each node, the length of its longest chain of references

    def decode(value: Any) -> Any:
        """Return the value of a field of the current node, and update the depth of that node."""
        if isinstance(value, list):
            return tuple(decode(item) for item in value)
        if not isinstance(value, Mapping):
            return value
        if "array" in value:
            return np.array(arrays[value["array"]], np.float64)
        if value["node"] not in range(len(built)):
            raise ValueError(f"{value} is not an earlier node.")
        depths[-1] = max(depths[-1], depths[value["node"]] + 1)
        if depths[-1] > _MAX_DEPTH:
            raise ValueError(f"its nodes are nested more than {_MAX_DEPTH} deep.")
        return built[value["node"]]

    try:
        for node in state["nodes"]:
            depths.append(0)
            fields = {name: decode(value) for name, value in node.items() if name != "kind"}
            built.append(_construct(KINDS[node["kind"]], fields))
        if not isinstance(built[-1], Sampler):
            raise TypeError("its last node is not a sampler")
    except _DECODING_ERRORS as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(f"The stored sampler is damaged: {reason}") from error
    return built[-1]


def _construct(kind: type, fields: dict[str, Any]) -> Any:
    """Construct an instance of the dataclass ``kind`` from its stored ``fields``.

    Some fields are not arguments, but are derived by the constructor with the system's maths
    library, whose last bits differ between machines. The stored values of those fields replace the
    new ones, so that a resumed run draws the same bits. A difference beyond rounding means that the
    store is damaged, and raises ValueError.
    """
    derived = {f.name: fields.pop(f.name) for f in dataclasses.fields(kind) if not f.init}
    node = kind(**fields)
    for name, stored in derived.items():
        if not _nearly_equal(stored, getattr(node, name)):
            raise ValueError(f"{name}={stored!r} does not follow from {fields}.")
        object.__setattr__(node, name, stored)
    return node


def _nearly_equal(stored: Any, fresh: Any) -> bool:
    """Whether a ``stored`` field equals the one that was just derived, to within rounding.

    A field is a float, a tuple or a sampler. Tuples and samplers are compared entry by entry.
    """
    if type(stored) is not type(fresh):
        return False
    if isinstance(fresh, Sampler):  # whose __getstate__ is the dictionary of its fields
        stored, fresh = tuple(stored.__getstate__().values()), tuple(fresh.__getstate__().values())
    if isinstance(fresh, tuple):
        return len(stored) == len(fresh) and all(map(_nearly_equal, stored, fresh))
    return math.isclose(stored, fresh, rel_tol=_MATHS_LIBRARY_RTOL)
