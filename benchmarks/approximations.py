"""What exactness costs: Kolmogorov distance against time per draw, for CGMY.

``python -m benchmarks.approximations FILE`` draws the picture.
"""

import argparse

import numpy as np

import tlevy_dask as tl
from benchmarks.approximations_samplers import CompoundPoisson, ShotNoise, WithBrownianTerm
from benchmarks.harness import Row, medians
from benchmarks.throughput import draws
from tlevy_dask.processes import build_sampler

C, G, M, T = 1, 5, 10, 0.1
KINDS = (ShotNoise, CompoundPoisson, WithBrownianTerm)
TERMS = 2 ** np.arange(2, 13)
FREQUENCIES = {0.5: 6000, 1.5: 600}  # by Y: where the true characteristic function is under 1e-15
GOOD_ENOUGH = 1e-4  # a test on 1e8 draws could just see it
DRAWS = 10**5  # of ours in one timing; the others draw twenty times as many terms


def exact(index):
    """For each of our methods that applies, a call that makes DRAWS, and its distance at most."""
    methods = ("inversion", "rejection") if index < 1 else ("inversion",)
    process = tl.CGMY(C, G, M, index)
    return {
        name: (draws(process, T, DRAWS, name), build_sampler(process, T, name).tv_error)
        for name in methods
    }


def timed(sampler):
    """A call that makes some draws, and their number."""
    rng, n = np.random.default_rng(0), int(20 * DRAWS / sampler.terms)
    return lambda: sampler.sample(rng, n), n


def rows(quick):
    for index, frequency in FREQUENCIES.items():
        ours, _ = exact(index)["inversion"]
        for kind in KINDS:
            for terms in TERMS[:2] if quick else TERMS:
                sampler = kind(tl.CGMY(C, G, M, index), T, terms)
                if (distance := sampler.distance(frequency)) < GOOD_ENOUGH:
                    break
            theirs, n = timed(sampler)
            times = medians(ours, theirs, repeats=3)
            baseline = f"{kind.name}, {terms} terms, distance {distance:.0e}"
            yield Row(f"inversion, CGMY, Y = {index}", times[0] / DRAWS, baseline, times[1] / n)


def draw(path):
    from matplotlib.figure import Figure

    floor = 1e-12  # the foot of the picture, where a method with no grid is drawn
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for ax, (index, frequency) in zip(axes, FREQUENCIES.items(), strict=True):
        for kind, marker in zip(KINDS, "os^", strict=True):
            points = []
            for terms in TERMS:
                sampler = kind(tl.CGMY(C, G, M, index), T, terms)
                if (distance := sampler.distance(frequency)) < floor:
                    break
                call, n = timed(sampler)
                points.append((medians(call, repeats=3)[0] / n * 1e9, distance))
            ax.loglog(*np.transpose(points), marker=marker, markersize=4, label=kind.name)
        for (name, (call, error)), marker in zip(exact(index).items(), "*D", strict=False):
            label = f"tlevy_dask, {name} ({'checked bound' if error else 'no grid: rounding only'})"
            point = medians(call)[0] / DRAWS * 1e9, max(error, floor)
            ax.plot(*point, marker, color="black", markersize=11 if error else 6, label=label)
        ax.set(title=f"CGMY({C}, {G}, {M}, Y = {index}) at t = {T}", xlabel="time per draw (ns)")
        ax.grid(alpha=0.3)
    axes[0].set(ylabel="Kolmogorov distance from the true law")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="where to save the picture")
    draw(parser.parse_args().file)
