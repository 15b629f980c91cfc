"""The small file that marks a store as ours, and says which run it holds.

It is the first file to be written and the last to change, so a process may be killed at any moment.
It is not among the dataset's attributes, or a copy made with ``to_zarr`` would pass for ours.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tlevy_dask.storage import schema
from tlevy_dask.storage.arrays import METADATA, from_json, group, to_bytes
from tlevy_dask.storage.local import meant_for
from tlevy_dask.storage.location import Location

CLAIM = f"{schema.PRIVATE}/{METADATA}"
# In the first two states, a store holds nothing of value.
REMOVING, CREATING, CREATED = _STATES = ("removing", "creating", "created")
_MADE_BY_THE_SYSTEM = {".DS_Store", "lost+found"}


def read_claim(location: Location) -> dict[str, Any] | None:
    """The claim of a store, or None if it is not ours."""
    if (content := location.read(CLAIM)) is None:
        return None
    claim = attributes_in(content) or {}
    version = claim.get("format_version")
    if type(version) is int and version > schema.FORMAT_VERSION:
        raise ValueError(
            f"{location} has format_version {version}, but this release knows formats up to "
            f"{schema.FORMAT_VERSION}. Upgrade tlevy_dask; xarray.open_zarr may read it meanwhile."
        )
    if version != schema.FORMAT_VERSION or "run" not in claim or claim.get("state") not in _STATES:
        raise beyond_repair(location, f"{CLAIM} is damaged")
    return claim


def write_claim(location: Location, state: str, run_id: str | None) -> None:
    claim = {"format_version": schema.FORMAT_VERSION, "state": state, "run": run_id}
    location.write(CLAIM, to_bytes(group(claim)))


def check_claim(location: Location, run_id: str) -> dict[str, Any]:
    """The claim of a store that must hold this run."""
    claim = read_claim(location)
    if claim is None:
        raise FileNotFoundError(
            f"The run at {location} has been removed, or a worker cannot see it. Every machine "
            "must reach the store: use a shared file system, or an object store."
        )
    if claim["run"] != run_id:
        raise ValueError(f"{location} has been overwritten by another run since it was opened.")
    return claim


def holds_anything(location: Location) -> bool:
    """Whether there is more than what a process killed at its very first write leaves behind."""
    names = set(location.entries()) - _MADE_BY_THE_SYSTEM
    if names == {schema.PRIVATE}:
        return any(meant_for(key) != METADATA for key, _ in location.files(schema.PRIVATE))
    return bool(names)


def attributes_in(content: np.ndarray | None) -> dict[str, Any] | None:
    """The attributes in a ``zarr.json``, or None if it is missing or damaged."""
    metadata = None if content is None else from_json(content)
    attributes = metadata.get("attributes") if isinstance(metadata, Mapping) else None
    return attributes if isinstance(attributes, dict) else None


def beyond_repair(location: Location, reason: str) -> ValueError:
    return ValueError(
        f"The plan of {location} cannot be read: {reason}. xarray.open_zarr still reads the paths "
        "that are there. To go on, restore that file, or remove the store and run it again."
    )
