"""Write the static files of a new run, so that exactly one of several callers wins a store.

`creation.py` calls this module once the samplers are built. The steps are:

1. Take the store's lock (`lock.py`), and look again at what the store holds.
2. Note in the lock which arrays are about to change, and remove the old run, if there is one.
3. Create the plan, the metadata, the coordinates and the tables.
4. Create the claim, from which moment the run exists, and free the lock.

A kill at any step leaves the lock, which tells the next caller what to remove. A caller that stalls
may lose the lock with an upload still under way. An upload is an exclusive create, so it cannot
spoil what the new holder has written, and the loser afterwards removes the files that only its own
run has. A file is replaced only if it is in the way, and only after a check that the lock is held.

The plan is the JSON document that describes a run, and the tables hold its long arrays of numbers.
The claim is the small file that holds the plan's hash, and so says which run a store has. The lock
is a lease: ``renew`` and ``check_held`` raise `LockLostError` once another process has taken it
over. ``lock.arrays`` is the note of step 2, which passes from a killed holder to the next.
"""

import contextlib

from zarr.storage import MemoryStore

from tlevy_dask.simulation.plan import digest
from tlevy_dask.storage import claim, removal, schema
from tlevy_dask.storage.arrays import METADATA, Files, parse_metadata
from tlevy_dask.storage.inventory import check_free_space, total_bytes
from tlevy_dask.storage.local import LocalLocation, target_of_temporary
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.lock import CreationLock, LockLostError
from tlevy_dask.storage.manifest import PLAN, StoredRun, load_run, read_plan


def initialize(run: StoredRun, replacing: claim.Claim | None) -> bool:
    """Write ``run`` to its store, and tell whether this call won.

    ``replacing`` is the claim of the run that may be overwritten. If another process has
    created a run by the time that the lock is ours, that run stays, and the answer is False.
    """
    location, files = run.location, run.static_files()
    if not location.store.supports_listing:
        raise ValueError(
            f"{location} cannot be listed, so nothing tells what a new run would be mixed with. "
            "Create the run through a store that can."
        )
    # The chunks of an old run will be removed, so their space counts as free.
    freed = (size for name in schema.ARRAYS for _, size in location.files(name))
    check_free_space(location, total_bytes(run), freed)
    has_lost_lock = False
    while True:
        try:
            with _lock_of(location) as lock:
                found = claim.read_claim(location)
                if found is None and has_lost_lock and not lock.arrays:
                    found = _restore_claim(location)
                if found is not None and found.state == claim.CREATED:
                    lock.arrays = set()  # the run is whole, so its plan names its arrays
                    if has_lost_lock and found != replacing:
                        _undo_late_requests(run, files, lock)
                    # A run that was created while we waited stays too, even if its claim equals
                    # that of the old run.
                    if found != replacing or lock.waited_for_creation:
                        return False
                elif has_lost_lock:
                    lock.arrays |= set(run.all_arrays)  # a late upload may have left any of these
                _replace(found, run, files, lock)
                return True
        except LockLostError:
            has_lost_lock = True


def remove_stale_lock(location: Location) -> None:
    """Remove the lock of a process that was killed after it had created its run."""
    with contextlib.suppress(OSError):  # the store may allow no listing, or no writing
        lock = _lock_of(location)
        if not location.store.read_only and lock.is_left_behind():
            with lock:
                # If the run has gone meanwhile, the lock is all that marks the store as ours. This
                # then raises an OSError, which keeps the lock in place and is suppressed above.
                claim.check_exists(location)
                _remove_temporary_files(location, [claim.CLAIM])


def _lock_of(location: Location) -> CreationLock:
    """Return the store's lock. A store with only one writer gets a lock that is never contended."""
    return CreationLock(Location(MemoryStore()) if location.has_one_writer else location)


def _replace(old: claim.Claim | None, run: StoredRun, files: Files, lock: CreationLock) -> None:
    """Remove the old run, or the remains of a killed creation, and write the new run.

    ``old`` is the claim that the store has, if any, and ``files`` are the static files of ``run``.
    """
    location, new_arrays = run.location, set(run.all_arrays)
    old_arrays = lock.arrays | (removal.arrays_of_old_run(location, old) if old else set())
    if old_arrays:
        removal.check_replaceable(location, old_arrays, new_arrays)
    lock.arrays = old_arrays | new_arrays
    lock.renew()
    if old_arrays:
        removal.remove_run(location, old_arrays, lock.renew_if_due)
    for key, content in files.items():
        lock.renew_if_due()
        _create(location, key, content, lock)
    _remove_temporary_files(location, [claim.CLAIM, PLAN, METADATA])
    lock.check_held()
    _create(location, claim.CLAIM, claim.encode_claim(run.format_version, run.run_id), lock)
    lock.check_held()


def _create(location: Location, key: str, content: bytes, lock: CreationLock) -> None:
    """Create a file, or replace one that is in the way if this process still holds the lock.

    Such a file is the late upload of an earlier holder.
    """
    if not location.create(key, content):
        lock.check_held()
        location.write(key, content)


def _restore_claim(location: Location) -> claim.Claim | None:
    """Write the claim of the plan in a store again, and return it; None if there is no sound plan.

    A plan with neither a claim nor a lock is that of a winner, whose claim was removed by the late
    deletion of a caller that had lost the lock.
    """
    plan = parse_metadata(location.read(PLAN)).get("attributes")
    try:
        run = read_plan(location, claim.Claim(schema.FORMAT_VERSION, claim.CREATED, digest(plan)))
    except (ValueError, FileNotFoundError):
        return None
    location.create(claim.CLAIM, claim.encode_claim(schema.format_of(run.document), run.run_id))
    return claim.read_claim(location)


def _undo_late_requests(loser: StoredRun, files: Files, lock: CreationLock) -> None:
    """Undo what the loser did to the winner's static files after it had lost the lock.

    ``files`` are the loser's static files. The arrays that only the loser has are removed, and a
    file of the winner's is written again if the loser has removed or replaced it.
    """
    location = loser.location
    winner = load_run(location, claim.check_exists(location).run)
    for name in loser.all_arrays.keys() - winner.all_arrays.keys():
        removal.remove_array(location, name, lock.renew_if_due)
    for key, content in winner.static_files().items():
        lock.renew_if_due()
        found = location.read(key)
        # Only a store that cannot create a file atomically lets an upload replace another file.
        is_the_losers = found is not None and found.tobytes() == files.get(key) != content
        if found is None or is_the_losers:
            location.write(key, content)


def _remove_temporary_files(location: Location, keys: list[str]) -> None:
    """Remove the temporary files that a killed process left of its writes to these keys.

    Only a local folder has such files. Its `sizes` lists those that lie beside the given keys.
    """
    if isinstance(location, LocalLocation):
        location.remove_all(
            [key for key, _ in location.sizes(keys, expected=0) if target_of_temporary(key) in keys]
        )
