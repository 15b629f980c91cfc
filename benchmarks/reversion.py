"""A step of an Ornstein–Uhlenbeck process, and the set-up of its table."""

import itertools

import numpy as np

import tlevy_dask as tl
from benchmarks.harness import Row, medians
from benchmarks.throughput import against_normals
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.outputs import WholePaths
from tlevy_dask.simulation.plan import make_plan

DAY, RATE = 1 / 365, 40
_NUDGES = itertools.count(1)


def reverting(alpha):
    # Each differs a little from all before it, so that no table of theirs is reused.
    driver = tl.ClassicalTemperedStable(alpha, 1, 0.5, 2 + 1e-9 * next(_NUDGES), 5)
    return tl.OrnsteinUhlenbeck(RATE, driver=driver, start=1)


def plan(alpha, n_paths):
    arguments = check_arguments(reverting(alpha), n_paths=n_paths, n_steps=1000, dt=DAY, seed=0)
    return make_plan(arguments)


def values(generator):
    layout = generator.layout
    return WholePaths(layout)(generator.draw(range(layout.n_paths), range(layout.mesh.size)))


def rows(quick):
    n_paths, millions = (100, 1) if quick else (1000, 100)
    rng, out = np.random.default_rng(0), np.empty(10**6)

    def normals():
        for _ in range(millions):
            rng.standard_normal(out=out)

    for alpha in 0.5, 1.5:
        name = f"`OrnsteinUhlenbeck`, classical tempered stable driver, alpha = {alpha}"
        generator = plan(alpha, n_paths)
        yield against_normals(
            f"a daily step of {name}, with its recursion",
            lambda generator=generator: values(generator),
            n_paths * 1000,
            at_most=1,
        )
        ours, theirs = medians(lambda a=alpha: plan(a, 1), normals, repeats=3, warm_up=False)
        yield Row(f"set-up of {name}", ours, "1e8 normal draws", theirs * 100 / millions, at_most=1)
