"""Build and load the stored description of a run, from which any chunk can be drawn again.

The description is a JSON document in the group ``tlevy/plan``. It holds the run's arguments (the
recipe), its attributes and the state of its samplers. Long arrays of numbers are kept beside it in
tables, whose hashes it lists. `new_run` builds a `StoredRun` from a simulation plan, for
`creation.py`, and `load_run` reads one from a store, for every other operation. The claim, a small
file that `claim.py` handles, records the document's hash and so says which run a store holds.

The mesh is the run's times. Its table has the parts "times", "lengths" (the distinct step lengths,
if one sampler serves several), "kinds" (each step's index among those lengths) and "stamps" (the
dates or durations, if the user gave such). The transition is the rule that turns noise into values:
a running sum, or mean reversion. The document's "origin" is the sampler of the value at time 0, if
that is random.
"""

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
from tlevy_dask.storage.arrays import METADATA, Files, Index, StoredArray, group, parse_metadata
from tlevy_dask.storage.claim import beyond_repair
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.validation import SIGNS_OF_DAMAGE, check_mesh, check_plan

PLAN = f"{schema.PLAN}/{METADATA}"
_TWO_TO_32 = 2**32  # tables hold floats, so a 64-bit timestamp is stored as two 32-bit halves


@dataclass(eq=False)
class StoredRun:
    """A store and the description of its run.

    ``run_id`` is the hash of ``document``, which determines the content of every chunk.
    """

    location: Location
    format_version: int
    run_id: str
    document: dict[str, Any]
    tables: dict[str, Floats]  # those that have been read so far
    claim_checked_at: float = -math.inf  # `time.monotonic` at the last successful check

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
        """The sizes, times and chunk lengths of the run, rebuilt from the document."""
        recipe, lengths = self.recipe, np.array(self.document["step_lengths"], float)
        if recipe["times"] is None:
            mesh = Mesh(recipe["n_steps"], lengths)
        else:
            parts = self._table_parts("mesh")
            with _reported_as_damage(self.location):
                check_mesh(parts, len(parts.get("lengths", lengths)))
            mesh = _mesh_from_table(recipe, lengths, parts)
        shape, labels = tuple(self.document["value_shape"]), recipe["components"]
        chunk = recipe["chunks"]["path"], recipe["chunks"]["time"]
        labels = labels and tuple(labels)
        extreme = recipe.get("extreme")
        return Layout(recipe["n_paths"], mesh, shape, recipe["dtype"], labels, *chunk, extreme)

    @cached_property
    def transition(self) -> Transition:
        return transition_from_recipe(self.recipe, tuple(self.document["value_shape"]))

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """The arrays that jobs fill, by their paths in the store."""
        return schema.simulated_arrays(self.layout, self.transition, self.recipe["variables"])

    @cached_property
    def all_arrays(self) -> dict[str, StoredArray]:
        """Every array of the run by its path: those that tasks fill, coordinates and tables."""
        coordinates = [array for array, _ in schema.coordinate_arrays(self.layout)]
        tables = map(self._table_array, self.document["tables"])
        return self.arrays | {array.path: array for array in (*coordinates, *tables)}

    @property
    def chunks_total(self) -> int:
        return sum(math.prod(array.n_chunks) for array in self.arrays.values())

    @cached_property
    def plan(self) -> Plan:
        """The simulation plan. Its samplers are restored from the store, and never built anew."""
        self.check_stream_version()
        grids = self._table_parts("grids")
        samplers = tuple(from_state(state, grids) for state in self.document["samplers"])
        stream = Stream.from_seed(seed_from_text(self.recipe["seed"]))
        is_start_random = self.transition.start is None
        initial_sampler = from_state(self.document["origin"], grids) if is_start_random else None
        source = SamplerNoise(samplers, self.layout.mesh, stream, initial_sampler)
        if not source.fits(self.layout.shape):
            raise beyond_repair(self.location, "its samplers do not fit its arrays")
        return Plan(self.layout, source, self.transition, self.attrs)

    def check_stream_version(self) -> None:
        """Refuse to add to a run that was begun with other random numbers."""
        if (stored := self.attrs["stream_version"]) != STREAM_VERSION:
            raise ValueError(
                f"{self.location} was drawn with stream_version {stored}, but this release has "
                f"stream_version {STREAM_VERSION}, which gives other numbers. Install tlevy_dask "
                f"{self.attrs['tlevy_dask_version']} to go on with it; open_run still reads it."
            )

    def check_unchanged(self) -> None:
        """Read the claim, and raise an error if the run has been removed or overwritten."""
        began = time.monotonic()
        claim.check_claim(self.location, self.run_id)
        self.claim_checked_at = began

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
            if not (found := parse_metadata(content, ["array"])):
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
        """Tell whether a listing gives files with sizes, by trying it on the plan's own file.

        A web server is an example of a store where it does not.
        """
        try:
            return bool(dict(self.location.files(schema.PLAN)).get(PLAN))
        except OSError:
            return False

    def read(self, name: str, index: Index) -> np.ndarray | None:
        """Return the numbers of a chunk, or None if its file is missing or has the wrong size."""
        array = self.arrays[name]
        content = self.location.read(array.key(index))
        if content is None or len(content) != array.chunk_bytes:
            return None
        if (block := array.decode(content, index)) is None:
            raise self.repair_error(array.key(index), "damaged")
        return block

    def read_required(self, name: str, index: Index) -> np.ndarray:
        """Return the numbers of a chunk, and raise an error if it has not been written."""
        if (block := self.read(name, index)) is None:
            raise self.repair_error(self.arrays[name].key(index), "missing or cut short")
        return block

    @contextlib.contextmanager
    def writing(self) -> Iterator[Callable[[str, Index, np.ndarray], None]]:
        """Yield a function ``write(name, index, block)`` that writes one chunk.

        The claim is checked beforehand, unless that was done within `claim.TRUSTED` seconds, and
        again afterwards. If the run has been removed or overwritten meanwhile, the chunks just
        written are removed, and an error is raised.
        """
        keys = []

        def write(name: str, index: Index, block: np.ndarray) -> None:
            array = self.arrays[name]
            keys.append(key := array.key(index))
            self.location.write(key, *array.encode(block))

        if time.monotonic() - self.claim_checked_at > claim.TRUSTED:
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

    def repair_error(self, key: str, fault: str) -> ValueError:
        """Return the error for a missing or damaged chunk, with the command that repairs it."""
        return ValueError(
            f"The chunk {key} of {self.location} is {fault}. "
            f"To draw it again: {self.location.command('verify')} --repair"
        )

    def static_files(self, added: Files | None = None) -> Files:
        """Return the content of every file that is written at creation, except the claim.

        These are the plan, the coordinates, the tables and all metadata. ``added`` maps the names
        of the user's own arrays to their metadata, which the root group then lists too.
        """
        files = {PLAN: group(self.document)}
        for array, values in schema.coordinate_arrays(self.layout):
            files |= array.files(values)
        for name in self.document["tables"]:
            table = self._table(name)
            files |= self._table_array(name).files(np.stack([table, table]))
        for array in self.arrays.values():
            files |= array.files()
        public_keys = {
            name: f"{name}/{METADATA}" for name in (*schema.VARIABLES, *schema.COORDINATES)
        }
        members = {name: files[key] for name, key in public_keys.items() if key in files}
        return files | {METADATA: group(self.attrs, (added or {}) | members)}

    def _table_array(self, name: str) -> StoredArray:
        """Return the array that stores the table ``name``."""
        parts = self.document["tables"][name]["parts"]
        return schema.table_array(name, sum(math.prod(shape) for _, shape in parts))

    def _table(self, name: str) -> Floats:
        """Return a table's numbers, from the first of its two copies that has the right hash."""
        if name in self.tables:
            return self.tables[name]
        array = self._table_array(name)
        for copy in range(array.shape[0]):
            content = self.location.read(array.key((copy,)))
            if content is None or len(content) != array.chunk_bytes:
                continue
            block = array.decode(content, (copy,))
            if block is not None and _sha256(block) == self.document["tables"][name]["sha256"]:
                return self.tables.setdefault(name, block[0])
        raise beyond_repair(self.location, f"both copies of {array.path} are damaged")

    def _table_parts(self, name: str) -> dict[str, Floats]:
        """Split a table into the named arrays that were flattened and concatenated to make it."""
        if name not in self.document["tables"]:
            return {}
        parts = self.document["tables"][name]["parts"]
        pieces = np.split(self._table(name), np.cumsum([math.prod(shape) for _, shape in parts]))
        return {
            part: piece.reshape(shape) for (part, shape), piece in zip(parts, pieces, strict=False)
        }


