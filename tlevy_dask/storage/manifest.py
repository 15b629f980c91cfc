"""A run's own account of itself: all that is needed to open it, and to draw any chunk again."""

import contextlib
import hashlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.samplers.state import from_state, to_state
from tlevy_dask.samplers.stream import STREAM_VERSION, Stream
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.noise import SamplerNoise
from tlevy_dask.simulation.plan import Plan, digest, seed_from_text
from tlevy_dask.simulation.time.conversion import TimeConverter
from tlevy_dask.simulation.time.mesh import Mesh
from tlevy_dask.simulation.transitions import Transition, transition_from_recipe
from tlevy_dask.storage import claim, schema
from tlevy_dask.storage.arrays import METADATA, Array, Files, Index, group, parsed
from tlevy_dask.storage.claim import beyond_repair
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.validation import SIGNS_OF_DAMAGE, check_mesh, check_plan

PLAN = f"{schema.PLAN}/{METADATA}"
_HALF = 2**32  # a table holds floats, so a stamp of 64 bits goes there in two halves


@dataclass(eq=False)
class StoredRun:
    """A store and its plan. ``run_id`` is the hash of ``document``, and so of every chunk."""

    location: Location
    format_version: int
    run_id: str
    document: dict[str, Any]
    tables: dict[str, Floats]  # those that have been read so far
    checked: float = -math.inf  # when the claim last named this run

    def __dask_tokenize__(self) -> str:
        return digest([self.location.name, self.run_id])

    def __repr__(self) -> str:
        return f"<run {self.run_id} in {self.location}>"

    @property
    def recipe(self) -> dict[str, Any]:
        return self.document["recipe"]

    @property
    def attrs(self) -> dict[str, Any]:
        return self.document["attributes"]

    @cached_property
    def layout(self) -> Layout:
        recipe, lengths = self.recipe, np.array(self.document["step_lengths"], float)
        if recipe["times"] is None:
            mesh = Mesh(recipe["n_steps"], lengths)
        else:
            parts = self._parts("mesh")
            with _reported_as_damage(self.location):
                check_mesh(parts, len(parts.get("lengths", lengths)))
            mesh = _listed_mesh(recipe, lengths, parts)
        shape, labels = tuple(self.document["value_shape"]), recipe["components"]
        chunk = recipe["chunks"]["path"], recipe["chunks"]["time"]
        labels, extreme = labels and tuple(labels), recipe.get("extreme")
        return Layout(recipe["n_paths"], mesh, shape, recipe["dtype"], labels, *chunk, extreme)

    @cached_property
    def transition(self) -> Transition:
        return transition_from_recipe(self.recipe, tuple(self.document["value_shape"]))

    @cached_property
    def arrays(self) -> dict[str, Array]:
        return schema.drawn_arrays(self.layout, self.transition, self.recipe["variables"])

    @cached_property
    def all_arrays(self) -> dict[str, Array]:
        """Every array of the run by its path: those that tasks fill, coordinates and tables."""
        coordinates = [array for array, _ in schema.label_arrays(self.layout)]
        tables = map(self._table_array, self.document["tables"])
        return self.arrays | {array.path: array for array in (*coordinates, *tables)}

    @property
    def chunks_total(self) -> int:
        return sum(math.prod(array.counts) for array in self.arrays.values())

    @cached_property
    def plan(self) -> Plan:
        """The stored samplers, never new ones."""
        self.check_stream()
        grids = self._parts("grids")
        samplers = tuple(from_state(state, grids) for state in self.document["samplers"])
        stream = Stream.from_seed(seed_from_text(self.recipe["seed"]))
        is_start_random = self.transition.start is None
        initial_sampler = from_state(self.document["origin"], grids) if is_start_random else None
        source = SamplerNoise(samplers, self.layout.mesh, stream, initial_sampler)
        if not source.fits(self.layout.shape):
            raise beyond_repair(self.location, "its samplers do not fit its arrays")
        return Plan(self.layout, source, self.transition, self.attrs)

    def check_stream(self) -> None:
        """Refuse to add to a run that was begun with other random numbers."""
        if (stored := self.attrs["stream_version"]) != STREAM_VERSION:
            raise ValueError(
                f"{self.location} was drawn with stream_version {stored}, but this release has "
                f"stream_version {STREAM_VERSION}, which gives other numbers. Install tlevy_dask "
                f"{self.attrs['tlevy_dask_version']} to go on with it; open_run still reads it."
            )

    def check_unchanged(self) -> None:
        """Refuse to go on if the store has been removed, or given to another run."""
        began = time.monotonic()
        claim.check_claim(self.location, self.run_id)
        self.checked = began

    def check_arrays_unchanged(self) -> None:
        """Refuse a run whose variables or coordinates another program has resized or replaced.

        Reading such a store by its plan would hide the user's data, and repairing or overwriting
        it would destroy them.
        """
        for name, array in self.all_arrays.items():
            if name.startswith(f"{schema.PRIVATE}/"):
                continue
            content = None
            with contextlib.suppress(PermissionError):  # S3's answer for a key that is missing
                content = self.location.read(f"{name}/{METADATA}")
            if not (found := parsed(content, ["array"])):
                continue  # it is missing or damaged, which `verify` reports and mends
            if len(found["shape"]) != len(array.shape):
                raise beyond_repair(self.location, f"its array {name!r} has other dimensions")
            if difference := array.difference_from(found):
                raise ValueError(
                    f"{self.location} has been changed by another program, as "
                    f"to_zarr(append_dim=...) does: its array {name!r} {difference}. Nothing was "
                    "removed. Read it with xarray.open_zarr, and choose another store for a new "
                    f"run. To give up the change, delete the {METADATA} of each changed array and "
                    f"run `{self.location.command('verify')} --repair`."
                )

    def can_be_listed(self) -> bool:
        """Whether a listing shows the plan with its size, as that of a web server does not."""
        try:
            return bool(dict(self.location.files(schema.PLAN)).get(PLAN))
        except OSError:
            return False

    def read(self, name: str, index: Index) -> np.ndarray | None:
        """The numbers of a chunk, or None unless it is there at its full size."""
        array = self.arrays[name]
        content = self.location.read(array.key(index))
        if content is None or len(content) != array.chunk_bytes:
            return None
        if (block := array.decode(content, index)) is None:
            raise self.needs_repair(array.key(index), "damaged")
        return block

    def read_present(self, name: str, index: Index) -> np.ndarray:
        """The numbers of a chunk that should be there."""
        if (block := self.read(name, index)) is None:
            raise self.needs_repair(self.arrays[name].key(index), "missing or cut short")
        return block

    @contextlib.contextmanager
    def writing(self) -> Iterator[Callable[[str, Index, np.ndarray], None]]:
        """Yield a function that writes a chunk. None stays if the store has changed hands."""
        keys = []

        def write(name: str, index: Index, block: np.ndarray) -> None:
            array = self.arrays[name]
            keys.append(key := array.key(index))
            self.location.write(key, *array.encode(block))

        if time.monotonic() - self.checked > claim.TRUSTED:
            self.check_unchanged()
        try:
            yield write
        finally:
            try:
                self.check_unchanged()
            except (ValueError, FileNotFoundError):
                # A slow upload may have landed in the next run, and would pass for a chunk of it.
                self.location.map(self.location.remove, keys)
                raise

    def needs_repair(self, key: str, fault: str) -> ValueError:
        return ValueError(
            f"The chunk {key} of {self.location} is {fault}. "
            f"To draw it again: {self.location.command('verify')} --repair"
        )

    def fixed_files(self, added: Files | None = None) -> Files:
        """Every file that tasks do not write, but for the claim.

        ``added`` has the metadata of the user's own arrays, by their names.
        """
        files = {PLAN: group(self.document)}
        for array, values in schema.label_arrays(self.layout):
            files |= array.files(values)
        for name in self.document["tables"]:
            table = self._table(name)
            files |= self._table_array(name).files(np.stack([table, table]))
        for array in self.arrays.values():
            files |= array.files()
        shown = {name: f"{name}/{METADATA}" for name in (*schema.VARIABLES, *schema.COORDINATES)}
        members = {name: files[key] for name, key in shown.items() if key in files}
        return files | {METADATA: group(self.attrs, (added or {}) | members)}

    def _table_array(self, name: str) -> Array:
        parts = self.document["tables"][name]["parts"]
        return schema.table_array(name, sum(math.prod(shape) for _, shape in parts))

    def _table(self, name: str) -> Floats:
        if name in self.tables:
            return self.tables[name]
        array = self._table_array(name)
        for copy in range(array.shape[0]):
            content = self.location.read(array.key((copy,)))
            is_whole = content is not None and len(content) == array.chunk_bytes
            block = array.decode(content, (copy,)) if content is not None and is_whole else None
            if block is not None and _sha256(block) == self.document["tables"][name]["sha256"]:
                return self.tables.setdefault(name, block[0])
        raise beyond_repair(self.location, f"both copies of {array.path} are damaged")

    def _parts(self, name: str) -> dict[str, Floats]:
        if name not in self.document["tables"]:
            return {}
        parts = self.document["tables"][name]["parts"]
        pieces = np.split(self._table(name), np.cumsum([math.prod(shape) for _, shape in parts]))
        return {
            part: piece.reshape(shape) for (part, shape), piece in zip(parts, pieces, strict=False)
        }


