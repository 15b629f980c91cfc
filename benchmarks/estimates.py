"""What Sobol points and importance sampling gain over plain paths, on one thread.

Times are of the processor, and leave out the grids, which a first small run builds.
"""

import math
import time

import dask
import numpy as np

import tlevy_dask as tl
from benchmarks.harness import Row

RATE = 0.0367
NIG = tl.NormalInverseGaussian(6.1882, -3.8941, 0.1622)
SEMI_HEAVY = tl.CGMY(0.0244, 0.0765, 7.5515, 1.2945)
MERTON = tl.Merton(0.126349, 0.174814, -0.390078, 0.338796)
VARIANCE_GAMMA = tl.VarianceGamma(0.12136, 0.3, -0.1436)
PRICED = {"NIG": NIG, "CGMY": tl.CGMY(1, 5, 5, 0.5), "Merton": MERTON}
BRIDGED = {
    "Brownian motion": tl.BrownianMotion(1),
    "VG in R^2": tl.NormalTemperedStable(0, 1, 1, [1, 0], [[1, 0.5], [0.5, 2]]),
    "isotropic stable in R^3": tl.IsotropicStable(1.5, 3),
}
RARE = {
    "`CGMY(1, 5, 10, 0.5)`": tl.CGMY(1, 5, 10, 0.5),
    "NIG": NIG,
    "Merton": MERTON,
    "`CGMY(0.0244, 0.0765, 7.5515, 1.2945)`": SEMI_HEAVY,
    "the paper's law": tl.PowerTemperedStable(0.75, 1),
}


def asian(x):
    average = 100 * (1 + np.exp(x).sum(axis=1)) / (1 + x.shape[1])
    return np.exp(-RATE) * np.maximum(average - 100, 0)


def lecuyer(x):
    return np.exp(-0.1) * np.maximum(100 * np.exp(x).mean(axis=1) - 101, 0)


def digital(x):
    return x[:, -1] > 0


def barrier(x):
    return (x.min(axis=1) > -0.1) & (x[:, -1] > 0)


def drop(x):
    """Of single steps, so that a bridge does not help."""
    return np.diff(x).min(axis=1) < -0.08


def noise(x):
    """No points are better than random ones for this, so it shows what they cost."""
    x = x.reshape(len(x), -1)
    return np.sin(1e5 * (x[:, -2] + x[:, x.shape[1] * 2 // 3])) > 0


def runs(process, payoff, steps, seeds, **options):
    """The mean variance of the estimates of some seeds, and their mean time."""
    mesh = {"n_steps": steps, "dt": 1 / steps, "progress": False}
    tl.expectation(process, payoff, **mesh, n_paths=4096, seed=0, sampling=options["sampling"])
    start = time.process_time()
    found = [tl.expectation(process, payoff, **mesh, seed=seed, **options) for seed in seeds]
    return np.mean([x.stderr**2 for x in found]), (time.process_time() - start) / len(seeds)


def gains(quick):
    n_paths, seeds = (2**15, [1]) if quick else (2**21, range(4))
    for name, law in PRICED.items():
        task = law.risk_neutral(RATE), asian, 12, seeds
        plain, sobol = (runs(*task, n_paths=n_paths, sampling=way) for way in ("random", "sobol"))
        work = f"Asian call on 12 dates, {name}, {n_paths:,} paths: Sobol's gain in variance × time"
        yield Row(work, math.prod(plain) / math.prod(sobol), at_least=100, unit="")
    task = VARIANCE_GAMMA.risk_neutral(0.1), lecuyer, 16, seeds
    variance, _ = runs(*task, n_paths=2 * n_paths, sampling="sobol")
    work = f"L'Ecuyer's variance-gamma call, {n_paths // 8:,} points a scrambling: gain in variance"
    yield Row(work, 29.89 / (2 * n_paths) / variance, at_least=500, unit="")


def tolerances(quick):
    cases = [(asian, 250, 0.04), (barrier, 250, 0.003), (digital, 12, 0.001), (drop, 12, 0.001)]
    rough = [(noise, 12, 0.001), (noise, 250, 0.003)]
    priced = {"CGMY": PRICED["CGMY"]} if quick else {**PRICED, "VG": VARIANCE_GAMMA}
    tasks = [(name, law.risk_neutral(RATE), cases + rough) for name, law in priced.items()]
    for name, law, own in tasks + [(*item, rough) for item in BRIDGED.items() if not quick]:
        for payoff, steps, atol in own:
            task = law, payoff, steps, [1] if quick else range(8)
            plain, sobol = (
                runs(*task, atol=atol * (5 if quick else 1), sampling=way)[1]
                for way in ("random", "sobol")
            )
            work = f"{payoff.__name__} on {steps} dates, {name}, to a tolerance by Sobol points"
            yield Row(work, sobol, "random", plain, at_most=1.5)


def rare_events(quick):
    def error(process, payoff, n_paths, **options):
        """The relative standard error in percent, as it would be for a million paths."""
        found = tl.expectation(process, payoff, n_paths=n_paths, seed=1, progress=False, **options)
        return 100 * found.stderr / found.mean * math.sqrt(n_paths / 10**6)

    n_paths, mesh = 2**14 if quick else 10**6, {"n_steps": 100, "dt": 0.01, "tail": "lower"}
    for name, process in RARE.items():
        level = process.marginal(1).ppf(1e-9)
        found = error(process, lambda x, level=level: x[:, -1] < level, n_paths, **mesh)
        work = f"chance of 1e-9 after 100 steps, {name}: standard error of a million paths"
        yield Row(work, found, at_most=2, unit="%")
    surplus = tl.BrownianMotion(0, 200) - tl.Tweedie(-1, 100, 1)
    found = error(
        surplus, lambda x, low: low.min(axis=1) < -40, n_paths // 8, extreme="low", **mesh
    )
    work = "ruin of Cramér and Lundberg, of chance 1e-9: the same, from an eighth of the paths"
    yield Row(work, found, at_most=2, unit="%")


def rows(quick):
    with dask.config.set(scheduler="synchronous"):
        for part in (gains, tolerances, rare_events):
            yield from part(quick)
