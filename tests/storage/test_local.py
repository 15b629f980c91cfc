"""Folders on NFS and on Windows, whose habits are mocked here."""

import builtins
import errno
import os

import pytest
import xarray as xr

import tlevy_dask as tl
from tests.storage.stores import SPLIT, WHOLE, contents, simulated
from tlevy_dask.storage import local
from tlevy_dask.storage.address import locate

CALLS = [(builtins, "open"), (os, "replace"), (os, "remove"), (os, "stat"), (os, "scandir")]


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EACCES], ids=["NFS", "Windows"])
@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[1])
def test_a_shard_outlives_the_faults_that_its_twin_causes(
    code, call, store, undisturbed, monkeypatch
):
    expected = undisturbed("split")
    tl.create_run(store=store, **SPLIT)
    tl.resume(store, shard=(0, 3))
    (store / f"value/c/0/0.{'0' * 16}.partial").touch()
    real, failed = getattr(*call), set()

    def failing(path, *arguments, **keywords):
        key = local.target_of_temporary(str(path)) or str(path)
        if key.startswith(f"{store}/") and key not in failed:
            failed.add(key)
            raise OSError(code, os.strerror(code))
        return real(path, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(*call, failing)
        for part in range(2):
            tl.resume(store, shard=(part, 2))
    assert failed
    assert contents(store) == expected


def test_a_file_that_is_held_open_for_good_will_do_only_if_it_is_the_same(store, monkeypatch):
    def held(*_):
        raise PermissionError(errno.EACCES, "The file is being used by another process")

    folder = locate(store, None)
    folder.write("a", b"twin")
    monkeypatch.setattr(local, "RETRY_DELAYS", (0,))
    monkeypatch.setattr(os, "replace", held)
    folder.write("a", b"tw", b"in")
    with pytest.raises(PermissionError, match=r"Cannot write a to .* another process"):
        folder.write("a", b"else")
    assert contents(store) == {"a": b"twin"}


@pytest.mark.parametrize("arguments", [WHOLE, SPLIT], ids=["whole", "split"])
def test_a_name_that_nfs_remembers_as_absent_is_looked_up_again(arguments, store, monkeypatch):
    """As in Linux's client, a name stays absent until the folder that holds it is opened."""
    absent, reminders = set(), []

    def remembering(real, opens):
        def call(path, *rest, **keywords):
            # What is written stands for the work of other machines, and leaves the memory as it is.
            if str(path).startswith(f"{store}/") and rest != ("xb",):
                names = [type(store)(path), *type(store)(path).parents]
                if absent.intersection(names):
                    reminders.append(path)
                    raise FileNotFoundError(errno.ENOENT, "remembered")
                absent.update([name for name in names if not os.access(name, os.F_OK)][-1:])
            if opens:
                absent.difference_update([name for name in [*absent] if str(name.parent) == path])
            return real(path, *rest, **keywords)

        return lambda path, *rest, **keywords: call(os.fspath(path), *rest, **keywords)

    tl.create_run(store=store, **arguments)
    monkeypatch.setattr(os, "scandir", remembering(os.scandir, opens=True))
    monkeypatch.setattr(local, "open", remembering(open, opens=False), raising=False)
    xr.testing.assert_identical(tl.resume(store), simulated(arguments))
    assert reminders
