"""The time from starting Python to a first result, with the kernel cache cold and warm."""

import os
import subprocess
import sys
import tempfile

from benchmarks.harness import Row, medians

PAPER = "import tlevy_dask as tl; process = tl.PowerTemperedStable(0.75, 1); "
DRAWS = PAPER + "process.marginal(0.01).rvs(1000, 0)"
PATHS = PAPER + "tl.simulate(process, n_paths=100, n_steps=100, dt=0.01, seed=0).value.values"
HELP = "import sys; from tlevy_dask.cli import main; sys.argv[1:] = ['--help']; main()"
NUMPY = "import numpy"
# The least that any library of Numba kernels pays: the imports, and waking the compiler.
IMPORTS = "import numba, scipy.special"
NUMBA = IMPORTS + "; numba.njit(lambda: 0)()"
XARRAY = NUMBA + "; import dask.array, xarray"


def rows(quick):
    with tempfile.TemporaryDirectory() as folder:

        def python(code, cold=False):
            def call():
                cache = tempfile.mkdtemp(dir=folder) if cold else folder
                # Bytecode is cached as in any install, whatever this checkout's settings are.
                settings = {
                    "NUMBA_CACHE_DIR": cache,
                    "PYTHONPYCACHEPREFIX": folder,
                    "PYTHONDONTWRITEBYTECODE": "",
                }
                command = [sys.executable, "-c", code]
                subprocess.run(
                    command, env=os.environ | settings, check=True, stdout=subprocess.DEVNULL
                )

            return call

        def pair(work, code, baseline, baseline_code):
            calls = python(code), python(baseline_code)
            ours, theirs = medians(*calls, repeats=1 if quick else 3)
            return Row(f"new process: {work}", ours, baseline, theirs)

        yield pair("`import tlevy_dask`", "import tlevy_dask", "`import numpy`", NUMPY)
        # Names load on first use, so this is the import that a script really waits for.
        yield pair("that, and making a process", PAPER, "`import numba, scipy.special`", IMPORTS)
        yield pair("`tlevy --help`", HELP, "`import numpy`", NUMPY)
        empty = "imports and an empty Numba function"
        firsts = ("1,000 draws", DRAWS, NUMBA, 4), ("100 paths", PATHS, XARRAY, None)
        for name, code, floor, target in firsts:
            calls = python(code, cold=True), python(code), python(floor)
            for call in calls[1:]:
                call()
            cold, warm, least = medians(*calls, repeats=1 if quick else 7, warm_up=False)
            work = f"new process: {name} of the paper's law"
            yield Row(f"{work}, cold cache", cold, empty, least, at_most=target)
            yield Row(f"{work}, warm cache", warm, empty, least)
