"""The small file that marks a store as ours, and says which run it holds.

It is the first file to be written and the last to change, so a process may be killed at any moment.
It is not among the dataset's attributes, or a copy made with ``to_zarr`` would pass for ours.
"""

from functools import lru_cache
from typing import Any, NamedTuple

from tlevy_dask.storage import schema
from tlevy_dask.storage.arrays import METADATA, group, parsed
from tlevy_dask.storage.local import meant_for
from tlevy_dask.storage.location import Location

CLAIM = f"{schema.PRIVATE}/{METADATA}"
# In the first two states, a store holds nothing of value.
REMOVING, CREATING, CREATED = _STATES = ("removing", "creating", "created")
# For so many seconds a writer trusts the claim that it has read, and an overwrite waits as long.
TRUSTED = 0.2
_MADE_BY_THE_SYSTEM = {".DS_Store", "lost+found"}


class Claim(NamedTuple):
    format_version: int
    state: str
    run: str | None


def read_claim(location: Location) -> Claim | None:
    """The claim of a store, or None if it is not ours."""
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
    return parsed(content).get("attributes", {})


def write_claim(location: Location, claim: Claim) -> None:
    location.write(CLAIM, group(claim._asdict()))


def check_claim(location: Location, run_id: str) -> Claim:
    """The claim of a store that must hold this run."""
    claim = read_claim(location)
    if claim is None:
        raise FileNotFoundError(
            f"The run at {location} has been removed, or a worker cannot see it. Every machine "
            "must reach the store: use a shared file system, or an object store."
        )
    if claim.run != run_id:
        raise ValueError(f"{location} has been overwritten by another run since it was opened.")
    return claim


def holds_anything(location: Location) -> bool:
    """Whether there is more than what a process killed at its very first write leaves behind."""
    names = location.entries() - _MADE_BY_THE_SYSTEM
    if names == {schema.PRIVATE}:
        return any(meant_for(name) != METADATA for name in location.entries(schema.PRIVATE))
    return bool(names) or location.read(METADATA) is not None  # some places show no listing


def beyond_repair(location: Location, reason: str) -> ValueError:
    return ValueError(
        f"The plan of {location} cannot be read: {reason}. xarray.open_zarr still reads the paths "
        "that are there. To go on, restore that file, or remove the store and run it again."
    )
