"""The cache, as new processes see it, in a copy of the package with two small kernels added."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import event

import tlevy_dask
from tlevy_dask.kernels.jit import cache, jit

CALLEE = "from tlevy_dask.kernels.jit import jit\n@jit\ndef callee(x):\n    return x + {}\n"
CALLER = """
from tlevy_dask.kernels.ranges.callee import callee
from tlevy_dask.kernels.jit import jit
@jit
def caller(x):
    return 2 * callee(x)
"""
SCRIPT = """
from numba.core import event
from tlevy_dask.kernels.caller import caller
with event.install_recorder("numba:compile") as compiles:
    print(caller(1), "compiled" if compiles.buffer else "cached")
"""
# The host reports another model, with no setting of Numba's to show it.
OTHER_PROCESSOR = """
import llvmlite.binding
llvmlite.binding.get_host_cpu_name = lambda: "generic"
"""
# Permissions would not stop root from writing to the package.
READ_ONLY = """
import sys
def refuse(event, arguments):
    if event == "open" and "__pycache__" in str(arguments[0]) and "w" in (arguments[1] or ""):
        raise PermissionError(arguments[0])
sys.addaudithook(refuse)
"""
CLUSTER = """
import pathlib
from distributed import Client
import tlevy_dask as tl

if __name__ == "__main__":
    assert pathlib.Path(tl.__file__).parents[1].samefile(".")
    process = tl.Tweedie(0.7, 1, 1)
    paths = tl.simulate(process, n_paths=40, n_steps=99, dt=0.1, seed=1, chunks={"path": 2}).value
    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(n_workers=4, threads_per_worker=2, dashboard_address=None, **local):
        on_workers = paths.compute()
    assert on_workers.equals(paths.compute(scheduler="synchronous"))
