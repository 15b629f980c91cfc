"""From the prices of the S&P 500 to a fit, to simulated paths, to a value at risk.

The prices are those of 1999 to 2018 that the arch package ships: pip install arch.

    python examples/fit.py [--quick]
"""

import argparse

import numpy as np
from arch.data import sp500

import tlevy_dask as tl

FAMILIES = tl.BrownianMotion, tl.Merton, tl.NormalInverseGaussian, tl.CGMY, tl.Stable
DAY, DAYS, HOLDING, LEVEL = 1 / 252, 10, 1e6, 0.99


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="few paths")
    n_paths = 10_000 if parser.parse_args().quick else 1_000_000

    returns = np.log(sp500.load()["Adj Close"]).diff().dropna()
    fits = sorted((tl.fit(family, returns, dt=DAY) for family in FAMILIES), key=lambda f: f.aic)
    print(fits[0])
    fits[0].plot().savefig("fit.png")

    print(f"\nThe {LEVEL:.0%} value at risk of {HOLDING:,.0f} over {DAYS} days")
    print(f"{'':22}{'AIC':>10}{'from paths':>12}{'exact':>10}")
    for fit in fits:
        paths = tl.simulate(fit.process, n_paths=n_paths, n_steps=DAYS, dt=DAY, seed=1)
        gain = HOLDING * np.expm1(paths.value.isel(time=-1))
        risk = float(tl.stats.value_at_risk(gain, LEVEL).estimate)
        exact = -HOLDING * np.expm1(fit.process.marginal(DAYS * DAY).ppf(1 - LEVEL))
        print(f"{type(fit.process).__name__:22}{fit.aic:10.1f}{risk:12,.0f}{exact:10,.0f}")


if __name__ == "__main__":
    main()
