"""The picture of the README: what tempering does to a path, to the spread, and to the tails.

python examples/picture.py [--output docs/images/paths.png] [--quick]
"""

import argparse

import matplotlib.pyplot as plt

import tlevy_dask as tl


def draw(n_paths):
    process = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
    mesh = {"n_steps": 1_000, "dt": 0.01, "seed": 8}
    ds = tl.simulate(process, n_paths=n_paths, **mesh)
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")

    tl.plot.fan(ds.value, [0.5, 0.9, 0.99], ax=left)
    left.set_prop_cycle(color=["tab:orange", "tab:red", "tab:green", "tab:purple", "0.2"])
    tl.plot.paths(ds.value, n=5, ax=left)
    left.legend(loc="upper left", fontsize="small", frameon=False)
    left.set_title(f"{n_paths:,} tempered stable paths", loc="left")

    tl.plot.decomposition(tl.decompose(process, n_paths=20, **mesh), path=0, ax=middle)
    middle.set_title("Stable = tempered + large jumps", loc="left")

    tl.plot.tails(ds.value, process, ax=right)
    x = right.lines[1].get_xdata()
    right.plot(x, process.original.marginal(10).sf(x), "--", color="0.5", label="stable original")
    right.set_xlim(left=0.1)
    right.legend(loc="lower left", fontsize="small", frameon=False)
    right.set_title("Tails against the exact law", loc="left")
    for ax in left, middle, right:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="paths.png")
    parser.add_argument("--quick", action="store_true", help="few paths")
    arguments = parser.parse_args()
    draw(1_000 if arguments.quick else 100_000).savefig(arguments.output, dpi=120)
    print(f"Written to {arguments.output}")


if __name__ == "__main__":
    main()
