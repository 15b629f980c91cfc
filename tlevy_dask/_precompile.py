"""Fill Numba's cache of compiled kernels: ``python -m tlevy_dask._precompile``.

Numba compiles a kernel for the argument types of its first call. So this module makes a small run
with each kind of sampler, and later processes load those kernels without compiling them.
"""

import tempfile
from collections.abc import Iterator
from typing import Any

import dask

import tlevy_dask as tl

_LONG_ROW = 64  # steps; quantile tables have one loop for long rows and another for short ones


def _runs() -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield a process and arguments of `run` for each kernel that a common run needs.

    The arguments replace or add to the defaults in `main`.
    """
    power, cgmy = tl.PowerTemperedStable(0.75, 1), tl.CGMY(1, 5, 10, 0.5)
    for process in (power, cgmy):
        for dt in (0.01, 3.0):  # a long step is a sum of several accepted proposals
            yield process, {"dt": dt, "method": "rejection"}
    yield power, {"method": "inversion"}
    yield power, {"method": "inversion", "n_steps": 2}
    yield cgmy, {"dtype": "float32"}
    yield cgmy, {"chunks": {"time": _LONG_ROW // 2}}
    for direct in (
        tl.CGMY(1, 5, 10, 0),
        tl.CGMY(1, 5, 10, 1.5),
        tl.Stable.from_scipy(1.5, 0),
        tl.Stable.from_scipy(1, 0),
        tl.NormalInverseGaussian(2, 0, 1),
        tl.Merton(0.2, 1, 0, 0.1),
        tl.Kou(0.2, 1, 0.5, 10, 10),
    ):
        yield direct, {}


def main() -> None:
    """Write each run to a temporary store, so kernels get the argument types of a batch job."""
    for process, options in _runs():
        size = {"n_paths": 4, "n_steps": _LONG_ROW, "dt": 0.01, "seed": 0} | options
        with tempfile.TemporaryDirectory() as store, dask.config.set(scheduler="synchronous"):
            tl.run(process, store, progress=False, **size)


if __name__ == "__main__":
    main()
