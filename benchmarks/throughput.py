"""The time of one draw on one core, against NumPy and SciPy."""

import functools
from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.stats.sampling import NumericalInversePolynomial

import tlevy_dask as tl
from benchmarks.harness import compare
from tlevy_dask.processes.base import build_sampler
from tlevy_dask.samplers.stream import Stream

PAPER = tl.PowerTemperedStable(alpha=0.75, ell=1)
NORMAL = "`standard_normal`"
REPEATS = 21  # a call takes milliseconds, so a pause of the machine spoils several in a row
INVERTED = {
    "the paper's law, t = 1e-6": (PAPER, 1e-6),
    "the paper's law, t = 1": (PAPER, 1),
    "the paper's law, t = 1000": (PAPER, 1000),
    "CGMY, Y = 1.5, daily": (tl.CGMY(1, 5, 10, 1.5), 1 / 252),
    "variance gamma, daily": (tl.CGMY(5, 20, 30, 0), 1 / 252),
}


def draws(process, t, n, method="auto"):
    """A call that makes n draws as a user would, into new memory as `normals` does."""
    return functools.partial(process.marginal(t).rvs, n, 0, method)


def normals(n):
    return functools.partial(np.random.default_rng(0).standard_normal, n)


def one_step(t, n, method):
    """A call that draws one step of n paths: the shape of block that suits the kernels least."""
    sampler, proposals = build_sampler(PAPER, t, method), np.zeros(n, np.int64)
    return lambda: sampler.fill(np.empty((n, 1)), proposals, Stream.from_seed(0), 0, 0)


def rows(quick):
    n = 10**5 if quick else 10**6
    yield from rejection(n)
    yield from inversion(n)
    yield from stable(n)


def against_normals(work, call, n, at_most):
    return compare(work, call, NORMAL, normals(n), per=n, repeats=REPEATS, at_most=at_most)


def rejection(n):
    for t, target in ((0.01, 1.5), (1, 4)):
        work = f"rejection, the paper's law, eta·dt = {t}"
        yield against_normals(work, draws(PAPER, t, n, "rejection"), n, target)
        yield against_normals(f"{work}, paths of one step", one_step(t, n, "rejection"), n, target)


def inversion(n):
    for name, (process, t) in INVERTED.items():
        yield against_normals(f"inversion, {name}", draws(process, t, n, "inversion"), n, 0.7)
    work = "inversion, the paper's law, t = 1"
    yield against_normals(f"{work}, paths of one step", one_step(1, n, "inversion"), n, 0.7)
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
