"""Check every file of a store, and optionally rewrite those that are missing or damaged.

Chunks are checked against their checksums by jobs on the current scheduler. The static files
(metadata, coordinates and tables) are rebuilt from the stored plan and compared with the store's.
The command ``tlevy verify`` calls `verify`.

A block is a range of paths (its row) by a range of time steps (its time block), and has one chunk
of each array. An `Inventory` has Boolean masks over blocks, by array: ``missing`` marks the chunks
that do not exist with the full size, and ``wrong_size`` those of them that exist.
"""

import secrets
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from tlevy_dask.simulation.scheduling.execution import execute
from tlevy_dask.storage import jobs
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.arrays import METADATA, parse_metadata
from tlevy_dask.storage.filling import Progress, write_missing_chunks
from tlevy_dask.storage.inventory import BlockJob, Inventory, count, union
from tlevy_dask.storage.manifest import StoredRun, load_run


@dataclass(frozen=True)
class VerificationResult:
    """The number of chunks in a store, and the keys of its missing and damaged files."""

    checked: int
    missing: list[str]
    damaged: list[str]
    repaired: bool


def verify(
    store: Store,
    repair: bool = False,
    storage_options: Options = None,
    progress: Progress | None = None,
) -> VerificationResult:
    """Read every chunk on the current scheduler, and compare it with its checksum.

    With ``repair``, missing and damaged files are then written again. The result lists them either
    way.
    """
    run = load_run(locate(store, storage_options))
    if repair:
        run.check_stream_version()
    static = run.static_files()
    static_faults = {
        key: _static_file_fault(key, run.location.read(key), content)
        for key, content in static.items()
    }
    inventory = Inventory(run)
    missing, damaged = inventory.missing, inventory.wrong_size
    present = {name: inventory.present(name) for name in missing}
    done, total, blocks = 0, count(present), int(np.count_nonzero(union(present)))

    def record_faults(job: BlockJob, faults: dict[str, str]) -> None:
        nonlocal done
        row, time_block, names = job
        for name, fault in faults.items():
            missing[name][row, time_block] = True  # so that a repair writes the chunk
            damaged[name][row, time_block] = fault == "damaged"
        done += len(names)
        if progress:
            progress(done, total)

    work = jobs.JobFunction(
        jobs.check_block, run.location, run.run_id, call_id=secrets.token_hex(8)
    )
    # A store that lives in this process is read here, and not sent along with every job.
    with dask.config.set({} if run.location.can_be_sent_to_workers() else {"scheduler": "threads"}):
        execute(
            "check_block",
            work,
            inventory.blocks(present),
            record_faults,
            results=True,
            count=blocks,
        )
    run.check_unchanged()

    keys = {
        fault: [key for key in static if static_faults[key] == fault]
        for fault in ("missing", "damaged")
    }
    for row, time_block, names in inventory.blocks(missing):
        for name in names:
            fault = "damaged" if damaged[name][row, time_block] else "missing"
            keys[fault].append(run.arrays[name].key((row, time_block)))
    repair = repair and any(keys.values())
    if repair:
        run.location.check_writable()
        _rewrite_static_files(run, list(filter(static_faults.get, static)))
        write_missing_chunks(inventory, progress)
    return VerificationResult(inventory.chunks_total, keys["missing"], keys["damaged"], repair)


def _rewrite_static_files(run: StoredRun, keys: list[str]) -> None:
    """Rewrite the static files with these keys.

    The root's consolidated metadata must also list any arrays that the user has added to the store,
    or xarray would hide them.
    """
    found = {name: run.location.read(f"{name}/{METADATA}") for name in run.location.entries()}
    added = {name: bytes(file) for name, file in found.items() if parse_metadata(file, ["array"])}  # type: ignore[arg-type]
    files = run.static_files(added)
    for key in keys:
        run.location.write(key, files[key])


def _static_file_fault(key: str, content: np.ndarray | None, expected: bytes) -> str | None:
    """Return "missing" or "damaged" for a static file, or None if it is as expected.

    ``content`` is the file in the store, if there is one. Metadata is also intact if, once parsed,
    it has every expected entry.
    """
    if content is None:
        return "missing"
    # Another release of Zarr may format the same metadata differently.
    same = content.tobytes() == expected
    is_intact = same or (
        key.endswith(METADATA) and _includes(parse_metadata(content), parse_metadata(expected))
    )
    return None if is_intact else "damaged"


def _includes(found: Any, expected: Any) -> bool:
    """Tell whether ``found`` has every entry of ``expected``, at any depth.

    Further entries are allowed, since a user may have added attributes.
    """
    if not isinstance(expected, dict):
        return bool(found == expected)
    return isinstance(found, dict) and all(
        key in found and _includes(found[key], value) for key, value in expected.items()
    )
