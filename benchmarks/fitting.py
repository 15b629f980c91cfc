"""Fits to the S&P 500 and to a store, against plain work of the same size."""

import tempfile
from pathlib import Path

import numpy as np
from arch.data import sp500
from scipy import stats

import tlevy_dask as tl
from benchmarks.harness import compare
from tlevy_dask.processes import density_of


def rows(quick):
    count, repeats = (10**6, 1) if quick else (10**8, 3)
    returns = np.log(sp500.load()["Adj Close"]).diff().dropna().to_numpy()
    yield compare(
        "`ClassicalTemperedStable` fitted to 5,030 returns",
        lambda: fit(tl.ClassicalTemperedStable, returns),
        f"{count:.0e} normal draws",
        lambda: np.random.default_rng(1).standard_normal(count),
        repeats=repeats,
        at_most=1,
    )
    yield compare(
        "`NormalInverseGaussian` fitted to the same, in percent",
        lambda: fit(tl.NormalInverseGaussian, 100 * returns),
        "SciPy's `norminvgauss.fit`",
        lambda: stats.norminvgauss.fit(100 * returns),
        at_most=3,
    )
    with tempfile.TemporaryDirectory() as folder:
        size = {"n_paths": count // 1000, "n_steps": 1000, "dt": 0.1, "variables": ["increment"]}
        x = tl.run(tl.CGMY(1, 5, 10, 0.7), Path(folder) / "run.zarr", seed=1, **size).increment
        yield compare(
            f"`CGMY` fitted to {count:.0e} stored increments",
            lambda: fit(tl.CGMY, x, dt=0.1),
            "one read, summed",
            lambda: x.data.sum().compute(),
            repeats=repeats,
            at_most=5,
        )


def fit(family, data, **options):
    density_of.cache_clear()  # or a second fit would find the table that checks the first
    if not (found := tl.fit(family, data, **options)).converged:
        raise RuntimeError(f"The fit did not converge:\n{found}")
