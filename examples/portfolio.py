"""The risk of a portfolio of five correlated assets, whose figures are made up.

The assets share one random clock, so that turbulent days hit them all at once. A weighted sum of
their log returns is a process on the line, whose value at risk needs no sampling. A portfolio that
is bought and held is not linear in them, and is simulated.

    python examples/portfolio.py [--quick]
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

import tlevy_dask as tl

ASSETS = pd.DataFrame(
    {
        "weight": [0.3, 0.2, 0.15, 0.15, 0.2],
        "growth": [0.06, 0.07, 0.08, 0.05, 0.04],
        "volatility": [0.25, 0.28, 0.35, 0.3, 0.15],
        "skew": [-0.3, -0.3, -0.25, -0.1, -0.05],
    },
    index=["bank", "insurer", "software", "miner", "utility"],
)
CORRELATION = [
    [1.0, 0.7, 0.4, 0.3, 0.3],
    [0.7, 1.0, 0.4, 0.3, 0.3],
    [0.4, 0.4, 1.0, 0.2, 0.1],
    [0.3, 0.3, 0.2, 1.0, 0.2],
    [0.3, 0.3, 0.1, 0.2, 1.0],
]
ALPHA, LAM = 0.6, 20.0
DAYS, LEVEL = 10, 0.999


def market():
    """Log returns, with time in years. The clock keeps time on average."""
    return tl.NormalTemperedStable(
        ALPHA,
        c=LAM ** (1 - ALPHA) / special.gamma(1 - ALPHA),
        lam=LAM,
        beta=ASSETS["skew"],
        cov=np.outer(ASSETS["volatility"], ASSETS["volatility"]) * CORRELATION,
        shift=ASSETS["growth"] - ASSETS["skew"],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="few paths")
    n_paths = 50_000 if parser.parse_args().quick else 2_000_000
    process = market()
    ds = tl.simulate(
        process, n_paths=n_paths, n_steps=DAYS, dt=1 / 252, seed=3, components=ASSETS.index
    )
    weights = xr.DataArray(ASSETS["weight"], dims="component")
    linear = (weights * ds.value).sum("component")
    wealth = (weights * np.exp(ds.value)).sum("component")

    exact = process.project(ASSETS["weight"]).marginal(DAYS / 252)
    normal = stats.norm(exact.mean(), exact.std())
    print(f"{LEVEL:.1%} value at risk over {DAYS} days")
    print(f"{'log returns, exact':<30}{-exact.ppf(1 - LEVEL):.4f}")
    print(f"{'log returns, if normal':<30}{-normal.ppf(1 - LEVEL):.4f}")
    for name, gains in (("log returns", linear), ("bought and held", wealth - 1)):
        risk = tl.stats.value_at_risk(gains.isel(time=-1), LEVEL)
        figure, low, high = (float(risk[part]) for part in risk)
        print(f"{name + ', simulated':<30}{figure:.4f}   95% interval {low:.4f} to {high:.4f}")

    drawdown = tl.stats.max_drawdown(wealth, start=1, relative=True)
    print(f"\nChance of a drawdown of over 10%: {float((drawdown > 0.1).mean()):.4f}")


if __name__ == "__main__":
    main()
