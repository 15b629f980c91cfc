"""Redraw the five figures and recompute the two tables of Section 7 of the paper.

M. Grabchak, "Rejection Sampling for Tempered Lévy Processes", arXiv:1806.00671.

    python examples/paper.py [--output FOLDER] [--only figures|tables] [--quick]
"""

import argparse
import itertools
import statistics
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy import stats

import tlevy_dask as tl

TEMPERED = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
STABLE = TEMPERED.original
PROPOSALS = 3000

# The paper's run times in seconds, for about 1,000 draws: (Algorithm 1, inversion).
TABLE_1 = {
    1: (24.711, 285.210),
    2: (47.399, 255.879),
    5: (118.563, 224.227),
    10: (237.747, 193.319),
    20: (443.286, 191.004),
}
TABLE_2 = {
    (0.5, 0.5): (66.841, 785.870),
    (0.5, 1.0): (30.531, 338.867),
    (0.5, 5.0): (47.035, 509.506),
    (0.75, 0.5): (53.346, 668.588),
    (0.75, 1.0): (23.844, 282.788),
    (0.75, 5.0): (37.353, 448.820),
    (0.95, 0.5): (51.121, 601.804),
    (0.95, 1.0): (23.444, 278.804),
    (0.95, 5.0): (38.190, 470.784),
}
# A law's grids are cached. Moving its parameters by this much makes it new, at the same cost.
NUDGES = (1 + 1e-12 * k for k in itertools.count(1))


def algorithm_1(n, rng):
    """The paper's algorithm, spelt out: n stable proposals, and those that are accepted."""
    proposals = STABLE.marginal(1).rvs(n, random_state=rng)
    return proposals, proposals[rng.random(n) <= TEMPERED.marginal(1).acceptance(proposals)]


def draw_pdfs(ax, t, reach):
    x = np.linspace(-reach, reach, 2001)
    ax.plot(x, STABLE.marginal(t).pdf(x), label="stable")
    ax.plot(x, TEMPERED.marginal(t).pdf(x), "--", label="tempered")
    ax.set(xlabel="x", ylabel="density", xmargin=0)
    ax.legend()


def draw_kde(ax, draws, law, reach, title):
    estimate = tl.stats.kde(draws, np.linspace(-reach, reach, 601))
    width = float(estimate.bandwidth)
    z = np.linspace(-6, 6, 241)
    smoothed = law.pdf(estimate.x.values[:, None] - width * z) @ stats.norm.pdf(z) * (z[1] - z[0])
    ax.plot(estimate.x, estimate, label=f"KDE of {len(draws):,} draws")
    ax.plot(estimate.x, smoothed, "--", label="smoothed pdf")
    ax.set(xlabel="x", ylabel="density", title=title, xmargin=0)
    ax.legend(loc="upper right", fontsize="small")
    print(f"{title}: {len(draws)} draws, bandwidth {width:.4g}")


def figure_1(left, right):
    draw_pdfs(left, 1, 0.6)
    draw_pdfs(right, 1, 4)
    right.set_ylim(0, 0.1)


def figure_2(left, right):
    proposals, accepted = algorithm_1(PROPOSALS, np.random.default_rng(1))
    draw_kde(left, accepted, TEMPERED.marginal(1), 1, "tempered")
    draw_kde(right, proposals, STABLE.marginal(1), 1, "stable")


def figure_3(left, right):
    proposals, accepted = algorithm_1(PROPOSALS, np.random.default_rng(1))
    for ax, steps, title in (left, accepted, "tempered"), (right, proposals, "stable"):
        path = xr.DataArray(np.r_[0, steps.cumsum()], {"time": np.arange(len(steps) + 1)})
        tl.plot.paths(path, ax=ax).set_title(title)


def figure_4(left, right):
    rng = np.random.default_rng(2)
    counts = np.array([len(algorithm_1(PROPOSALS, rng)[1]) for _ in range(500)])
    exact = stats.binom(PROPOSALS, np.exp(-TEMPERED.eta))
    left.boxplot(counts, widths=0.4)
    left.set(xticks=[], ylabel=f"accepted of {PROPOSALS:,}")
    right.hist(counts, np.arange(1000.5, 1211, 10), density=True, alpha=0.5, label="500 runs")
    right.plot(np.arange(1000, 1211), exact.pmf(np.arange(1000, 1211)), "--", label="binomial")
    right.set(xlabel=f"accepted of {PROPOSALS:,}", ylabel="probability")
    right.legend()
    print(
        f"accepted in 500 runs: least {counts.min()}, most {counts.max()}, "
        f"mean {counts.mean():.1f} (exact {exact.mean():.1f}), "
        f"standard deviation {counts.std(ddof=1):.1f} (exact {exact.std():.1f})"
    )


