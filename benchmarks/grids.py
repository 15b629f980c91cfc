"""The time to build a new law's grid, and to evaluate a marginal that is built."""

import functools
import itertools

import numpy as np

import tlevy_dask as tl
from benchmarks.harness import Row, medians
from benchmarks.throughput import PAPER, against_normals

# (alpha, ell, t) for each row of the paper's two tables, which have (0.75, 1, 1) in common.
TABLE_ROWS = [(0.75, 1, t) for t in (2, 5, 10, 20)]
TABLE_ROWS += itertools.product((0.5, 0.75, 0.95), (0.5, 1, 5), [1])
_NUDGES = itertools.count(1)


def rows(quick):
    for method in ("rejection", "inversion"):
        yield slowest_new_law(TABLE_ROWS[:1] if quick else TABLE_ROWS, method)
    n, marginal = 10**5 if quick else 10**6, PAPER.marginal(1)
    x = marginal.rvs(n, 0)
    for name in ("pdf", "cdf"):
        work = f"{name} of the paper's law, at each of its draws"
        yield against_normals(work, functools.partial(getattr(marginal, name), x), n, at_most=10)


def first_draws(alpha, ell, t, method):
    # Each law differs a little from all before it, so that no table of theirs is reused.
    nudge = 1 + 1e-9 * next(_NUDGES)
    tl.PowerTemperedStable(alpha * nudge, ell * nudge).marginal(t).rvs(1000, 0, method)


def slowest_new_law(table_rows, method):
    rng, out = np.random.default_rng(0), np.empty(10**6)

    def normals():
        for _ in range(30):
            rng.standard_normal(out=out)

    first_draws(*table_rows[0], method)  # compiles; start-up has its own benchmark
    found = []
    for alpha, ell, t in table_rows:
        call = functools.partial(first_draws, alpha, ell, t, method)
        ours, theirs = medians(call, normals, repeats=3, warm_up=False)
        work = (
            f"a new law's grid and 1,000 draws by {method}, the slowest of the paper's "
            f"{len(table_rows)} rows (alpha = {alpha}, ell = {ell}, t = {t})"
        )
        found.append(Row(work, ours, "3e7 normal draws", theirs, at_most=1))
    return max(found, key=lambda row: row.figure)