def _listed_mesh(recipe: dict[str, Any], lengths: Floats, parts: dict[str, Floats]) -> Mesh:
    times, stamps = parts["times"], None
    kinds = parts["kinds"].astype(np.int64) if "kinds" in parts else None
    if converter := TimeConverter.of(recipe):
        high, low = parts["stamps"].astype(np.int64)
        stamps = (high * _HALF + low).view(recipe["times"]["dtype"])
    return Mesh(len(times), parts.get("lengths", lengths), times, kinds, stamps, converter)


def new_run(location: Location, plan: Plan, recipe: dict[str, Any]) -> StoredRun:
    """Describe a run that is yet to be written."""
    mesh, source = plan.layout.mesh, plan.source
    states, grids = zip(*map(to_state, source.samplers), strict=True)
    origin, origin_grids = (
        to_state(source.initial_sampler) if source.initial_sampler else (None, {})
    )
    many = source.shares_one_sampler
    listed = {"times": mesh.times, "kinds": mesh.groups, "lengths": mesh.lengths if many else None}
    if mesh.stamps is not None:
        listed["stamps"] = np.array(np.divmod(mesh.stamps.view(np.int64), _HALF))
    contents: dict[str, dict[str, Any]] = {
        "grids": {name: grid for some in (*grids, origin_grids) for name, grid in some.items()},
        "mesh": {name: part for name, part in listed.items() if part is not None},
    }
    tables, entries = {}, {}
    for name, parts in contents.items():
        if parts:
            tables[name] = np.concatenate([np.ravel(part) for part in parts.values()], dtype=float)
            shapes = [[part, list(values.shape)] for part, values in parts.items()]
            entries[name] = {"sha256": _sha256(tables[name]), "parts": shapes}
    counts, costs = mesh.counts(), source.costs()
    document = {
        "recipe": recipe,
        "attributes": plan.attrs,
        "value_shape": list(plan.layout.shape),
        "step_lengths": [] if many else mesh.lengths.tolist(),
        "samplers": list(states),
        **({"origin": origin} if origin else {}),
        "tables": entries,
        "acceptances_per_path": (counts * costs.acceptances).sum().item(),
        "proposals_per_path": math.fsum(counts * costs.proposals),
    }
    check_plan(document)  # never write a plan that would be refused when it is read
    return StoredRun(location, schema.format_of(document), digest(document), document, tables)


