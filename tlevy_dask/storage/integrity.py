"""Check every file of a store, and write again those that are missing or damaged."""

import secrets
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from tlevy_dask.simulation.scheduling.execution import execute
from tlevy_dask.storage import jobs
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.arrays import METADATA, parsed
from tlevy_dask.storage.filling import Progress, write_absent
from tlevy_dask.storage.inventory import BlockJob, Inventory, count, union
from tlevy_dask.storage.manifest import StoredRun, load_run


@dataclass(frozen=True)
class Findings:
    """The number of chunks in a store, and the keys of the files that were at fault."""

    checked: int
    missing: list[str]
    damaged: list[str]
    repaired: bool


def verify(
    store: Store,
    repair: bool = False,
    storage_options: Options = None,
    progress: Progress | None = None,
) -> Findings:
    """Read every chunk on the current scheduler, and compare it with its checksum."""
    run = load_run(locate(store, storage_options))
    if repair:
        run.check_stream()
    fixed = run.fixed_files()
    spoiled = {key: _fault(key, run.location.read(key), content) for key, content in fixed.items()}
    inventory = Inventory(run)
    absent, damaged = inventory.absent, inventory.misshapen
    present = {name: inventory.present(name) for name in absent}
    done, total, blocks = 0, count(present), int(np.count_nonzero(union(present)))

    def note(job: BlockJob, faults: dict[str, str]) -> None:
        nonlocal done
        for name, fault in faults.items():
            absent[name][job[:2]], damaged[name][job[:2]] = True, fault == "damaged"
        done += len(job[2])
        if progress:
            progress(done, total)

    work = jobs.Work(jobs.check_block, run.location, run.run_id, secrets.token_hex(8))
    # A store that lives in this process is read here, and not sent along with every job.
    with dask.config.set({} if run.location.travels() else {"scheduler": "threads"}):
        execute("check_block", work, inventory.blocks(present), note, results=True, count=blocks)
    run.check_unchanged()

    keys = {
        fault: [key for key in fixed if spoiled[key] == fault] for fault in ("missing", "damaged")
    }
    for row, place, names in inventory.blocks(absent):
        for name in names:
            fault = "damaged" if damaged[name][row, place] else "missing"
            keys[fault].append(run.arrays[name].key((row, place)))
    repair = repair and any(keys.values())
    if repair:
        run.location.check_writable()
        _mend(run, list(filter(spoiled.get, fixed)))
        write_absent(inventory, progress)
    return Findings(inventory.chunks_total, keys["missing"], keys["damaged"], repair)


def _mend(run: StoredRun, keys: list[str]) -> None:
    """Write fixed files again. The root must list the user's own arrays, or xarray hides them."""
    found = {name: run.location.read(f"{name}/{METADATA}") for name in run.location.entries()}
    added = {name: bytes(file) for name, file in found.items() if parsed(file, ["array"])}  # type: ignore[arg-type]
    files = run.fixed_files(added)
    for key in keys:
        run.location.write(key, files[key])


def _fault(key: str, content: np.ndarray | None, wanted: bytes) -> str | None:
    if content is None:
        return "missing"
    # Another release of Zarr may spell the same metadata otherwise.
    same = content.tobytes() == wanted
    sound = same or (key.endswith(METADATA) and _holds(parsed(content), parsed(wanted)))
    return None if sound else "damaged"


def _holds(found: Any, wanted: Any) -> bool:
    """Whether metadata says all that it should. A user may have added attributes of their own."""
    if not isinstance(wanted, dict):
        return bool(found == wanted)
    return isinstance(found, dict) and all(
        key in found and _holds(found[key], value) for key, value in wanted.items()
    )
