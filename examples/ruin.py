"""The probability that an insurer is ruined within ten years, under Tweedie claims.

The surplus is capital + premium * t - claims. A mesh misses a ruin that the premium makes good
within the same step, but the low of each step does not. So one step a year is enough.

    python examples/ruin.py [--quick]
"""

import argparse

import numpy as np
import xarray as xr

import tlevy_dask as tl

CLAIMS = tl.Tweedie(alpha=0.5, c=1 / np.sqrt(np.pi), lam=1.0)  # a mean of 1 a year
PREMIUM = 1.2
YEARS = 10


def ruin_probability(capitals, n_paths, seed=7):
    """Return the share that is ruined at any moment, and the share that year ends would show."""
    gain = tl.BrownianMotion(sigma=0, drift=PREMIUM) - CLAIMS
    ds = tl.simulate(gain, n_paths=n_paths, n_steps=YEARS, dt=1, extreme="low", seed=seed)
    level = -xr.DataArray(capitals, {"capital": capitals})

    def share(paths):
        return np.isfinite(tl.stats.first_passage(paths, level)).mean("path")

    table = xr.Dataset({"ruined": share(ds.low), "at_a_year_end": share(ds.value)}).compute()
    return table.assign(stderr=np.sqrt(table.ruined * (1 - table.ruined) / n_paths))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="few paths")
    n_paths = 2_000 if parser.parse_args().quick else 1_000_000
    table = ruin_probability([0.5, 1.0, 2.0, 4.0, 8.0], n_paths)
    print(f"Ruin within {YEARS} years, from {n_paths:,} paths")
    print(table[["ruined", "stderr", "at_a_year_end"]].to_dataframe().round(5))


if __name__ == "__main__":
    main()
