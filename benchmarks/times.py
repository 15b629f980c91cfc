"""Meshes with many lengths of step, and extremes between their times. All on one core."""

import functools
import itertools
import math
import time

import dask
import numpy as np

import tlevy_dask as tl
from benchmarks.harness import Row, compare
from benchmarks.throughput import NORMAL, PAPER, normals

MEAN_GAP = 0.01
LAWS = {
    "CGMY, Y = 1.5": (lambda nudge: tl.CGMY(nudge, 5, 10, 1.5), "auto"),
    "the paper's law by rejection": (
        lambda nudge: tl.PowerTemperedStable(0.75, nudge),
        "rejection",
    ),
}
LOOKBACK, LOOKBACK_PRICE, SHARE = tl.CGMY(4, 50, 60, 0.7).risk_neutral(0.03), 14.2583, 1e-3
_NUDGES = itertools.count(1)


def rows(quick):
    with dask.config.set(scheduler="synchronous"):
        for name, (make, method) in LAWS.items():
            yield from any_mesh(name, make, method, 2000 if quick else 10**5, quick)
        yield from extremes(10**4 if quick else 10**6)
        yield from lookback(quick)


def nudge():
    """A factor that makes a law differ from all before it, so that no table of theirs is reused."""
    return 1 + 1e-9 * next(_NUDGES)


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def any_mesh(name, make, method, count, quick):
    rng, out = np.random.default_rng(0), np.empty(10**6)
    gaps = rng.exponential(MEAN_GAP, count)
    more = rng.exponential(MEAN_GAP, 10 * count).clip(gaps.min(), gaps.max())
    simulate = functools.partial(tl.simulate, seed=1, method=method)
    simulate(make(1), n_paths=1, times=np.cumsum(gaps[:200].clip(0.006, 0.05))).value.compute()
    budget = 50 * timed(lambda: [rng.standard_normal(out=out) for _ in range(10)])[0]
    for some in (more, gaps):
        process = make(nudge())
        taken, _ = timed(functools.partial(simulate, process, n_paths=1, times=np.cumsum(some)))
        work = f"set-up for {len(some):.0e} exponential gaps, {name}"
        yield Row(work, taken, "5e8 normal draws", budget, at_most=1)

    def mean(n_paths, **mesh):
        return simulate(process, n_paths=n_paths, **mesh).value.mean().compute

    paths, times = 100 if quick else 1000, np.cumsum(gaps)
    work = f"a draw in the mean of `value`, {paths:,} paths on those gaps, {name}"
    even = mean(paths, n_steps=count, dt=MEAN_GAP)
    options = {"per": paths * count, "repeats": 3, "warm_up": False, "at_most": 2}
    yield compare(work, mean(paths, times=times), "an even mesh", even, **options)
    work = f"the same for one path, {name}"
    yield compare(work, mean(1, times=times), NORMAL, normals(count), per=count, at_most=20)


def extremes(n):
    laws = {"the lookback's CGMY, Y = 0.7": LOOKBACK, "the paper's law": PAPER}
    laws |= {"stable, alpha = 1.5": tl.Stable.from_scipy(1.5, 0)}
    for name, process in laws.items():
        ds = tl.simulate(process, n_paths=n // 10, n_steps=10, dt=1, extreme="high", seed=1)
        work = f"a step of length 1 with its high, {name}"
        yield compare(work, ds.high.compute, NORMAL, normals(n), per=n, repeats=3, at_most=60)


def put(values, highs=None):
    top = np.maximum((values if highs is None else highs).max(axis=1), 0)
    return 100 * math.exp(-0.05) * (np.exp(top) - np.exp(values[:, -1]))


def price_on_mesh(n_steps):
    """The lookback's price on an even mesh, without sampling, by Spitzer's recursion."""
    # E exp(max(X, 0)) - 1 is a call at the money, by Lewis's formula.
    z = np.sinh(u := np.linspace(0, 18, 1500))
    exponent, weights = LOOKBACK.exponent(z - 0.5j), np.cosh(u) / (z * z + 0.25) / np.pi
    times = np.arange(1, n_steps + 1) / n_steps
    rises = [
        1 + math.exp(0.03 * t) - np.trapezoid(np.exp(t * exponent).real * weights, u) for t in times
    ]
    moments, rises = np.ones(n_steps + 1), np.array(rises)
    for k in range(1, n_steps + 1):
        moments[k] = rises[k - 1 :: -1] @ moments[:k] / k
    return 100 * math.exp(-0.05) * (moments[-1] - math.exp(0.03))


def lookback(quick):
    """The mesh is about the coarsest whose bias is 0.1%. Its time is scaled from few paths."""
    share, n_steps = 30 * SHARE if quick else SHARE, 252
    while (excess := (1 - price_on_mesh(n_steps) / LOOKBACK_PRICE) / share) > 1:
        n_steps = math.ceil(n_steps * max(excess, 1.1))
    process = tl.CGMY(4 * nudge(), 50, 60, 0.7).risk_neutral(0.03)
    estimate = functools.partial(tl.expectation, process, put, seed=1, progress=False)
    ours, found = timed(lambda: estimate(times=[1], extreme="high", rtol=share))
    mesh, few = {"n_steps": n_steps, "dt": 1 / n_steps, "method": "inversion"}, 5000
    estimate(**mesh, n_paths=few // 10)
    theirs = timed(lambda: estimate(**mesh, n_paths=few))[0] * found.n_paths / few
    work = f"the lookback to {share:.1%}: {found.n_paths:,} paths of {n_steps:,} steps"
    work += f", scaled from {few:,} paths"
    yield Row(work, theirs, "one step with its high, with set-up", ours, at_least=50)
    # The default bounds the bias a thousand times more tightly than that mesh does.
    rough, _ = timed(lambda: estimate(times=[1], extreme="high", rtol=share, tol=1e-5))
    yield Row("the same", theirs, "one step with its high, and `tol=1e-5`", rough, at_least=50)
