"""Everything that decides a simulation's numbers, and the NumPy blocks that follow from it."""

import hashlib
import json
import math
import sys
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask._version import __version__
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.piecewise.surface import PANEL
from tlevy_dask.processes import (
    Process,
    build_extreme_sampler,
    build_range_sampler,
    build_sampler,
    is_monotone,
    reversion_of,
    to_recipe,
)
from tlevy_dask.samplers.extremes import ExtremeSampler
from tlevy_dask.samplers.ranges.base import METHODS, Costs, RangeSampler
from tlevy_dask.samplers.state import to_state
from tlevy_dask.samplers.stream import STREAM_VERSION, Stream, resolve_seed
from tlevy_dask.simulation import sums
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.mesh import Mesh

# A range takes some 14 tables for each panel of a surface, and a mesh with no more keeps its own.
_OWN_GRIDS_A_PANEL, _SPARE_PANELS = 16, 2
_MOST_OWN_GRIDS = 1_000  # where a range cannot reach the tolerance; each takes some 100 kB
_ORIGIN_LABEL = 2**41  # of the child stream of random starts, past those of any sampler


@dataclass(frozen=True, eq=False)
class Plan:
    """A layout, a stream, and a sampler for each step length of the mesh or one for all of them."""

    layout: Layout
    samplers: tuple[Any, ...]
    stream: Stream
    attrs: dict[str, Any]
    client_version: str = __version__
    origin: Any = None  # the sampler of the values at time 0, if each path draws its own

    @cached_property
    def token(self) -> str:
        """A hash of all that the numbers depend on."""
        states = [to_state(sampler)[0] for sampler in self.samplers]  # arrays go by their hashes
        states += [to_state(self.origin)[0]] if self.origin else []
        return digest([self.layout.recipe, states, self.stream.digest.hex()])

    def __dask_tokenize__(self) -> str:
        return self.token

    def __repr__(self) -> str:
        return f"<Plan {self.token}>"

    @property
    def ranged(self) -> bool:
        """Whether one sampler serves all the lengths."""
        return isinstance(self.samplers[0], RangeSampler)

    @property
    def proposes(self) -> bool:
        """Whether any step is drawn by rejection."""
        return "rejection" in self.attrs["method"]

    def draw(self, paths: range, columns: range) -> sums.Block:
        """The draws of a block of steps, with all that is drawn beside them."""
        check_version(self.client_version)
        zeros = self.layout.mesh.zeros
        steps = range(max(columns.start - zeros, 0), columns.stop - zeros)
        innovations, proposals, overshoots, *_ = self._of_steps(paths, steps)

        def from_time_0(part: Any) -> Any:
            whole = part is None or len(steps) == len(columns)
            return (
                part
                if whole
                else np.concatenate([np.zeros((len(part), 1, *part.shape[2:])), part], 1)
            )

        origins = None if columns.start else self._origins(paths)
        drawn = from_time_0(innovations), proposals, from_time_0(overshoots)
        return sums.Block(*drawn, self.layout.decays(columns), origins)

    def _origins(self, paths: range) -> Floats | None:
        if self.origin is None:
            return np.full(len(paths), self.layout.start) if self.layout.start else None
        out, stream = np.empty((len(paths), 1)), self.stream.child(_ORIGIN_LABEL)
        self.origin.fill(out, np.zeros(len(paths), np.int64), stream, paths.start, 0)
        return out[:, 0]

    def _of_steps(self, paths: range, steps: range) -> sums.Block:
        mesh, first = self.layout.mesh, self.samplers[0]
        out = np.empty((len(paths), len(steps), *self.layout.shape))
        proposals = np.zeros(len(paths), np.int64)
        task = proposals, self.stream, paths.start
        if isinstance(first, ExtremeSampler):
            overshoots = first.fill_block_with_overshoots(
                out, *task, steps.start, mesh.lengths_of(steps)
            )
            return sums.Block(out, proposals, overshoots)
        if self.ranged:
            first.fill_block(out, *task, steps.start, mesh.lengths_of(steps))
        elif mesh.kinds is None:
            first.fill(out, *task, steps.start)
        else:
            for kind, places in _groups(mesh.kinds[steps.start : steps.stop]):
                part = np.empty((len(paths), len(places), *self.layout.shape))
                self.samplers[kind].fill(part, *task, places + steps.start)
                out[:, places] = part
        return sums.Block(out, proposals)

    def whole(self, paths: range) -> tuple[np.ndarray, ...]:
        """The values of whole paths, and their extremes if there are any, in the layout's dtype."""
        layout = self.layout
        block = self.draw(paths, range(layout.mesh.size))
        extremes = (sums.variable(block, layout.extreme, layout.dtype),) if layout.extreme else ()
        return sums.variable(block, "value", layout.dtype, consume=True), *extremes


def _groups(kinds: Ints) -> list[tuple[int, Ints]]:
    """Each of the kinds that there are, and its places."""
    order = np.argsort(kinds, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)
    return [(int(kinds[group[0]]), group) for group in groups if group.size]


def costs_of(samplers: tuple[Any, ...], mesh: Mesh) -> Costs:
    """What a step of each of the mesh's lengths takes."""
    if isinstance(samplers[0], RangeSampler):
        return samplers[0].costs(mesh.lengths)
    rows = [(METHODS.index(s.method), s.acceptances, s.expected_proposals) for s in samplers]
    return Costs(*map(np.array, zip(*rows, strict=True)))


def _samplers(process: Process, layout: Layout, method: str, tol: float | None) -> tuple[Any, ...]:
    lengths = layout.mesh.lengths
    ends = float(lengths.min()), float(lengths.max())
    if layout.extreme and not is_monotone(process):
        return (build_extreme_sampler(process, *ends, method, tol),)
    if len(lengths) > _OWN_GRIDS_A_PANEL * (_SPARE_PANELS + math.log(ends[1] / ends[0], PANEL)):
        try:
            return (build_range_sampler(process, *ends, method, tol),)
        except AccuracyError:
            if len(lengths) > _MOST_OWN_GRIDS:
                if method != "auto":
                    raise
                return (build_range_sampler(process, *ends, "inversion", tol),)
    return tuple(build_sampler(process, length, method, tol) for length in lengths)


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
    mesh, samplers = layout.mesh, _samplers(process, layout, method, tol)
    bias = samplers[0].bias if isinstance(samplers[0], ExtremeSampler) else 0.0
    origin = None
    if (reversion := reversion_of(process)) and isinstance(reversion.start, Process):
        origin = build_sampler(reversion.start, 1.0, method, tol)
    attrs = {
        # A string, since netCDF has no nested attributes.
        "process": json.dumps(to_recipe(process), allow_nan=False),
        "seed": seed_text(seed),
        "method": "+".join(METHODS[k] for k in np.unique(costs_of(samplers, mesh).methods)),
        "tv_error": float(max(sampler.tv_error for sampler in (*samplers, origin) if sampler)),
        "stream_version": STREAM_VERSION,
        "tlevy_dask_version": __version__,
        **({} if mesh.dt is None else {"dt": mesh.dt}),
        **mesh.attrs,
        **({"extreme": layout.extreme, "extreme_bias": bias} if layout.extreme else {}),
    }
    return Plan(layout, samplers, Stream.from_seed(seed), attrs, origin=origin)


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