def _mesh_from_table(recipe: dict[str, Any], lengths: Floats, parts: dict[str, Floats]) -> Mesh:
    """Rebuild the mesh of a run with explicit ``times`` from the parts of its table "mesh".

    ``lengths`` are the document's step lengths, which apply if the table has none. ``converter``
    turns dates into times, and is None if the times were numbers.
    """
    times, stamps = parts["times"], None
    kinds = parts["kinds"].astype(np.int64) if "kinds" in parts else None
    if converter := TimeConverter.of(recipe):
        high, low = parts["stamps"].astype(np.int64)
        stamps = (high * _TWO_TO_32 + low).view(recipe["times"]["dtype"])
    return Mesh(len(times), parts.get("lengths", lengths), times, kinds, stamps, converter)


def new_run(location: Location, plan: Plan, recipe: dict[str, Any]) -> StoredRun:
    """Build the document and the tables of a run that is yet to be written.

    The table "grids" holds the samplers' arrays, and the table "mesh" holds explicit times. Each is
    the concatenation of its flattened parts, whose names and shapes go in the document.
    """
    mesh, source = plan.layout.mesh, plan.source
    # Each sampler becomes its JSON and the arrays that the JSON names.
    states, grids = zip(*map(to_state, source.samplers), strict=True)
    origin, origin_grids = (
        to_state(source.initial_sampler) if source.initial_sampler else (None, {})
    )
    shares_sampler = source.shares_one_sampler
    mesh_parts = {
        "times": mesh.times,
        "kinds": mesh.groups,
        "lengths": mesh.lengths if shares_sampler else None,
    }
    if mesh.stamps is not None:
        mesh_parts["stamps"] = np.array(np.divmod(mesh.stamps.view(np.int64), _TWO_TO_32))
    contents: dict[str, dict[str, Any]] = {
        "grids": {name: grid for some in (*grids, origin_grids) for name, grid in some.items()},
        "mesh": {name: part for name, part in mesh_parts.items() if part is not None},
    }
    tables, entries = {}, {}
    for name, parts in contents.items():
        if parts:
            tables[name] = np.concatenate([np.ravel(part) for part in parts.values()], dtype=float)
            shapes = [[part, list(values.shape)] for part, values in parts.items()]
            entries[name] = {"sha256": _sha256(tables[name]), "parts": shapes}
    # For each step length: the number of steps, and the accepted and all proposals that rejection
    # sampling takes for one step, on average.
    counts, costs = mesh.counts(), source.costs()
    document = {
        "recipe": recipe,
        "attributes": plan.attrs,
        "value_shape": list(plan.layout.shape),
        "step_lengths": [] if shares_sampler else mesh.lengths.tolist(),
        "samplers": list(states),
        **({"origin": origin} if origin else {}),
        "tables": entries,
        "acceptances_per_path": (counts * costs.acceptances).sum().item(),
        "proposals_per_path": math.fsum(counts * costs.proposals),
    }
    check_plan(document)  # never write a plan that would be refused when it is read
    return StoredRun(location, schema.format_of(document), digest(document), document, tables)


def load_run(location: Location, run_id: str | None = None) -> StoredRun:
    """Load the run in a store, or raise an error that says why there is none.

    A worker passes the ``run_id`` that it expects, and any other run is then an error.
    """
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
    """Read the plan that the claim ``found`` names, check its hash, and validate its fields."""
    document = parse_metadata(location.read(PLAN)).get("attributes")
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