def figure_5(left, right):
    accepted = algorithm_1(10 * PROPOSALS, np.random.default_rng(3))[1]
    sums = accepted[: len(accepted) // 10 * 10].reshape(-1, 10).sum(axis=1)
    draw_pdfs(left, 10, 8)
    draw_kde(right, sums, TEMPERED.marginal(10), 8, "tempered, t = 10")


def figures(folder):
    print(f"s = {STABLE.c_plus:.10g}")
    for number, draw in enumerate([figure_1, figure_2, figure_3, figure_4, figure_5], 1):
        figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
        draw(*axes)
        figure.savefig(folder / f"paper-figure-{number}.png", dpi=100)
        plt.close(figure)


def timings(alpha, ell, t, method, draws):
    """Return the seconds that a new law takes to give its first draw, and then each further one."""
    nudge = next(NUDGES)
    start = time.perf_counter()
    law = tl.PowerTemperedStable(alpha * nudge, ell * nudge).marginal(t)
    law.rvs(1, random_state=0, method=method)
    ready = time.perf_counter()
    law.rvs(draws, random_state=0, method=method)
    return ready - start, (time.perf_counter() - ready) / draws


def table_row(alpha, ell, t, theirs, quick):
    draws, repeats = (1000, 1) if quick else (500_000, 3)
    runs = [
        [*timings(alpha, ell, t, "rejection", draws), *timings(alpha, ell, t, "inversion", draws)]
        for _ in range(repeats)
    ]
    setup_1, draw_1, setup_2, draw_2 = map(statistics.median, zip(*runs, strict=True))
    process = tl.PowerTemperedStable(alpha, ell)
    ds = tl.simulate(process, n_paths=draws // 5, times=[t], seed=0, method="rejection")
    return [
        f"{float(ds.proposals.mean()):.2f}",
        *(f"{1e3 * seconds:.0f}" for seconds in (setup_1, setup_2)),
        *(f"{1e9 * seconds:.1f}" for seconds in (draw_1, draw_2)),
        f"{draw_1 / draw_2:.1f}",
        *([f"{seconds:.0f}" for seconds in theirs] if theirs else ["none"] * 2),
        f"{theirs[0] / theirs[1]:.3f}" if theirs else "none",
    ]


def markdown(keys, rows):
    header = [
        *keys,
        "proposals a draw",
        *(f"{what}, {m}" for what in ("set-up (ms)", "draw (ns)") for m in ("rej.", "inv.")),
        "ratio a draw",
        *(f"paper (s), {m}" for m in ("rej.", "inv.")),
        "paper's ratio",
    ]
    lines = [header, ["---:"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def tables(folder, quick):
    for method in "rejection", "inversion":  # compile the kernels, which no row should pay for
        timings(0.75, 1.0, 1, method, 1)
    times = [1, 10] if quick else TABLE_1
    alphas, ells = ([0.1, 0.75], [1.0]) if quick else ([0.1, 0.3, 0.5, 0.75, 0.95], [0.5, 1.0, 5.0])
    first = [[t, *table_row(0.75, 1.0, t, TABLE_1[t], quick)] for t in times]
    second = [
        [alpha, ell, *table_row(alpha, ell, 1, TABLE_2.get((alpha, ell)), quick)]
        for alpha, ell in itertools.product(alphas, ells)
    ]
    text = (
        f"Table 1: alpha = 0.75, ell = 1\n\n{markdown(['t'], first)}\n"
        f"Table 2: t = 1\n\n{markdown(['alpha', 'ell'], second)}"
    )
    (folder / "paper-tables.md").write_text(text, encoding="utf-8")
    print(f"\n{text}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("paper"), help="the folder to write to")
    parser.add_argument("--only", choices=["figures", "tables"])
    parser.add_argument(
        "--quick", action="store_true", help="few rows, and timings too short to use"
    )
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    if arguments.only != "tables":
        figures(arguments.output)
    if arguments.only != "figures":
        tables(arguments.output, arguments.quick)
    print(f"Written to {arguments.output}")


if __name__ == "__main__":
    main()
