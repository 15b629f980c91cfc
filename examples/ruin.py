"""The probability that an insurer is ruined within ten years, under Tweedie claims.

The surplus is capital + premium * t - claims. A mesh can miss a ruin that the premium makes good
within the same step. Since claims only grow, one step hides at most premium * dt, so counting with
that much less capital gives a bound from the other side.

    python examples/ruin.py [--quick]
"""

import argparse

import numpy as np
import xarray as xr
from scipy import stats

import tlevy_dask as tl

CLAIMS = tl.Tweedie(alpha=0.5, c=1 / np.sqrt(np.pi), lam=1.0)  # a mean of 1 a year
PREMIUM = 1.2
YEARS = 10.0


def ruin_probability(capitals, n_paths, n_steps, confidence=0.95, seed=7):
    """Return the share ruined on the mesh, and bounds on the probability in continuous time."""
    dt = YEARS / n_steps
    claims = tl.simulate(CLAIMS, n_paths=n_paths, n_steps=n_steps, dt=dt, seed=seed).value
    deficit = claims - PREMIUM * claims.time
    capital = xr.DataArray(capitals, {"capital": capitals})
    level = capital - xr.DataArray([0, PREMIUM * dt], {"side": ["seen", "possible"]})
    when = tl.stats.first_passage(deficit, level, start=0, direction="up")
    ruined = np.isfinite(when).sum("path").compute()
    seen, possible = (ruined.sel(side=side, drop=True) for side in ("seen", "possible"))

    def interval(count):
        return stats.binomtest(int(count), n_paths).proportion_ci(confidence)

    return xr.Dataset(
        {
            "on_mesh": seen / n_paths,
            "lower": ("capital", [interval(count).low for count in seen]),
            "upper": ("capital", [interval(count).high for count in possible]),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="few paths and steps")
    size = (2_000, 200) if parser.parse_args().quick else (100_000, 1_000)
    table = ruin_probability([0.5, 1.0, 2.0, 4.0, 8.0], *size)
    print(f"Ruin within {YEARS:g} years, with 95% bounds for sampling and for the mesh together")
    print(table.to_dataframe().round(5))


if __name__ == "__main__":
    main()
