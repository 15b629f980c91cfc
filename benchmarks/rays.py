"""The time of a `MultivariateTemperedStable` against its number of rays, on one core."""

from functools import partial

import numpy as np

import tlevy_dask as tl
from benchmarks.harness import compare

FEW, MANY = 10, 100
ETA_DT = 0.1  # of each ray; all 100 together would accept one proposal in 22,000
LINEAR = 1.1 * MANY / FEW


def draws(count, p, size):
    directions = np.random.default_rng(0).normal(size=(count, 3))
    process = tl.MultivariateTemperedStable(0.75, directions, weights=1, lam=1, p=p)
    return partial(process.marginal(ETA_DT * count / process.eta).rvs, size, 1)


def rows(quick):
    size = 20_000 if quick else 200_000
    for p, how in ((1, "exponential tempering"), (2, "tempering on a grid")):
        yield compare(
            f"a draw in R^3 from {MANY} rays, {how}",
            draws(MANY, p, size),
            f"{FEW} rays",
            draws(FEW, p, size),
            per=size,
            repeats=15,
            at_most=LINEAR,
        )
