"""The time of one draw on one core, against NumPy and SciPy."""

import functools
from types import SimpleNamespace

import dask
import numpy as np
from scipy import stats
from scipy.stats.sampling import NumericalInversePolynomial

import tlevy_dask as tl
from benchmarks.harness import compare

PAPER = tl.PowerTemperedStable(alpha=0.75, ell=1)
NORMAL = "`standard_normal`"
DAY = 1 / 252
REPEATS = 21  # a call takes milliseconds, so a pause of the machine spoils several in a row
INVERTED = {
    "the paper's law, t = 1e-6": (PAPER, 1e-6),
    "the paper's law, t = 1000": (PAPER, 1000),
    "CGMY, Y = 1.5, daily": (tl.CGMY(1, 5, 10, 1.5), DAY),
    "variance gamma, daily": (tl.CGMY(1, 20, 30, 0), DAY),
}


def draws(process, t, size, method="auto"):
    """A call that makes draws as a user would, into new memory as `normals` does."""
    return functools.partial(process.marginal(t).rvs, size, 0, method)


def normals(n):
    return functools.partial(np.random.default_rng(0).standard_normal, n)


def blocks(n):
    """Ways to lay out n draws as paths by steps; the kernels treat them differently."""
    return {"": n, ", paths of 1,000 steps": (n // 1000, 1000), ", one long path": (1, n)}


def rows(quick):
    n = 10**5 if quick else 10**6
    yield from rejection(n)
    yield from daily(n)
    yield from inversion(n)
    yield whole_paths(10 * n)
    yield from stable(n)


def against_normals(work, call, n, at_most):
    return compare(work, call, NORMAL, normals(n), per=n, repeats=REPEATS, at_most=at_most)


def rejection(n):
    for t, target in ((0.01, 0.9), (1, 2.2)):
        for name, size in blocks(n).items():
            work = f"rejection, the paper's law, eta·dt = {t}{name}"
            yield against_normals(work, draws(PAPER, t, size, "rejection"), n, target)


def daily(n):
    for parameters, target in (((1, 5, 10, 0.5), 1.8), ((5, 18, 37, 0), 2)):
        call = draws(tl.CGMY(*parameters), DAY, n)
        yield against_normals(f"daily `CGMY{parameters}`", call, n, target)


def whole_paths(n):
    def values():
        size = {"n_paths": n // 1000, "n_steps": 1000, "dt": 0.01, "seed": 0}
        with dask.config.set(scheduler="synchronous"):
            return tl.simulate(PAPER, method="inversion", **size).value.values

    work = f"a step of `simulate(...).value.values` by inversion, {n:.0e} steps, one thread"
    return against_normals(work, values, n, 0.7)


def inversion(n):
    work = "inversion, the paper's law, t = 1"
    for name, size in blocks(n).items():
        yield against_normals(work + name, draws(PAPER, 1, size, "inversion"), n, 0.7)
    for name, (process, t) in INVERTED.items():
        yield against_normals(f"inversion, {name}", draws(process, t, n, "inversion"), n, 0.7)
    density = SimpleNamespace(pdf=PAPER.marginal(1).pdf)
    theirs = NumericalInversePolynomial(density, center=0, random_state=np.random.default_rng(0))
    yield compare(
        work,
        draws(PAPER, 1, n, "inversion"),
        "`NumericalInversePolynomial`",
        functools.partial(theirs.rvs, n),
        per=n,
        repeats=REPEATS,
        at_most=1 / 2.5,
    )


def stable(n):
    rng = np.random.default_rng(0)
    for alpha, beta in ((0.75, 0), (1.5, 0.5), (1, -0.5)):
        yield compare(
            f"stable, alpha = {alpha}, beta = {beta}",
            draws(tl.Stable.from_scipy(alpha, beta), 1, n),
            "`levy_stable.rvs`",
            functools.partial(stats.levy_stable.rvs, alpha, beta, size=n, random_state=rng),
            per=n,
            repeats=3,
            at_most=1 / 8,
        )