def load_run(location: Location, run_id: str | None = None) -> StoredRun:
    """Read the plan of a store, or say why there is none. A worker knows which run it expects."""
    if run_id is not None:
        return read_plan(location, claim.check_claim(location, run_id))
    found = claim.read_claim(location)
    if found is None and not claim.is_locked(location):
        with contextlib.suppress(PermissionError):  # to list
            if claim.holds_other_data(location):
                raise ValueError(f"{location} is not a run of tlevy_dask: it has no {claim.CLAIM}.")
        raise FileNotFoundError(f"There is no run at {location}.")
    if found is None or found.state != claim.CREATED:
        raise ValueError(
            f"The creation of {location} has not finished, so it holds no paths. If nothing is "
            "creating it now, call run or create_run again, or `tlevy run` or `tlevy create`."
        )
    run = read_plan(location, found)
    run.check_arrays_unchanged()
    return run


def read_plan(location: Location, found: claim.Claim) -> StoredRun:
    """Read the plan that a claim names, and check it against its hash and for sense."""
    document = parsed(location.read(PLAN)).get("attributes")
    try:
        with _reported_as_damage(location):
            if document is None or digest(document) != found.run:
                raise ValueError("it is missing or has been changed")
            check_plan(document)
    except ValueError:
        if found.run is not None:
            claim.check_claim(location, found.run)  # the cause may be an overwrite under way
        raise
    return StoredRun(location, found.format_version, str(found.run), document, {})


@contextlib.contextmanager
def _reported_as_damage(location: Location) -> Iterator[None]:
    """Turn the error of a check on the plan into one that names the store and the way out."""
    try:
        yield
    except SIGNS_OF_DAMAGE as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise beyond_repair(location, f"{PLAN} is not sound ({reason:.300})") from None


def _sha256(table: Floats) -> str:
    return hashlib.sha256(table.astype("<f8").tobytes()).hexdigest()
