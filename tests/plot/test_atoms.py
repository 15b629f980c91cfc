"""A picture of a density shows atoms apart."""

import math

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl


def last_values(process):
    return tl.simulate(process, n_paths=40_000, n_steps=10, dt=0.1, seed=1).value.compute()


def test_the_bars_hold_what_the_atom_leaves():
    process = tl.Tweedie(-2, 4, 2, shift=0.1)  # one claim a year; ten steps round off the atom
    ax = tl.plot.density(last_values(process), process, range=(0, 20))
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1 - math.exp(-1), abs=0.01)
    side = ax.figure.axes[1]
    assert side.collections[0].get_segments()[0][1] == pytest.approx([0.1, math.exp(-1)])
    assert side.lines[0].get_ydata() == pytest.approx([math.exp(-1)], abs=0.01)


def test_a_law_of_atoms_alone_has_no_bars():
    process = tl.CompoundPoisson(3, 1)
    ax = tl.plot.density(last_values(process), process)
    assert not ax.patches
    places, shares = ax.lines[0].get_data()
    assert shares == pytest.approx(stats.poisson.pmf(places, 3), abs=0.01)
    assert shares.sum() == pytest.approx(1)
