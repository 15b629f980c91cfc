"""Samplers as strict JSON and arrays, so that a store never holds a pickle.

A state is a list of nodes, ``{"kind": name, field: value, ...}``, of which the last is the sampler.
A value is a number, a list of values, ``{"array": name}``, or ``{"node": i}`` for an earlier node.
What several samplers share is listed once.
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
from tlevy_dask.samplers.base import Sampler, Stored
from tlevy_dask.samplers.decayed import DecayedDriftRange, DecayedJumpsRange
from tlevy_dask.samplers.extremes import BridgeSampler, StickSampler
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianSampler
from tlevy_dask.samplers.isotropic import RadialRejectionSampler, SphericalSampler
from tlevy_dask.samplers.linear import LinearSampler
from tlevy_dask.samplers.mixture import NormalMixtureSampler
from tlevy_dask.samplers.normal import NormalSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.ranges.composite import (
    LinearRange,
    NormalMixtureRange,
    SphericalRange,
    SplitRange,
)
from tlevy_dask.samplers.ranges.direct import (
    GammaRange,
    InverseGaussianRange,
    NormalRange,
    StableRange,
)
from tlevy_dask.samplers.ranges.jumps import JumpsRange, JumpsSampler
from tlevy_dask.samplers.ranges.quantile import QuantileRange
from tlevy_dask.samplers.ranges.rejection import RejectionRange, TiltedRange
from tlevy_dask.samplers.rejection import RejectionSampler, TiltedSampler
from tlevy_dask.samplers.stable import StableSampler

# These names, and the fields of these classes, are a part of the store's format.
LENGTH_KINDS: dict[str, type] = {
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
    "bridge": BridgeSampler,
    "sticks": StickSampler,
}
DECAY_KINDS = {
    "decayed_jumps": JumpsSampler,  # also of jumps that do not decay
    "decayed_jumps_range": DecayedJumpsRange,
    "decayed_drift_range": DecayedDriftRange,
}
KINDS = LENGTH_KINDS | RANGE_KINDS | DECAY_KINDS
_NAMES = {kind: name for name, kind in KINDS.items()}
_LIBRARY_ERROR = 1e-12  # two machines' maths libraries agree far better than this
_SIGNS_OF_DAMAGE = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
    RecursionError,
)
# Real samplers nest three or four deep. Each level can multiply the work of one increment.
_MAX_DEPTH = 12


def to_state(sampler: Stored) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return strict JSON, and the float64 arrays that it names, none empty or 0-dimensional."""
    nodes: dict[str, int] = {}
    arrays: dict[str, Floats] = {}
    seen: dict[int, Any] = {}

    def encode(value: Any) -> Any:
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
        if type(value) not in _NAMES:
            raise TypeError(f"A {type(value).__name__} cannot be stored.")
        if id(value) not in seen:
            fields = {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
            text = json.dumps({"kind": _NAMES[type(value)], **fields}, allow_nan=False)
            seen[id(value)] = nodes.setdefault(text, len(nodes))
        return {"node": seen[id(value)]}

    encode(sampler)
    return {"nodes": [json.loads(text) for text in nodes]}, arrays


def from_state(state: Mapping[str, Any], arrays: Mapping[str, Any]) -> Any:
    """Rebuild the sampler that `to_state` described, or raise ValueError."""
    built: list[Any] = []
    depths: list[int] = []

    def decode(value: Any) -> Any:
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
            built.append(_build(KINDS[node["kind"]], fields))
        if not isinstance(built[-1], Stored):
            raise TypeError("its last node is not a sampler")
    except _SIGNS_OF_DAMAGE as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(f"The stored sampler is damaged: {reason}") from error
    return built[-1]


def _build(kind: type, fields: dict[str, Any]) -> Any:
    """Make a node. Its derived fields keep their stored bits, if they agree with this machine's."""
    derived = {f.name: fields.pop(f.name) for f in dataclasses.fields(kind) if not f.init}
    node = kind(**fields)
    for name, stored in derived.items():
        if not _agree(stored, getattr(node, name)):
            raise ValueError(f"{name}={stored!r} does not follow from {fields}.")
        object.__setattr__(node, name, stored)
    return node


def _agree(stored: Any, fresh: Any) -> bool:
    if type(stored) is not type(fresh):
        return False
    if isinstance(fresh, Sampler):
        return _agree(*(tuple(sampler.__getstate__().values()) for sampler in (stored, fresh)))
    if isinstance(fresh, tuple):
        return len(stored) == len(fresh) and all(map(_agree, stored, fresh))
    return math.isclose(stored, fresh, rel_tol=_LIBRARY_ERROR)
