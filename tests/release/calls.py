"""Calls of the public interface whose answers are pinned. Each takes a process, and gives JSON."""

from contextlib import suppress
from functools import partial

import numpy as np

import tlevy_dask as tl
from tests.release.processes import PROCESSES

SHORT, LONG = 0.05, 6.0  # on either side of the eta * dt at which "auto" turns to inversion
FREQUENCIES = np.array([0.3, -2.0, 11.0, 1 - 0.25j])
SEED = 2018


def plain(values):
    values = np.asarray(values)
    if values.dtype.kind == "c":
        return {"real": values.real.tolist(), "imag": values.imag.tolist()}
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, "s").tolist()
    return values.tolist()


def with_plain_times(ds):
    """The dataset with any dates or durations as text, which JSON can hold."""
    if ds["time"].dtype.kind == "f":
        return ds
    labels = [label.isoformat() for label in ds["time"].to_index()]
    return ds.assign_coords(time=("time", labels, ds["time"].attrs))


def contents(ds):
    ds = ds.compute(scheduler="synchronous")
    found = {name: plain(ds[name]) for name in ds.variables}
    found["layout"] = {name: [str(ds[name].dtype), *ds[name].dims] for name in ds}
    return found | {"method": ds.attrs["method"]}


def facts(process):
    """What needs no table."""
    law = process.marginal(2.0)
    found = {"repr": repr(process), "mean": plain(law.mean())}
    found |= {
        name: plain(getattr(process, name)) for name in ("eta", "shift") if hasattr(process, name)
    }
    with suppress(AttributeError, ValueError):  # it is not tempered, or alpha is 0
        found["original"] = repr(process.original)
    if hasattr(process, "project"):
        z = np.outer(FREQUENCIES, np.linspace(1, -0.5, np.size(law.mean())))
        return found | {
            "exponent": [plain(process.exponent(row)) for row in z],
            "cov": plain(law.cov()),
        }
    return found | {
        "exponent": [plain(process.exponent(z)) for z in FREQUENCIES],
        "moments": [plain(moment) for moment in law.stats("vsk")],
        "support": [plain(end) for end in law.support()],
        "levy_density": [plain(process.levy_density(x)) for x in (-1.5, -0.01, 0.2, 3.0)],
    }


def marginal(process):
    law = process.marginal(LONG)
    if hasattr(process, "project"):
        return {"pdf": plain(law.pdf(np.outer([0.5, -2], np.ones(np.size(law.mean())))))}
    x = law.ppf([1e-4, 0.3, 0.99])
    return {"ppf": plain(x), "pdf": [plain(density) for density in law.pdf(x)]}


def simulate(process, method, dt):
    ds = tl.simulate(process, n_paths=3, n_steps=2, dt=dt, seed=SEED, method=method)
    found = contents(ds)
    return {name: found[name] for name in ("method", "increment", "proposals") if name in found}


def listed_times(process):
    times = [0, SHORT, SHORT + LONG]
    ds = tl.simulate(process, n_paths=3, times=times, seed=str(2**70), chunks={"time": 2})
    return contents(ds) | {"recipe": ds.attrs["process"]}


def sample(process):
    lazy = tl.sample(process, (2, 2), t=SHORT, seed=np.random.SeedSequence(SEED))
    eager = process.marginal(SHORT).rvs(3, np.random.default_rng(SEED))
    return {"sample": plain(lazy.compute(scheduler="synchronous")), "rvs": plain(eager)}


def decompose(process):
    found = contents(tl.decompose(process, n_paths=3, n_steps=2, dt=LONG, seed=SEED))
    return {name: found[name] for name in ("large_jumps", "original", "first_jump_time")}


def expectation(process):
    def payoff(values):
        return np.sin(20 * values).reshape(len(values), -1).sum(axis=1)

    found = tl.expectation(process, payoff, n_steps=3, dt=SHORT, n_paths=500, seed=SEED)
    return {name: plain(getattr(found, name)) for name in ("mean", "stderr", "ci", "n_paths")}


FOR_ALL = {
    "facts": facts,
    "marginal": marginal,
    **{
        f"{method}, {length}": partial(simulate, method=method, dt=dt)
        for method in ("auto", "rejection", "inversion")
        for length, dt in (("short", SHORT), ("long", LONG))
    },
    "listed times": listed_times,
    "sample": sample,
    "decompose": decompose,
}
ESTIMATED = "cgmy, risk-neutral", "power", "factors"  # the processes whose expectation is pinned

# For each call: its function, and the names of the processes.
ASKED = {call: (function, PROCESSES) for call, function in FOR_ALL.items()}
ASKED["expectation"] = expectation, ESTIMATED
