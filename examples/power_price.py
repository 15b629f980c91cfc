"""A power price with spikes: a season, a slow Gaussian factor, and jumps that fade within days.

The log of the price is the sum of the three. Both factors are drawn exactly, at any step.

    python examples/power_price.py [--output docs/images/power-price.png] [--quick]
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import tlevy_dask as tl

DAYS = 365  # time is in days
STRIKE = 150.0
BASE = tl.OrnsteinUhlenbeck(np.log(2) / 30, stationary=tl.BrownianMotion(0.15), start="stationary")
SPIKES = tl.OrnsteinUhlenbeck(
    np.log(2) / 1.5, driver=tl.Tweedie(alpha=0.3, c=0.08, lam=1.5), start="stationary"
)


def simulate(n_paths):
    """Return the price, the price without its spikes, and the factor of the spikes."""
    mesh = {"n_paths": n_paths, "times": np.arange(DAYS + 1)}
    base, spikes = (tl.simulate(y, seed=k, **mesh).value for k, y in enumerate([BASE, SPIKES]))
    calm = 50 * np.exp(base + 0.2 * np.cos(2 * np.pi * base.time / DAYS))
    return calm * np.exp(spikes), calm, spikes


def draw(price, calm, spikes):
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(12, 3.9), width_ratios=[2, 1], layout="constrained"
    )
    low, high = tl.stats.quantile(price, [0.01, 0.99])
    left.fill_between(price.time, low, high, color="0.9", linewidth=0, label="98% of paths")
    left.plot(price.time, price[0], color="tab:red", linewidth=1, label="one path")
    left.plot(price.time, calm[0], color="tab:blue", linewidth=1, label="without its spikes")
    left.set(xlabel="day", ylabel="price per MWh", xmargin=0, ylim=(0, None))
    left.set_title("A year of power prices", loc="left")
    left.legend(loc="lower left", ncols=3, fontsize="small", frameon=False)

    factors, last = np.geomspace(1.02, 30, 30), spikes[:, ::20].values.ravel()
    seen = (last[:, None] > np.log(factors)).mean(axis=0)
    right.loglog(factors, SPIKES.marginal(np.inf).sf(np.log(factors)), color="0.15", label="exact")
    right.loglog(factors[seen > 0], seen[seen > 0], "o", color="tab:red", ms=4, label="simulated")
    right.set(xlabel="factor by which spikes raise the price", ylabel="share of days above it")
    right.set_title("Spikes against their stationary law", loc="left")
    right.legend(fontsize="small", frameon=False)
    for ax in left, right:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="power-price.png")
    parser.add_argument("--quick", action="store_true", help="few paths")
    arguments = parser.parse_args()
    price, calm, spikes = simulate(1_000 if arguments.quick else 20_000)
    for name, x in ("with spikes", price), ("without", calm):
        days = float((x[:, 1:] > STRIKE).sum("time").mean())
        print(f"Days a year above {STRIKE:g}, {name}: {days:.2f}")
    draw(price, calm, spikes).savefig(arguments.output, dpi=120)
    print(f"Written to {arguments.output}")


if __name__ == "__main__":
    main()
