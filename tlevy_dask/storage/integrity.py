"""Check every file of a store, and write again those that are missing or damaged."""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask.storage import jobs
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.arrays import METADATA, from_json, to_bytes
from tlevy_dask.storage.execution import execute
from tlevy_dask.storage.filling import BlockJob, Progress, blocks, write_absent
from tlevy_dask.storage.inventory import Inventory, count, expected
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.manifest import load_run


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
    spoiled = {key: _fault(run.location.read(key), content) for key, content in fixed.items()}
    inventory = Inventory(run)
    absent, damaged = inventory.absent, inventory.misshapen
    present = {name: expected(run, name) & ~flags for name, flags in absent.items()}
    done, total = 0, count(present)

    def note(job: BlockJob, faults: dict[str, str]) -> None:
        nonlocal done
        for name, fault in faults.items():
            absent[name][job[:2]], damaged[name][job[:2]] = True, fault == "damaged"
        done += len(job[2])
        if progress:
            progress(done, total)

    work = jobs.Work(jobs.check_block, run.location, run.run_id, secrets.token_hex(8))
    execute("check_block", work, blocks(present), note, results=True)
    run.check_unchanged()

    keys = {
        fault: [key for key in fixed if spoiled[key] == fault] for fault in ("missing", "damaged")
    }
    for row, place, names in blocks(absent):
        for name in names:
            fault = "damaged" if damaged[name][row, place] else "missing"
            keys[fault].append(run.arrays[name].key((row, place)))
    repair = repair and any(keys.values())
    if repair:
        _keep_additions(run.location, fixed[METADATA])
        for key in filter(spoiled.get, fixed):
            run.location.write(key, to_bytes(fixed[key]))
        write_absent(run, absent, np.ones(run.layout.blocks, bool), progress)
    return Findings(inventory.chunks_total, keys["missing"], keys["damaged"], repair)


def _keep_additions(location: Location, root: dict[str, Any]) -> None:
    """List in ``root`` the arrays that the user has added, or xarray would no longer show them."""
    members = root["consolidated_metadata"]["metadata"]
    for name in sorted(location.entries().keys() - members.keys()):
        content = location.read(f"{name}/{METADATA}")
        if content is not None and _holds(added := from_json(content), {"node_type": "array"}):
            members[name] = added


def _fault(content: np.ndarray | None, wanted: Any) -> str | None:
    if content is None:
        return "missing"
    if isinstance(wanted, bytes):
        return None if content.tobytes() == wanted else "damaged"
    return None if _holds(from_json(content), wanted) else "damaged"


def _holds(found: Any, wanted: Any) -> bool:
    """Whether metadata says all that it should. A user may have added attributes of their own."""
    if not isinstance(wanted, dict):
        return bool(found == wanted)
    return isinstance(found, dict) and all(
        key in found and _holds(found[key], value) for key, value in wanted.items()
    )
