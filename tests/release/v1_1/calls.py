"""Calls that release 1.1.0 added, and the processes of which each is asked."""

import math
from functools import partial

import numpy as np

import tlevy_dask as tl
from tests.release import calls as earlier
from tests.release.calls import LONG, SEED, SHORT, contents, plain
from tests.release.v1_1 import meshes
from tests.release.v1_1.processes import LEVY, REVERTING

EVEN = {"n_steps": 4, "dt": 0.25}


def marginal_methods(process):
    law = process.marginal(LONG)
    x = law.ppf([1e-3, 0.6])
    return {
        "logcdf": [plain(value) for value in law.logcdf(x)],
        "logsf": [plain(value) for value in law.logsf(x)],
        "median": plain(law.median()),
        "interval": plain(law.interval(0.9)),
        "moment": plain(law.moment(3)),
        "entropy": plain(law.entropy()),
        "expect": plain(law.expect(np.cos, lb=x[0], conditional=True)),
    }


def atoms(process):
    law, x = process.marginal(SHORT), [0.0, 0.25, 0.3]
    return {"pmf": plain(law.pmf(x)), "logpmf": plain(law.logpmf(x)), "cdf": plain(law.cdf(x))}


def reverting_laws(process):
    found = {"repr": repr(process)}
    for t in (0.5, math.inf):
        law = process.marginal(t)
        found[f"t={t}"] = {
            "moments": [plain(moment) for moment in law.stats("mv")],
            "cf": plain(law.cf([0.3, -2.0])),
            "ppf": plain(law.ppf([0.01, 0.6, 0.99])),
            "sample": plain(tl.sample(process, 3, t=t, seed=SEED).compute(scheduler="synchronous")),
        }
    return found


def paths(process, **arguments):
    ds = tl.simulate(process, n_paths=2, seed=SEED, chunks={"time": 3}, **arguments)
    attrs = {name: ds.attrs[name] for name in ds.attrs if name.startswith("time_")}
    return contents(earlier.with_plain_times(ds)) | attrs | {"recipe": ds.attrs["process"]}


def smooth_payoff(values, *extremes):
    """Bounded, and for each path a function of a few features of it, as suits a bridge."""
    features = values[:, -1], values.mean(axis=1), *(x.mean(axis=1) for x in extremes)
    return 2 + np.tanh(np.column_stack(features))


def rough_payoff(values):
    """It depends on each step apart, so that a bridge gains nothing."""
    return 2 + np.cos(40 * np.diff(values, axis=1)).mean(axis=1)


def estimate(process, payoff=smooth_payoff, **arguments):
    found = tl.expectation(process, payoff, seed=SEED, **{"n_paths": 512} | arguments)
    return {name: plain(getattr(found, name)) for name in ("mean", "stderr", "ci", "n_paths")}


def tail_estimate(process, tail, **arguments):
    """The payoff rises smoothly from 0 to 1, where the last value passes its 1e-4 quantile."""
    law = process.marginal(1.0)
    level = law.isf(1e-4) if tail == "upper" else law.ppf(1e-4)

    def payoff(values):
        beyond = np.maximum((values[:, -1] - level) / (level - law.median()), 0)
        return np.tanh(10 * beyond)

    return estimate(process, payoff, tail=tail, n_paths=4096, **EVEN, **arguments)


def fit(process, dt=0.25, **arguments):
    """Fit the family of the process to its own draws."""
    mesh = {"times": np.cumsum(np.broadcast_to(dt, 600))}
    ds = tl.simulate(process, n_paths=1, seed=SEED, **mesh).compute(scheduler="synchronous")
    found = tl.fit(type(process), ds.increment.values[0], dt=dt, **arguments)
    numbers = {name: plain(getattr(found, name)) for name in ("loglik", "aic", "bic", "n")}
    return numbers | {
        "params": {name: found.params[name] for name in found.stderr},
        "stderr": found.stderr,
        "converged": str(found.converged),
    }


def _results(**results):
    """Each is a Dataset or a DataArray."""
    found = {}
    for name, result in results.items():
        result = result.compute(scheduler="synchronous")
        arrays = result.data_vars if hasattr(result, "data_vars") else {"values": result}
        found[name] = {key: plain(array) for key, array in arrays.items()}
    return found


def statistics_over_paths(process, **arguments):
    ds = tl.simulate(process, n_paths=300, seed=SEED, chunks={"path": 200}, **arguments)
    last = ds[arguments.get("extreme", "value")].isel(time=-1)
    return _results(
        summary=tl.stats.summary(last),
        quantile=tl.stats.quantile(last, [0.05, 0.7]),
        histogram=tl.stats.histogram(last, bins="sturges"),
        kde=tl.stats.kde(last, [0.1, 0.3]),
        value_at_risk=tl.stats.value_at_risk(last, 0.9),
        expected_shortfall=tl.stats.expected_shortfall(last, 0.9),
        goodness_of_fit=tl.stats.goodness_of_fit(ds, process)[["passed", "pvalue"]],
    )


def statistics_along_paths(process, **arguments):
    ds = tl.simulate(process, n_paths=6, seed=SEED, chunks={"time": 3}, **arguments)
    highest = ds[arguments.get("extreme", "value")]
    return _results(
        running_max=tl.stats.running_max(highest),
        first_passage=tl.stats.first_passage(highest, [0.05, 0.35], direction="up"),
        max_drawdown=tl.stats.max_drawdown(ds.value),
    )


