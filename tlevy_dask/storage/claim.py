"""The claim: the small file that marks a store as this package's, and says which run it holds.

It is the last file of a creation and the first that an overwrite removes, so a store with a claim
has all static files of that run. In between, the lock of `lock.py` marks the store. The claim is
not among the dataset's attributes, or a copy made with ``to_zarr`` would pass for a run.

The static files are a run's metadata, coordinates and plan. The plan is the JSON document from
which its paths are drawn, and its hash is the ``run_id``. `schema.PRIVATE` is the folder ``tlevy``.
"""

from functools import lru_cache
from typing import Any, NamedTuple

from tlevy_dask.storage import schema
from tlevy_dask.storage.arrays import METADATA, group, parse_metadata
from tlevy_dask.storage.local import target_of_temporary
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.lock import LOCK, is_lock_file

CLAIM = f"{schema.PRIVATE}/{METADATA}"
CREATED = "created"
# Releases 1.0 and 1.1 left the other two states when they were killed while they created a run.
_STATES = (CREATED, "creating", "removing")
# For so many seconds a writer trusts the claim that it has read, and an overwrite waits as long.
TRUSTED = 0.2
_MADE_BY_THE_SYSTEM = {".DS_Store", "lost+found"}


class Claim(NamedTuple):
    """The attributes of the claim. ``run`` is the hash of the plan."""

    format_version: int
    state: str
    run: str | None


def encode_claim(format_version: int, run_id: str) -> bytes:
    """Return the content of the claim of a run whose static files are all written."""
    return group(Claim(format_version, CREATED, run_id)._asdict())


def read_claim(location: Location) -> Claim | None:
    """Return the claim of a store, or None if it has none. A damaged or too new one raises."""
    if (content := location.read(CLAIM)) is None:
        return None
    found = _attributes(content.tobytes())
    version = found.get("format_version")
    if type(version) is int and version > schema.FORMAT_VERSION:
        raise ValueError(
            f"{location} has format_version {version}, but this release knows formats up to "
            f"{schema.FORMAT_VERSION}. Upgrade tlevy_dask; xarray.open_zarr may read it meanwhile."
        )
    if type(version) is int and version > 0 and found.get("state") in _STATES and "run" in found:
        return Claim(version, found["state"], found["run"])
    raise beyond_repair(location, f"{CLAIM} is damaged")


@lru_cache(maxsize=16)  # the same claim is read again after each chunk
def _attributes(content: bytes) -> dict[str, Any]:
    return parse_metadata(content).get("attributes", {})


def check_exists(location: Location) -> Claim:
    """Return the claim of a store that held a run a moment ago."""
    if (claim := read_claim(location)) is None:
        raise FileNotFoundError(
            f"The run at {location} has been removed, or a worker cannot see it. Every machine "
            "must reach the store: use a shared file system, or an object store."
        )
    return claim


def check_claim(location: Location, run_id: str) -> Claim:
    """Return the claim of a store that must still hold the run ``run_id``."""
    claim = read_claim(location)
    if claim is None and not is_locked(location):
        claim = check_exists(location)  # read again: a creation may have ended between the two
    if claim is None or claim.run != run_id:
        raise ValueError(f"{location} has been overwritten by another run since it was opened.")
    return claim


def is_locked(location: Location) -> bool:
    """Tell whether a creation is under way in a store, or was killed."""
    return not location.has_one_writer and location.read(LOCK) is not None


def holds_other_data(location: Location) -> bool:
    """Tell whether a place with no claim holds files that this package did not write."""
    names = location.entries() - _MADE_BY_THE_SYSTEM
    if names == {schema.PRIVATE}:  # as a process that is killed at its first write leaves it
        private = location.entries(schema.PRIVATE)
        has_files = not all(
            is_lock_file(name) or target_of_temporary(name) == METADATA for name in private
        )
    else:
        has_files = bool(names) or location.read(METADATA) is not None  # some show no listing
    # Another process may have begun or ended a creation meanwhile. It takes the lock before it
    # writes any file, and writes the claim before it frees the lock. The second look at the lock
    # is for an overwrite that began after the first, and has removed the claim.
    return has_files and not (is_locked(location) or read_claim(location) or is_locked(location))


def beyond_repair(location: Location, reason: str) -> ValueError:
    """Return the error for damage that ``verify --repair`` cannot mend."""
    return ValueError(
        f"The plan of {location} cannot be read: {reason}. xarray.open_zarr still reads the paths "
        "that are there. To go on, restore that file, or remove the store and run it again."
    )