"""


class Install:
    def __init__(self, root):
        self.root, self.kernels = root, root / "tlevy_dask" / "kernels"
        source = Path(tlevy_dask.__file__).parent
        shutil.copytree(source, self.kernels.parent, ignore=shutil.ignore_patterns("__pycache__"))
        (self.kernels / "ranges" / "callee.py").write_text(CALLEE.format(1))
        (self.kernels / "caller.py").write_text(CALLER)
        (root / "tmp").mkdir()
        self.environment = {
            name: value for name, value in os.environ.items() if "NUMBA" not in name
        }
        self.environment |= {
            "PYTHONPATH": str(root),
            "PYTHONDONTWRITEBYTECODE": "1",
            "XDG_CACHE_HOME": str(root / "user"),
            "TMPDIR": str(root / "tmp"),
        }

    def start(self, prelude=""):
        command = [sys.executable, "-W", "error", "-c", prelude + SCRIPT]
        return subprocess.Popen(
            command, cwd=self.root, env=self.environment, stdout=subprocess.PIPE, text=True
        )

    def run(self, prelude=""):
        return self.start(prelude).communicate(timeout=300)[0].strip()

    def cached_files(self):
        return list(self.root.rglob("*.kernel"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_kernel_is_compiled_once_and_again_when_its_callee_changes(install):
    assert [install.run(), install.run()] == ["4 compiled", "4 cached"]
    (install.kernels / "ranges" / "callee.py").write_text(CALLEE.format(2))
    assert install.run() == "6 compiled"
    assert len(install.cached_files()) == 1
    assert not list((install.root / "tmp").iterdir())


@pytest.mark.slow
def test_a_damaged_cache_is_replaced(install):
    install.run()
    (file,) = install.cached_files()
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)
    assert [install.run(), install.run()] == ["4 compiled", "4 cached"]


def test_no_damage_to_a_file_gets_a_wrong_byte_past_it(tmp_path):
    path = tmp_path / "some.kernel"
    cache._write(path, b"stamp", b"some code")
    assert cache._read(path, b"stamp") == b"some code"
    data = path.read_bytes()
    flipped = [data[:i] + bytes([data[i] ^ 4]) + data[i + 1 :] for i in range(len(data))]
    for damaged in flipped + [data[:i] for i in range(len(data))]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            cache._read(path, b"stamp")


def test_a_read_only_cache_for_another_processor_does_not_hide_the_users_own(install):
    assert install.run(OTHER_PROCESSOR) == "4 compiled"
    (foreign,) = install.cached_files()
    assert [install.run(READ_ONLY), install.run(READ_ONLY)] == ["4 compiled", "4 cached"]
    (own,) = set(install.cached_files()) - {foreign}
    assert own.parent == install.root / "user" / "tlevy_dask"


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The folder that NUMBA_CACHE_DIR selects, and the user's own."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    return tmp_path / "chosen" / "tlevy_dask", tmp_path / "user" / "tlevy_dask"


def first(x):
    return x[0]


def is_compiled_afresh(function, argument):
    with event.install_recorder("numba:compile") as compiles:
        assert jit(function)(argument) == argument[0]
    return bool(compiles.buffer)


def test_the_users_folder_serves_if_the_chosen_one_cannot_be_written(folders):
    chosen, user = folders
    chosen.parent.touch()
    assert [is_compiled_afresh(first, (1.5,)) for _ in range(2)] == [True, False]
    assert len(list(user.iterdir())) == 1


def test_a_sound_file_that_numba_cannot_use_does_not_hide_the_next_folder(folders, monkeypatch):
    chosen, user = folders
    monkeypatch.setattr(cache, "_folders", lambda: [user])
    assert is_compiled_afresh(first, (1.5,))
    (own,) = user.iterdir()
    cache._write(chosen / own.name, cache._source_stamp(first), b"no machine code")
    monkeypatch.setattr(cache, "_folders", lambda: [chosen, user])
    assert not is_compiled_afresh(first, (1.5,))


@pytest.mark.usefixtures("folders")
def test_closures_of_one_source_do_not_share_code():
    def adder(term):
        return jit(lambda x: x + term)

    assert [adder(1)(1), adder(2)(1)] == [2, 3]


@pytest.mark.usefixtures("folders")
def test_numbas_settings_stay_as_they_are_at_every_moment_of_making_a_kernel():
    numba.njit(first)((1,))  # Numba reads its settings from the environment again as it compiles
    before, seen = numba.config.CACHE_DIR, set()
    settings = dict(vars(numba.config))
    # Another thread may run between any two calls, so the setting is read at each of them.
    sys.setprofile(lambda *_: seen.add(numba.config.CACHE_DIR))
    try:
        compiled = [is_compiled_afresh(first, (1.5,)) for _ in range(2)]
    finally:
        sys.setprofile(None)
    assert compiled == [True, False]
    assert seen == {before}
    assert vars(numba.config) == settings


def test_a_read_only_install_caches_in_the_users_folder(install):
    # A file where the folder should be stops root too, which permissions would not.
    (install.kernels / "__pycache__").touch()
    assert [install.run(), install.run()] == ["4 compiled", "4 cached"]
    assert [path.parent for path in install.cached_files()] == [
        install.root / "user" / "tlevy_dask"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("prelude", ["", "import tempfile; tempfile.tempdir = 'user'"])
def test_kernels_run_with_no_writable_folder(install, prelude):
    (install.kernels / "__pycache__").touch()
    (install.root / "user").touch()
    assert install.run(prelude) == "4 compiled"
    assert not install.cached_files()


@pytest.mark.slow
def test_workers_that_start_at_once_leave_one_sound_file(install):
    install.environment["NUMBA_CACHE_DIR"] = str(install.root / "shared")
    workers = [install.start() for _ in range(8)]
    assert [worker.communicate(timeout=600)[0].split()[0] for worker in workers] == ["4"] * 8
    (file,) = (install.root / "shared" / "tlevy_dask").iterdir()
    assert file.suffix == ".kernel"
    assert install.run() == "4 cached"


@pytest.mark.slow
def test_a_cluster_starts_cold_from_a_read_only_install(install):
    (install.kernels / "__pycache__").touch()
    (install.root / "job.py").write_text(CLUSTER)
    command = [sys.executable, "job.py"]
    subprocess.run(command, cwd=install.root, env=install.environment, check=True, timeout=600)
    assert {path.parent for path in install.cached_files()} == {
        install.root / "user" / "tlevy_dask"
    }


@pytest.mark.usefixtures("folders")
def test_kernels_run_uncached_if_numba_no_longer_serialises_as_expected(monkeypatch):
    monkeypatch.delattr("numba.core.compiler.CompileResult._reduce")
    assert [is_compiled_afresh(first, (1.5,)) for _ in range(2)] == [True, True]
