"""Remove the files of an old run from a store, and no others.

A run owns the root's metadata, its claim, its plan, and the metadata and the chunks of the arrays
that its plan names. Each is removed by its exact key, and a listing then confirms that it is gone:
a chunk that stayed would pass for a chunk of the next run. `initialization.py` calls this module
while it holds the lock.

The plan is the JSON document that describes a run, and the claim is the small file that holds its
hash. ``before_step`` renews the lock when that is due, and then raises an error if another process
has taken it over.
"""

import re
import time
from collections.abc import Callable, Iterator, Set

from tlevy_dask.simulation.layout import EXTREMES
from tlevy_dask.storage import claim, schema
from tlevy_dask.storage.arrays import METADATA, parse_metadata
from tlevy_dask.storage.local import target_of_temporary
from tlevy_dask.storage.location import Location, batches
from tlevy_dask.storage.manifest import PLAN, read_plan

_KEYS_AT_ONCE = 1000  # the most that S3 removes in one request
# What follows an array's path in one of its keys. A symbolic link to a folder is a key too.
_PART_OF_ARRAY = re.compile(r"(/zarr\.json|/c(/[0-9]+)*)?")


def arrays_of_old_run(location: Location, old: claim.Claim) -> set[str]:
    """Return the paths of the arrays that the run in a store has written.

    They are read from its plan, and an error is raised if another program has changed one of them.
    Only if the plan is lost are they recognised by their metadata.
    """
    try:
        run = read_plan(location, old)
        arrays = set(run.all_arrays)
    except ValueError:
        return {name for name in schema.ARRAYS if _looks_like_ours(location, name)}
    run.check_arrays_unchanged()
    return arrays


def _looks_like_ours(location: Location, name: str) -> bool:
    """Tell whether an array with one of the format's names is a run's, when there is no plan.

    Another program's array nearly always has other codecs. "high" or "low" must also be the
    attribute "extreme" of the dataset, if the root's metadata can be read. A folder without
    metadata counts as a run's, since a killed removal leaves such.
    """
    metadata = parse_metadata(location.read(f"{name}/{METADATA}"))
    if not metadata:
        return True
    root = parse_metadata(location.read(METADATA))
    if name in EXTREMES and root and root["attributes"].get("extreme") != name:
        return False
    codecs = [codec["name"] for codec in metadata.get("codecs", ())]
    return codecs in (["bytes", "crc32c"], ["vlen-utf8", "crc32c"])


def check_replaceable(location: Location, old_arrays: Set[str], new_arrays: Set[str]) -> None:
    """Refuse to replace a run if that is impossible, or would spoil an array of the user's."""
    entries = location.entries()
    # Every run has the folder `schema.PRIVATE`, so a listing that lacks it does not work.
    if schema.PRIVATE not in entries or not location.store.supports_deletes:
        raise PermissionError(
            f"{location} does not let its files be listed and removed, so its run cannot be "
            "replaced. Choose another store."
        )
    location.check_listing_is_complete(old_arrays | new_arrays)
    for name in sorted((entries | new_arrays) - old_arrays - {METADATA, schema.PRIVATE}):
        is_in_the_way = name in new_arrays and any(_keys_of_array(location, name))
        if is_in_the_way or _is_zarr_node(location, name):
            raise FileExistsError(
                f"{location} holds {name!r}, which is not a part of the run and would not fit the "
                "new one. Move it away first, or choose another store."
            )


def _is_zarr_node(location: Location, name: str) -> bool:
    """Tell whether a folder is an array or a group, of Zarr's format 3 or 2."""
    files = METADATA, ".zarray", ".zgroup"
    return any(location.read(f"{name}/{file}") is not None for file in files)


def remove_run(location: Location, arrays: Set[str], before_step: Callable[[], None]) -> None:
    """Remove a run that has these arrays. ``before_step`` is called before each batch of keys."""
    _remove_file(location, claim.CLAIM, before_step)
    time.sleep(claim.TRUSTED)  # until every writer of the old run would read the claim again
    for key in PLAN, METADATA:
        _remove_file(location, key, before_step)
    for name in sorted(arrays):
        remove_array(location, name, before_step)


def remove_array(location: Location, name: str, before_step: Callable[[], None]) -> None:
    """Remove the metadata and the chunks of one array. Other files in its folder stay."""
    for keys in batches(_keys_of_array(location, name), _KEYS_AT_ONCE):
        before_step()
        location.remove_all(keys)
    if left := sum(1 for _ in _keys_of_array(location, name)):
        before_step()  # it raises if the lock was lost, and so the files are a new run's
        raise OSError(f"Cannot remove {name} from {location}: {left:,} files are still there.")
    location.remove_empty_folders(name)


def _remove_file(location: Location, key: str, before_step: Callable[[], None]) -> None:
    """Remove one file, and raise if it can still be read."""
    before_step()
    location.remove(key)
    if location.read(key) is not None:
        before_step()
        raise OSError(f"Cannot remove {key} from {location}: it is still there.")


def _keys_of_array(location: Location, name: str) -> Iterator[str]:
    """Yield the keys of an array's metadata and chunks, and of their unfinished temporary files."""
    for key in location.keys(name):
        if _PART_OF_ARRAY.fullmatch((target_of_temporary(key) or key).removeprefix(name)):
            yield key
