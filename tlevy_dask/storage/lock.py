"""The lock that lets one process at a time create or replace the run in a store.

The only atomic operation that both disks and object stores offer is to create a file unless it
exists. So the lock is a chain of small files, its *records*, none of which is ever rewritten. The
first is ``tlevy/lock``. Each later record is named after a hash of the one before it, so only one
process can add it, and the process that wrote the last record holds the lock.

The lock is a lease. Its holder adds a record every second or so while it makes progress. Another
process takes over, by adding a record of its own, when the holder has given up, has died on the
same machine, or has added nothing for the length of the lease. Removing the first record frees the
lock. `initialization.py` is the one user.
"""

import contextlib
import hashlib
import json
import logging
import os
import re
import secrets
import socket
import time
from dataclasses import dataclass
from functools import cached_property
from types import TracebackType
from typing import Any, Self

import psutil

from tlevy_dask.storage import schema
from tlevy_dask.storage.location import Location

LOCK = f"{schema.PRIVATE}/lock"
LEASE = 5.0  # seconds without a new record, after which the holder is presumed dead
# Each takeover from a silent holder doubles the lease, so that a slow upload gets through at last.
_MAX_DOUBLINGS = 5
_RENEWALS_PER_LEASE = 4
_FIRST_POLL, _LONGEST_POLL = 0.01, 0.5  # seconds between two looks at a lock that is held
_MAX_UNSEEN_WRITES = 20  # in a row; after that many, the store is taken to drop what it is given
# A record, or the temporary file of one.
_LOCK_FILE = re.compile(r"lock(-[0-9a-f]{16})?(\.[0-9a-f]+\.partial)?")

_LOG = logging.getLogger("tlevy_dask")


class LockLostError(Exception):
    """Another process has taken the lock over."""


def is_lock_file(name: str) -> bool:
    """Tell whether a file in the folder ``tlevy`` belongs to the lock."""
    return _LOCK_FILE.fullmatch(name) is not None


@dataclass(frozen=True)
class _Record:
    """One file of the lock. A damaged file counts as a record with no fields."""

    key: str
    content: bytes

    @property
    def next_key(self) -> str:
        """The key of the record that may follow this one."""
        return f"{LOCK}-{hashlib.sha256(self.key.encode() + self.content).hexdigest()[:16]}"

    @cached_property
    def _fields(self) -> dict[str, Any]:
        with contextlib.suppress(ValueError, TypeError, RecursionError):
            return dict(json.loads(self.content))
        return {}

    @property
    def arrays(self) -> set[str]:
        """The arrays that the holders so far may have left half written or half removed."""
        listed = self._fields.get("arrays")
        return {name for name in schema.ARRAYS if isinstance(listed, list) and name in listed}

    @property
    def doublings(self) -> int:
        """How often the lease has been doubled."""
        doublings = self._fields.get("doublings")
        return min(max(doublings, 0), _MAX_DOUBLINGS) if type(doublings) is int else 0

    @property
    def is_abandoned(self) -> bool:
        """Whether the writer is known to have stopped, so that nobody need wait for it."""
        if self._fields.get("abandoned"):
            return True
        pid = self._fields.get("pid")
        is_local = self._fields.get("machine") == _machine_id()
        return is_local and type(pid) is int and not psutil.pid_exists(pid)


