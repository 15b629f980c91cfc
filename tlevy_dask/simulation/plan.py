"""Build the samplers of a run, and record how its numbers are made.

`make_plan` is the slow part of a call: it builds and checks the grids, on the client. The `Plan`
that it returns holds everything that decides the numbers, so a worker or a store needs nothing
else.

A grid is a table from which a sampler draws steps of one length. The mesh is the run's times, and
``mesh.lengths`` holds its distinct step lengths. ``tol`` bounds the total-variation error of one
increment.
"""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask._version import __version__
from tlevy_dask.piecewise.surface import PANEL_RATIO
from tlevy_dask.processes import (
    Candidate,
    OnFailure,
    build_extreme_sampler,
    build_range_sampler,
    build_sampler,
    first_accurate,
    is_monotone,
    to_recipe,
)
from tlevy_dask.samplers.sampler import DRAW_METHODS, Sampler
from tlevy_dask.samplers.state import to_state
from tlevy_dask.samplers.stream import STREAM_VERSION, Stream
from tlevy_dask.simulation.arguments import RunArguments
from tlevy_dask.simulation.noise import SamplerNoise
from tlevy_dask.simulation.paths import PathGenerator

# A sampler for a range of lengths interpolates between tables: some 14 for each panel, which is a
# factor PANEL_RATIO in length. A mesh with fewer distinct lengths gets a grid for each.
_GRIDS_PER_PANEL, _SPARE_PANELS = 16, 2
_MOST_OWN_GRIDS = 1_000  # where a range cannot reach the tolerance; each takes some 100 kB


@dataclass(frozen=True, eq=False)
class Plan(PathGenerator):
    """A generator of paths that can be hashed and stored, with the attributes of its dataset."""

    source: SamplerNoise
    attrs: dict[str, Any]

    @cached_property
    def token(self) -> str:
        """A hash of all that the numbers depend on, which names the keys of a Dask graph."""
        # A sampler's state names its arrays by their hashes.
        states = [to_state(sampler)[0] for sampler in self.source.all_samplers]
        recipe = self.layout.recipe | self.transition.recipe
        return digest([recipe, states, self.source.stream.digest.hex()])

    def __dask_tokenize__(self) -> str:
        return self.token

    def __repr__(self) -> str:
        return f"<Plan {self.token}>"

    @property
    def uses_rejection(self) -> bool:
        """Whether any step is drawn by rejection, so that there are proposals to count."""
        return "rejection" in self.attrs["method"]


def make_plan(arguments: RunArguments) -> Plan:
    """Build and check the samplers that the arguments call for."""
    layout, transition = arguments.layout, arguments.transition
    samplers = first_accurate(_candidates(arguments))
    # A random value at time 0 is drawn as the value at time 1 of the process ``law``.
    initial_sampler = None
    if (law := transition.initial_law(arguments.process)) is not None:
        initial_sampler = build_sampler(law, 1.0, arguments.method, arguments.tol)
    source = SamplerNoise(samplers, layout.mesh, Stream.from_seed(arguments.seed), initial_sampler)
    return Plan(layout, source, transition, _attributes(arguments, source))


def _candidates(arguments: RunArguments) -> Iterator[Candidate[tuple[Sampler, ...]]]:
    """Yield the ways to cover the mesh: with one sampler, or with one for each step length.

    `first_accurate` builds them in order. It goes on after a candidate that misses the tolerance
    only if that one is marked ``TRY_NEXT``. Extremes need one sampler, unless the path is monotone
    and so has them at the ends of its steps. Otherwise one sampler is tried if it is estimated to
    take fewer tables. If it cannot reach the tolerance, each length gets its own after all; where
    those would be too many, "auto" still tries inversion.
    """
    process, method, tol = arguments.process, arguments.method, arguments.tol
    lengths = arguments.layout.mesh.lengths
    shortest, longest = float(lengths.min()), float(lengths.max())

    def with_extremes() -> tuple[Sampler, ...]:
        return (build_extreme_sampler(process, shortest, longest, method, tol),)

    def one_for_all(method: str = method) -> tuple[Sampler, ...]:
        return (build_range_sampler(process, shortest, longest, method, tol),)

    def one_for_each() -> tuple[Sampler, ...]:
        return tuple(build_sampler(process, length, method, tol) for length in lengths)

    if arguments.layout.extreme and not is_monotone(process):
        yield Candidate("steps with their extremes", with_extremes)
        return
    n_panels = _SPARE_PANELS + math.log(longest / shortest, PANEL_RATIO)
    prefers_range = len(lengths) > _GRIDS_PER_PANEL * n_panels
    if prefers_range:
        yield Candidate("one sampler for the range", one_for_all, OnFailure.TRY_NEXT)
    if not prefers_range or len(lengths) <= _MOST_OWN_GRIDS:
        yield Candidate("a sampler for each length", one_for_each)
    elif method == "auto":
        yield Candidate("inversion over the range", lambda: one_for_all("inversion"))


def _attributes(arguments: RunArguments, source: SamplerNoise) -> dict[str, Any]:
    """Return the attributes of the dataset, which tell its reader how it was drawn.

    ``source.costs().methods`` has the number of the method for each step length, and ``mesh.attrs``
    say how dates convert to times. ``extreme_bias`` bounds the mean error of a step's extreme,
    relative to the scale of the step. A run with extremes has several samplers only if its paths
    are monotone, and then each has a bias of 0, so the first speaks for all.
    """
    mesh, extreme = arguments.layout.mesh, arguments.layout.extreme
    return {
        # A string, since netCDF has no nested attributes.
        "process": json.dumps(to_recipe(arguments.process), allow_nan=False),
        "seed": seed_text(arguments.seed),
        "method": "+".join(DRAW_METHODS[k] for k in np.unique(source.costs().methods)),
        "tv_error": float(max(sampler.tv_error for sampler in source.all_samplers)),
        "stream_version": STREAM_VERSION,
        "tlevy_dask_version": __version__,
        **({} if mesh.dt is None else {"dt": mesh.dt}),
        **mesh.attrs,
        **({"extreme": extreme, "extreme_bias": source.samplers[0].bias} if extreme else {}),
    }


def seed_text(seed: int) -> str:
    """Return the digits of a seed. ``str`` would refuse more than 4,300 of them."""
    return format(Decimal(seed), "f")


def seed_from_text(text: str) -> int:
    """Return the seed that `seed_text` wrote."""
    return int(Decimal(text))


def digest(document: Any) -> str:
    """Return the first 128 bits of the SHA-256 of a JSON document, in hexadecimal."""
    text = json.dumps(document, sort_keys=True, allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:32]
