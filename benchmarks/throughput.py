"""Samplers, grids and marginals on one core, against NumPy and SciPy."""

import itertools

import numpy as np
from scipy import stats
from scipy.stats.sampling import NumericalInversePolynomial

import tlevy_dask as tl
from benchmarks.harness import Row, compare, medians
from tlevy_dask.processes.base import build_sampler
from tlevy_dask.samplers.stream import Stream

PAPER = tl.PowerTemperedStable(alpha=0.75, ell=1)
NORMAL = "`standard_normal`"
# (alpha, ell, t) for each row of the paper's two tables.
TABLE_ROWS = [(0.75, 1, t) for t in (2, 5, 10, 20)] + [
    (alpha, ell, 1) for alpha in (0.5, 0.75, 0.95) for ell in (0.5, 1, 5)
]
INVERTED = {
    "the paper's law, t = 1": (PAPER, 1),
    "the paper's law, t = 1000": (PAPER, 1000),
    "CGMY, Y = 1.5, daily": (tl.CGMY(1, 5, 10, 1.5), 1 / 252),
    "variance gamma, daily": (tl.CGMY(5, 20, 30, 0), 1 / 252),
}


def filler(sampler, paths, steps):
    """A call that fills one block. It reuses the block's memory, as `normals` does."""
    out, proposals, stream = (
        np.empty((paths, steps)),
        np.zeros(paths, np.int64),
        Stream.from_seed(0),
    )
    return lambda: sampler.fill(out, proposals, stream, 0, 0)


def normals(n, times=1):
    rng, out = np.random.default_rng(0), np.empty(n)
    return lambda: [rng.standard_normal(out=out) for _ in range(times)]


def rows(quick):
    n = 10**5 if quick else 10**6
    yield from rejection(n)
    yield from inversion(n)
    yield from stable(n)
    yield from new_laws(TABLE_ROWS[:1] if quick else TABLE_ROWS)
    yield from marginals(n)


def rejection(n):
    shapes = {"": (n // 1000, 1000), ", one step of many paths": (n, 1), ", one path": (1, n)}
    for t, target in ((0.01, 1.5), (1, 4)):
        sampler = build_sampler(PAPER, t, "rejection")
        for name, shape in shapes.items():
            work = f"rejection, the paper's law, eta·dt = {t}{name}"
            yield compare(work, filler(sampler, *shape), NORMAL, normals(n), per=n, at_most=target)


def inversion(n):
    for name, (process, t) in INVERTED.items():
        fill = filler(build_sampler(process, t, "inversion"), n // 1000, 1000)
        yield compare(f"inversion, {name}", fill, NORMAL, normals(n), per=n, at_most=0.7)
    fill = filler(build_sampler(PAPER, 1, "inversion"), n // 1000, 1000)
    theirs = NumericalInversePolynomial(
        _Density(PAPER.marginal(1)), center=0, random_state=np.random.default_rng(0)
    )
    yield compare(
        "inversion, the paper's law, t = 1",
        fill,
        "`NumericalInversePolynomial`",
        lambda: theirs.rvs(n),
        per=n,
        at_most=1 / 2.5,
    )


class _Density:
    """Only the pdf of a marginal, which is what SciPy is to invert."""

    def __init__(self, marginal):
        self.pdf = marginal.pdf


def stable(n):
    rng = np.random.default_rng(0)
    for alpha, beta in ((0.75, 0), (1.5, 0.5)):
        yield compare(
            f"stable, alpha = {alpha}, beta = {beta}",
            filler(build_sampler(tl.Stable.from_scipy(alpha, beta), 1), n // 1000, 1000),
            "`levy_stable.rvs`",
            lambda a=alpha, b=beta: stats.levy_stable.rvs(a, b, size=n, random_state=rng),
            per=n,
            at_most=1 / 8,
        )


def new_laws(table_rows):
    nudges = itertools.count(1)

    def first_draws(alpha, ell, t, method):
        # Each law differs a little from all before it, so that no table of theirs is reused.
        nudge = 1 + 1e-9 * next(nudges)
        process = tl.PowerTemperedStable(alpha * nudge, ell * nudge)
        process.marginal(t).rvs(1000, 0, method=method)

    for method in ("rejection", "inversion"):
        times = {}
        for row in table_rows:
            calls = (lambda row=row, method=method: first_draws(*row, method), normals(10**6, 30))
            times[row] = medians(*calls, repeats=3, warm_up=not times)
        (alpha, ell, t), (ours, theirs) = max(
            times.items(), key=lambda item: item[1][0] / item[1][1]
        )
        work = (
            f"a new law's grid and 1,000 draws by {method}, the slowest of the paper's "
            f"{len(times)} rows (alpha = {alpha}, ell = {ell}, t = {t})"
        )
        yield Row(work, ours, "3e7 normal draws", theirs, at_most=1)


def marginals(n):
    marginal = PAPER.marginal(1)
    x = marginal.rvs(n, 0)
    for name in ("pdf", "cdf"):
        function = getattr(marginal, name)
        work = f"{name} of the paper's law, at each of its draws"
        yield compare(work, lambda f=function: f(x), NORMAL, normals(n), per=n, at_most=10)