sobol = partial(estimate, sampling="sobol")
LEVY_ON_THE_LINE = [name for name in LEVY if name != "sum, in space"]
WITH_ATOMS = "brownian, drift only", "poisson", "claims", "cgmy, Y<0", "tweedie, alpha<0"

# For each call: its function, and the names of the processes.
ASKED = {
    "facts": (earlier.facts, LEVY),
    "marginal": (earlier.marginal, [x for x in LEVY_ON_THE_LINE if x not in WITH_ATOMS[:2]]),
    "marginal methods": (marginal_methods, ["cgmy", "gamma", "merton", "sum", "reverting, nig"]),
    "atoms": (atoms, WITH_ATOMS),
    "reverting laws": (reverting_laws, REVERTING),
    "sample": (earlier.sample, ["brownian", "claims", "kou", "sum", "sum, in space"]),
    "decompose": (earlier.decompose, ["generalized", "truncated", "sum"]),
    "few lengths": (partial(paths, **meshes.FEW_LENGTHS), ["merton", "reverting, random start"]),
    "many lengths": (partial(paths, **meshes.MANY_LENGTHS), ["cgmy", "reverting, brownian"]),
    "dates": (partial(paths, **meshes.DATES), ["nig", "reverting, brownian"]),
    "zoned dates": (partial(paths, **meshes.ZONED_DATES), ["nig", "normal plane"]),
    "durations": (partial(paths, **meshes.DURATIONS), ["nig"]),
    "high": (partial(paths, **EVEN, extreme="high"), ["brownian", "gamma", "merton", "stable"]),
    "low": (partial(paths, **meshes.DATES, extreme="low"), ["brownian", "gamma", "variance gamma"]),
    "expectation": (partial(estimate, **EVEN), ["sum", "reverting, random start"]),
    "expectation, dates": (partial(estimate, **meshes.ZONED_DATES), ["nig"]),
    "expectation, low": (partial(estimate, **EVEN, extreme="low"), ["brownian", "merton"]),
    "expectation, to a tolerance": (partial(estimate, **EVEN, n_paths=None, atol=0.002), ["nig"]),
    # Sobol points and tail= store nothing, so only an estimate shows how its paths were made.
    "sobol": (
        partial(sobol, **EVEN),
        [
            *("brownian", "poisson", "claims", "merton", "variance gamma", "gamma", "cgmy", "nig"),
            *("stable", "power", "normal", "sum", "sum, of gammas", "factors, projected"),
            *("factors", "rays", "isotropic", "radial", "normal plane", "normal plane, alpha=0"),
            *("reverting, nig", "reverting, poisson", "reverting, to gamma"),
        ],
    ),
    "sobol, one step": (partial(sobol, times=[1.0]), ["variance gamma", "nig"]),
    "sobol, few lengths": (partial(sobol, **meshes.FEW_LENGTHS), ["brownian", "gamma", "cgmy"]),
    "sobol, many lengths": (partial(sobol, **meshes.spread(49, 0.2, 0.3)), ["cgmy", "brownian"]),
    # A gamma bridge serves 64 steps at most.
    "sobol, 64 steps": (partial(sobol, n_steps=64, dt=1 / 64), ["gamma"]),
    "sobol, 65 steps": (partial(sobol, n_steps=65, dt=1 / 64), ["gamma", "brownian"]),
    "sobol, rough payoff": (
        partial(sobol, payoff=rough_payoff, n_steps=16, dt=0.25),
        ["brownian", "variance gamma", "nig"],
    ),
    "sobol, high": (
        partial(sobol, **EVEN, extreme="high"),
        ["brownian", "gamma", "cgmy"],
    ),
    "sobol, to a tolerance": (partial(sobol, **EVEN, n_paths=None, atol=2e-4), ["brownian"]),
    "upper tail": (partial(tail_estimate, tail="upper"), ["brownian", "gamma", "stable", "claims"]),
    "lower tail": (partial(tail_estimate, tail="lower"), ["cgmy", "nig", "merton", "sum"]),
    "lower tail, sobol": (
        partial(tail_estimate, tail="lower", sampling="sobol"),
        ["cgmy", "variance gamma", "factors, projected"],
    ),
    "fit": (fit, ["brownian", "nig", "merton", "variance gamma", "stable"]),
    "fit, Y fixed": (partial(fit, fixed={"Y": 0.7}, start={"C": 1.0}), ["cgmy"]),
    "fit, two lengths": (partial(fit, dt=np.tile([0.25, 0.75], 300)), ["brownian", "nig"]),
    "statistics, high": (partial(statistics_over_paths, **EVEN, extreme="high"), ["brownian"]),
    "statistics, dates": (
        partial(statistics_over_paths, **meshes.ZONED_DATES),
        ["nig", "reverting, brownian"],
    ),
    "path statistics, high": (partial(statistics_along_paths, **EVEN, extreme="high"), ["merton"]),
    "path statistics, dates": (
        partial(statistics_along_paths, **meshes.DATES),
        ["nig", "reverting, brownian"],
    ),
}
