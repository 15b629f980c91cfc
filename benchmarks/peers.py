"""The quickest other generators that install, on one core. They come with the extra ``bench``."""

import importlib
import os
import sys

import tlevy_dask as tl
from benchmarks.harness import Row, medians
from benchmarks.throughput import DAY, NORMAL, PAPER, REPEATS, draws, normals


def rows(quick):
    n = 10**5 if quick else 10**6
    os.environ["MKL_NUM_THREADS"] = os.environ["RAYON_NUM_THREADS"] = "1"
    for name, pairs in (("mkl_random", mkl), ("stochastic_rs", rust)):
        try:
            peer = importlib.import_module(name)
        except ImportError:
            print(f"skipped {name}, which the extra `bench` installs", file=sys.stderr)
            continue
        for theirs, call, ours in pairs(peer, n):
            times = medians(normals(n), call, *ours.values(), repeats=REPEATS)
            numpy, reference, *own = (time / n for time in times)
            yield Row(theirs, reference, NORMAL, numpy)
            for work, time in zip(ours, own, strict=True):
                yield Row(work, time, theirs, reference)


def mkl(peer, n):
    ours = {
        "inversion, the paper's law, t = 1": draws(PAPER, 1, n, "inversion"),
        "rejection, the paper's law, eta·dt = 0.01": draws(PAPER, 0.01, n, "rejection"),
    }
    for generator in ("PHILOX4X32X10", "SFMT19937"):
        state = peer.MKLRandomState(0, brng=generator)
        yield f"mkl-random's normal, {generator}", lambda s=state: s.standard_normal(n), ours


def rust(peer, n):
    normal, stable = peer.PyNormal(0, 1, seed=0), peer.PyAlphaStable(0.75, 0, 1, 0, seed=0)
    ours = {"inversion, the paper's law, t = 1": draws(PAPER, 1, n, "inversion")}
    yield "stochastic-rs's normal", lambda: normal.sample(n), ours
    ours = {"stable, alpha = 0.75, beta = 0": draws(tl.Stable.from_scipy(0.75, 0), 1, n)}
    yield "stochastic-rs's stable, alpha = 0.75", lambda: stable.sample(n), ours
    # CGMY(C, G, M, 0) has mean C (1 / M - 1 / G), variance 2 C / (G M) of its normal, and nu 1 / C.
    path = peer.PyVg(5 * (1 / 37 - 1 / 18), (10 / 18 / 37) ** 0.5, 1 / 5, n, t=n * DAY, seed=0)
    ours = {"daily `CGMY(5, 18, 37, 0)`": draws(tl.CGMY(5, 18, 37, 0), DAY, n)}
    yield "stochastic-rs's variance-gamma step", path.sample, ours
