"""A sweep over two parameters as one lazy dataset: how alpha and ell move the value at risk.

python examples/sweep.py [--quick]
"""

import argparse

import xarray as xr

import tlevy_dask as tl

LEVEL = 0.99


def sweep(alphas, ells, n_paths):
    """Return paths along alpha, ell, path and time, and the exact value at risk at the end."""

    def one(alpha, ell, seed):
        process = tl.PowerTemperedStable(alpha, ell)
        ds = tl.simulate(process, n_paths=n_paths, n_steps=20, dt=0.05, seed=seed)
        ds = ds[["value"]].assign(exact=-process.marginal(1.0).ppf(1 - LEVEL))
        return ds.expand_dims(alpha=[alpha], ell=[ell])

    grid = [
        [one(alpha, ell, seed=i * len(ells) + j) for j, ell in enumerate(ells)]
        for i, alpha in enumerate(alphas)
    ]
    return xr.combine_nested(grid, ["alpha", "ell"], combine_attrs="drop_conflicts")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="few laws and paths")
    if parser.parse_args().quick:
        ds = sweep([0.5, 0.75], [1.0, 5.0], 5_000)
    else:
        ds = sweep([0.3, 0.5, 0.75, 0.95], [0.5, 1.0, 5.0], 500_000)
    print(ds, end="\n\n")
    # One call reduces the paths of every law, and keeps alpha and ell as labels.
    risk = tl.stats.value_at_risk(ds.value.sel(time=1.0, drop=True), LEVEL)
    print(f"{LEVEL:.0%} value at risk at t = 1, with its 95% interval")
    print(risk.drop_vars("level").assign(exact=ds.exact).to_dataframe().round(4))


if __name__ == "__main__":
    main()
