"""Everything that decides a simulation's numbers, and the NumPy blocks that follow from it."""

import hashlib
import json
import sys
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask._version import __version__
from tlevy_dask.processes import Process, build_sampler, to_recipe
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.state import to_state
from tlevy_dask.samplers.stream import STREAM_VERSION, Stream, resolve_seed
from tlevy_dask.simulation import sums
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.mesh import Mesh, too_many_lengths

MAX_GRIDS = 1_000  # a grid takes a good part of a second to build, and some 100 kB


@dataclass(frozen=True, eq=False)
class Plan:
    """A layout, with a sampler for each step length of its mesh, and a stream."""

    layout: Layout
    samplers: tuple[Sampler, ...]
    stream: Stream
    attrs: dict[str, Any]
    client_version: str = __version__

    @cached_property
    def token(self) -> str:
        """A hash of all that the numbers depend on."""
        states = [to_state(sampler)[0] for sampler in self.samplers]  # arrays go by their hashes
        return digest([self.layout.recipe, states, self.stream.digest.hex()])

    def __dask_tokenize__(self) -> str:
        return self.token

    def __repr__(self) -> str:
        return f"<Plan {self.token}>"

    @property
    def proposes(self) -> bool:
        """Whether any step is drawn by rejection."""
        return any(sampler.method == "rejection" for sampler in self.samplers)

    def increments(self, paths: range, columns: range) -> tuple[Floats, Ints]:
        """A block of float64 increments, and the proposals that each of its paths took."""
        check_version(self.client_version)
        mesh = self.layout.mesh
        out = np.empty((len(paths), len(columns), *self.layout.shape))
        proposals = np.zeros(len(paths), np.int64)
        steps = range(max(columns.start - mesh.zeros, 0), columns.stop - mesh.zeros)
        zeros = len(columns) - len(steps)
        if mesh.kinds is None and not zeros:
            self.samplers[0].fill(out, proposals, self.stream, paths.start, steps.start)
            return out, proposals
        out[:, :zeros] = 0.0
        for kind, places, count, part_steps in _groups(mesh, steps):
            part = np.empty((len(paths), count, *self.layout.shape))
            self.samplers[kind].fill(part, proposals, self.stream, paths.start, part_steps)
            out[:, zeros:][:, places] = part
        return out, proposals

    def values(self, paths: range) -> np.ndarray:
        """Whole paths, in the layout's dtype."""
        increments, _ = self.increments(paths, range(self.layout.mesh.size))
        return sums.running_sum(increments, self.layout.dtype, consume=True)


def _groups(mesh: Mesh, steps: range) -> list[tuple[int, slice | Ints, int, int | Ints]]:
    """For each length among ``steps``: its kind, its places and their number, and its steps."""
    if not steps:
        return []
    if mesh.kinds is None:
        return [(0, slice(None), len(steps), steps.start)]
    kinds = mesh.kinds[steps.start : steps.stop]
    order = np.argsort(kinds, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)
    return [(int(kinds[group[0]]), group, len(group), group + steps.start) for group in groups]


def make_plan(
    process: Process,
    layout: Layout,
    *,
    seed: Any = None,
    method: str = "auto",
    tol: float | None = None,
) -> Plan:
    """Build and check the grids. A ``seed`` of None draws entropy."""
    seed = resolve_seed(seed)
    mesh = layout.mesh
    samplers = []
    for length in mesh.lengths:
        samplers.append(build_sampler(process, length, method, tol))
        if samplers[-1].tv_error and len(mesh.lengths) > MAX_GRIDS:
            raise too_many_lengths(f"{len(mesh.lengths):,}", MAX_GRIDS)
    attrs = {
        # A string, since netCDF has no nested attributes.
        "process": json.dumps(to_recipe(process), allow_nan=False),
        "seed": seed_text(seed),
        "method": "+".join(sorted({sampler.method for sampler in samplers})),
        "tv_error": float(max(sampler.tv_error for sampler in samplers)),
        "stream_version": STREAM_VERSION,
        "tlevy_dask_version": __version__,
        **({} if mesh.dt is None else {"dt": mesh.dt}),
    }
    return Plan(layout, tuple(samplers), Stream.from_seed(seed), attrs)


def seed_text(seed: int) -> str:
    """The digits of a seed; ``str`` refuses more than 4,300."""
    return format(Decimal(seed), "f")


def seed_from_text(text: str) -> int:
    """The seed that `seed_text` wrote."""
    return int(Decimal(text))


def digest(document: Any) -> str:
    """128 bits of the SHA-256 of a JSON document."""
    text = json.dumps(document, sort_keys=True, allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def check_version(client_version: str) -> None:
    """Refuse to work for a client with another release, whose numbers might differ."""
    if client_version != __version__:
        raise RuntimeError(
            f"A worker ({sys.executable}) has tlevy_dask {__version__}, but the client has "
            f"{client_version}. Install the same version on every machine."
        )
