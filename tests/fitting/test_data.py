"""What may hold the data, how little of it is read, and what is refused."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tlevy_dask as tl
from tlevy_dask.fitting.binning import BinnedIncrements
from tlevy_dask.fitting.sample import WeightedSample

X = np.random.default_rng(1).normal(0.1, 2, 240)
NIG = tl.NormalInverseGaussian(3, 1, 2, 0.5)


@pytest.mark.parametrize(
    "data",
    [
        X.tolist(),
        X.reshape(4, 60),
        X[:, None],
        np.sort(X),
        pd.Series(X, dtype="Float64"),
        pd.DataFrame({"returns": X}),
        xr.DataArray(X.reshape(60, 4), dims=("time", "path")).chunk(time=7),
        da.from_array(X, chunks=50),
        (lambda x: x[x < 99])(da.from_array(np.append(X, 100), chunks=50)),
    ],
    ids=lambda data: type(data).__name__,
)
def test_any_container_gives_the_same_fit(data):
    fit = tl.fit(tl.BrownianMotion, data, dt=4)
    assert fit.n == X.size
    assert fit.params == pytest.approx({"sigma": X.std() / 2, "drift": X.mean() / 4}, rel=1e-5)


def test_a_lazy_array_is_read_once_and_its_likelihood_is_that_of_every_datum():
    x, reads = NIG.marginal(0.1).rvs((40, 5000), random_state=1), []

    def read(block):
        reads.append(block.size)
        return block

    lazy = da.from_array(x, chunks=(1, 5000)).map_blocks(read, meta=np.empty((0, 0)))
    fit = tl.fit(tl.NormalInverseGaussian, lazy, dt=0.1)
    assert x.size <= sum(reads) <= x.size + 5000
    assert (fit.n, fit.converged) == (x.size, True)
    assert fit.loglik == pytest.approx(fit.process.marginal(0.1).logpdf(x).sum(), abs=1e-4)
    assert all(abs(fit.params[name] - getattr(NIG, name)) < 4 * e for name, e in fit.stderr.items())


@pytest.mark.slow
def test_a_stored_run_on_an_uneven_mesh_fits_on_a_cluster(tmp_path, client):
    times = np.append(0, np.cumsum(np.resize([0.1, 0.1, 0.3], 30)))
    process = tl.BrownianMotion(2, 1)
    ds = tl.run(
        process, tmp_path / "run.zarr", n_paths=3000, times=times, seed=1, chunks={"path": 700}
    )
    fit = tl.fit(tl.BrownianMotion, ds.increment, dt=np.diff(times))
    x, dt = ds.increment.values[:, 1:], np.diff(times)
    drift = x.mean() / dt.mean()
    sigma = np.sqrt(np.mean((x - drift * dt) ** 2 / dt))
    assert fit.params == pytest.approx({"sigma": sigma, "drift": drift}, rel=1e-5)


def test_the_zeros_of_a_large_array_stay_an_atom():
    x = tl.sample(tl.Tweedie(-2, 1, 1), 100_000, seed=1)
    fit = tl.fit(tl.Tweedie, x)
    law, x = fit.process.marginal(), np.asarray(x)
    exact = (x == 0).sum() * np.log(law.pmf(0)) + law.logpdf(x[x > 0]).sum()
    assert fit.loglik == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("steps", [1, 100_000])
def test_bins_keep_the_sum_of_a_smooth_function_however_the_data_are_split(steps):
    rng = np.random.default_rng(1)
    x = rng.standard_cauchy(100_000) * 10.0 ** rng.integers(-100, 100, 100_000)  # fills the table
    t = np.resize(rng.lognormal(size=steps), x.size)
    parts = (BinnedIncrements.from_block(x[i::3], t[i::3], 0.0, 6) for i in range(3))
    for bins in (BinnedIncrements.from_block(x, t, 0.0, 6), BinnedIncrements.merge(*parts)):
        sample = WeightedSample.from_arrays(*bins.to_points())
        assert sample.n == x.size
        found = sample.weights @ (np.log(abs(sample.x)) * np.log(sample.t) ** 2)
        assert found == pytest.approx(np.log(abs(x)) @ np.log(t) ** 2, abs=0.5)


PRICES = 100 * np.exp(np.cumsum(X) / 100)
LARGE = np.resize(X, 60_000)


@pytest.mark.parametrize(
    ("data", "dt", "error", "message"),
    [
        (pd.Series(PRICES).diff(), 1, ValueError, "1 of 240 are NaN or infinite"),
        ([*X, None], 1, ValueError, "1 of 241 are NaN"),
        (np.ma.masked_less(X, X.min() + 1e-9), 1, ValueError, "1 of 240 are NaN"),
        (da.from_array(np.append(LARGE, [np.nan, np.inf])), 1, ValueError, "2 of 60,002 are NaN"),
        (da.from_array(np.append(np.nan, LARGE)), 1, ValueError, "1 of 60,001 are NaN"),
        ([], 1, ValueError, "at least 10 data, but there are only 0"),
        (X[:12], 1, ValueError, "5 parameters need at least 15 data"),
        (np.full(50, 0.5), 1, ValueError, "constant, at 0.5"),
        (da.zeros(60_000), 1, ValueError, "constant, at 0"),
        (PRICES, 1, ValueError, "look like price levels"),
        (np.log(PRICES / 100), 1, ValueError, "look like price levels"),
        (np.cumsum(LARGE.reshape(250, -1), axis=1), 1, ValueError, "look like price levels"),
        (xr.Dataset({"value": ("time", X)}), 1, TypeError, "such as ds.increment"),
        (xr.DataArray(X.reshape(-1, 2), dims=("time", "component")), 1, ValueError, "2 components"),
        (pd.DataFrame({"a": X, "b": X}), 1, ValueError, r"one column, but has \['a', 'b'\]"),
        ("prices.csv", 1, TypeError, "array of real numbers"),
        (X + 0j, 1, TypeError, "complex128"),
        (X, 0, ValueError, "dt must be positive"),
        (X, np.ones(239), ValueError, "one for each datum"),
        (X, np.arange(240), ValueError, "positive and finite, but one is 0"),
        (X, pd.Timedelta("1D"), TypeError, "Divide durations"),
        (X, np.ones(240, "m8[D]"), TypeError, "Divide durations"),
    ],
)
def test_wrong_data_get_a_message_that_names_the_cause(data, dt, error, message):
    with dask.config.set(scheduler="sync"), pytest.raises(error, match=message):
        tl.fit(tl.CGMY, data, dt=dt)


def test_a_running_total_may_be_sorted_claims_and_gets_a_warning():
    with pytest.warns(UserWarning, match="in order of size"):
        tl.fit(tl.BrownianMotion, np.cumsum(abs(X)))