class CreationLock:
    """The lock of one store. A ``with`` statement waits for the lock, and frees it at the end.

    ``arrays`` names the arrays whose files a holder is about to change. `renew` stores it, and it
    passes to the next holder, who can then clean up after a kill. If the ``with`` block fails while
    there are such arrays, the lock stays in the store, marked as abandoned.

    ``waited_for_creation`` says whether the lock was got by waiting for another process, which then
    created a run and freed the lock.
    """

    def __init__(self, location: Location) -> None:
        self.arrays: set[str] = set()
        self.waited_for_creation = False
        self._location = location
        self._chain: list[_Record] = []  # as it was when last read
        self._own: list[_Record] = []  # the records that this process has added
        self._doublings = 0
        self._renewed_at = 0.0

    def __enter__(self) -> Self:
        unseen_writes = 0
        while True:
            self._wait_for_holder()
            if self._append():
                return self
            # With a chain, another process came first. With none, our own record does not show.
            unseen_writes = 0 if self._chain else unseen_writes + 1
            if unseen_writes > _MAX_UNSEEN_WRITES:
                raise OSError(
                    f"{self._location} does not show the files that are written to it. "
                    "Choose another store."
                )

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        # A lock that stays behind costs the next creation one lease, and readers ignore it. So a
        # failure here, such as a bucket that allows no deletion, is not worth an error.
        with contextlib.suppress(OSError):
            if not self._is_held():
                return
            if error is not None and self.arrays:
                self._append(abandoned=True)
            else:
                self._release()

    def is_left_behind(self) -> bool:
        """Tell whether the store has files of the lock that no living process is known to need."""
        if not self._files():
            return False
        self._read_chain()
        return not self._chain or self._chain[-1].is_abandoned

    def renew(self) -> None:
        """Add a record with the present ``arrays``, or raise `LockLostError`."""
        if self._chain[-1:] != self._own[-1:] or not self._append():
            raise LockLostError

    def renew_if_due(self) -> None:
        """Renew the lease if a part of it has passed. Until then nobody takes the lock over."""
        if time.monotonic() - self._renewed_at > self._lease / _RENEWALS_PER_LEASE:
            self.renew()

    def check_held(self) -> None:
        """Raise `LockLostError` unless the store shows that this process holds the lock."""
        if not self._is_held():
            raise LockLostError

    @property
    def _lease(self) -> float:
        return LEASE * 2**self._doublings

    def _wait_for_holder(self) -> None:
        """Return once the lock is free or may be taken over, and adopt its holder's ``arrays``.

        It may be taken over if its last record is abandoned, or has stayed the last for a whole
        lease, which is then doubled. The pause between two looks doubles too, up to a limit.
        """
        last_seen, seen_at, pause = None, 0.0, _FIRST_POLL
        self._read_chain()
        while self._chain:
            first, last = self._chain[0], self._chain[-1]
            self._doublings = last.doublings
            if last.is_abandoned:
                break
            if last_seen is None:
                _LOG.info("Waiting for another process that creates a run in %s.", self._location)
            if last != last_seen:
                last_seen, seen_at = last, time.monotonic()
            elif time.monotonic() - seen_at > self._lease:
                self._doublings = min(last.doublings + 1, _MAX_DOUBLINGS)
                break
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_POLL)
            self._read_chain()
            # The holder was changing arrays, and its first record is gone: it has finished and
            # freed the lock.
            if last.arrays and self._chain[:1] != [first]:
                self.waited_for_creation = True
        self.arrays = set().union(*(record.arrays for record in self._chain))

    def _append(self, abandoned: bool = False) -> bool:
        """Try to add a record to the chain as it was last read, and tell whether it is now last.

        With ``abandoned``, the record tells other processes that they may take over at once.
        """
        fields = {
            "nonce": secrets.token_hex(8),  # no two records are alike, so no name is used twice
            "machine": _machine_id(),
            "pid": os.getpid(),
            "doublings": self._doublings,
            "arrays": sorted(self.arrays),
            "abandoned": abandoned,
        }
        key = self._chain[-1].next_key if self._chain else LOCK
        record, began = _Record(key, json.dumps(fields).encode()), time.monotonic()
        created = self._location.create(record.key, record.content)
        self._read_chain()
        if record in self._chain:
            self._own.append(record)
            self._renewed_at = began
        elif created and record.key != LOCK:
            # Its chain was released in the meantime. A first record that is no longer there has
            # been removed already, and its key may by now be another holder's.
            self._location.remove(record.key)
        return self._chain[-1:] == [record]

    def _is_held(self) -> bool:
        """Read the lock again, and tell whether this process wrote its last record."""
        self._read_chain()
        return bool(self._chain) and self._chain[-1] in self._own

    def _read_chain(self) -> None:
        """Bring the chain up to date. Records never change, so only the first is read again.

        It is read last: a release removes it before the others, so if it is still there, a record
        that was not found has not been written yet.
        """
        while True:
            while self._chain and (following := self._read_record(self._chain[-1].next_key)):
                self._chain.append(following)
            first = self._read_record(LOCK)
            if first in self._chain[:1]:
                return
            self._chain = [] if first is None else [first]
            if first is None:
                return

    def _read_record(self, key: str) -> _Record | None:
        content = self._location.read(key)
        return None if content is None else _Record(key, content.tobytes())

    def _release(self) -> None:
        """Free the lock, and remove its other files and those that killed processes have left."""
        # They are listed first, since a file that appears later may be the next holder's.
        others = self._files().union(record.key for record in self._chain) - {LOCK}
        self._location.remove(LOCK)
        self._location.remove_all(sorted(others))

    def _files(self) -> set[str]:
        names = filter(is_lock_file, self._location.entries(schema.PRIVATE))
        return {f"{schema.PRIVATE}/{name}" for name in names}


def _machine_id() -> str:
    """Return a hash that is the same for two processes only if they see the same process ids."""
    namespace = ""
    with contextlib.suppress(OSError):  # on Linux, containers may share a host name
        namespace = os.readlink("/proc/self/ns/pid")
    identity = f"{socket.gethostname()} {namespace}"
    return hashlib.sha256(identity.encode()).hexdigest()[:16]
