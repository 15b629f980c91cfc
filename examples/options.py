"""European, barrier and lookback options under CGMY, all priced on the same paths.

The barrier is watched continuously, so one step with its low is all that a path needs. The European
price is also known by Fourier integration, so it serves as a check and as a control variate.

    python examples/options.py [--quick]
"""

import argparse

import numpy as np
from scipy import integrate

import tlevy_dask as tl

SPOT, STRIKE, BARRIER, RATE, YEARS = 100.0, 100.0, 80.0, 0.1, 1.0
DISCOUNT = np.exp(-RATE * YEARS)
MODEL = tl.CGMY(C=1, G=5, M=5, Y=0.5).risk_neutral(RATE)
NAMES = "European call", "European put", "lookback call", "down-and-out call", "down-and-in call"


def payoffs(paths, lows):
    """A row of discounted payoffs for each path of log returns."""
    final, lowest = SPOT * np.exp(paths[:, -1]), SPOT * np.exp(lows.min(axis=1))
    touched = lowest <= BARRIER
    call, put = np.maximum(final - STRIKE, 0), np.maximum(STRIKE - final, 0)
    return DISCOUNT * np.column_stack([call, put, final - lowest, call * ~touched, call * touched])


def fourier_call(model):
    """Lewis's formula, along the line half way into the strip of exponential moments."""
    law, moneyness = model.marginal(YEARS), np.log(SPOT / STRIKE)

    def integrand(z):
        return (np.exp(1j * z * moneyness) * law.cf(z - 0.5j)).real / (z * z + 0.25)

    integral = integrate.quad(integrand, 0, np.inf)[0]
    return SPOT - DISCOUNT * np.sqrt(SPOT * STRIKE) * integral / np.pi


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a loose tolerance")
    atol = 0.5 if parser.parse_args().quick else 0.05
    prices = tl.expectation(MODEL, payoffs, times=[YEARS], extreme="low", atol=atol, seed=1)
    print(f"{prices.n_paths:,} paths bring every 95% interval within {atol} of its price")
    for name, price, stderr in zip(NAMES, prices.mean, prices.stderr, strict=True):
        print(f"{name:<20}{price:8.3f}   standard error {stderr:.3f}")

    call = fourier_call(MODEL)
    print(f"\nEuropean call by Fourier integration: {call:.6f}")
    # The two barrier calls add up to the European one, and the cheaper has the smaller error.
    knocked_in, stderr = prices.mean[-1], prices.stderr[-1]
    print(f"Down-and-out call from that: {call - knocked_in:.3f}   standard error {stderr:.3f}")


if __name__ == "__main__":
    main()
