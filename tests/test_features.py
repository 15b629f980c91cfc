"""The table of docs/features.md is true of a process of each kind."""

import json
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import tlevy_dask as tl
from tlevy_dask.processes import from_recipe

PAGE = Path(__file__).parents[1] / "docs" / "features.md"
MESH = {"n_steps": 2, "dt": 0.5, "seed": 1}
ESTIMATE = {"n_paths": 4096, **MESH}


def own_density(x):
    return 3 * np.exp(-4 * abs(x))


def last(paths):
    return np.tanh(paths[:, -1])


def fit(process):
    fixed = {"levy_density": own_density} if isinstance(process, tl.LevyProcess) else None
    data = np.random.default_rng(1).laplace(size=200)
    return tl.fit(getattr(tl, type(process).__name__), data, fixed=fixed)


def rebuild(process):
    """A run file can name what a store's recipe can rebuild."""
    return from_recipe(json.loads(tl.simulate(process, n_paths=1, **MESH).attrs["process"]))


# For each column, processes of which all have a "yes", none a "no", and at least one a "some".
COLUMNS = [
    lambda: [tl.Tweedie(0.5, 1, 2) + tl.BrownianMotion(), tl.NormalInverseGaussian(5, 1, 1)],
    lambda: [tl.LevyProcess(own_density, 1), tl.temper(tl.Kou(1, 2, 0.5, 3, 3), lambda x: x < 1)],
    lambda: [tl.IsotropicStable(1, 2), tl.FactorProcess([[1], [2]], [tl.CGMY(1, 5, 5, 0.5)])],
    lambda: [tl.OrnsteinUhlenbeck(1, driver=tl.Tweedie(0.5, 1, 2))],
]
FEATURES = {
    "`marginal(t).pdf`": lambda p: p.marginal(1).pdf([0.5, 1]),
    "`marginal(t).cdf`": lambda p: p.marginal(1).cdf([0.5, 1]),
    "`exponent`": lambda p: p.exponent([0.5, 1]),
    "`X + Y`": lambda p: p + p,
    "`risk_neutral`": lambda p: p.risk_neutral(0),
    "`temper`": lambda p: tl.temper(p, lambda x: abs(x) < 2),
    "`fit`": fit,
    "`extreme=`": lambda p: tl.simulate(p, n_paths=2, extreme="low", **MESH).low.values,
    '`sampling="sobol"`': lambda p: tl.expectation(p, last, sampling="sobol", **ESTIMATE),
    "`tail=`": lambda p: tl.expectation(p, last, tail="upper", **ESTIMATE),
    "`decompose`": lambda p: tl.decompose(p, n_paths=2, **MESH).original.values,
    "Run files": rebuild,
}


def cells():
    for feature, row in re.findall(
        r"^\| (.*?) \| ((?:yes|no|some).*)", PAGE.read_text("utf-8"), re.M
    ):
        for column, answer in enumerate(re.findall("yes|no|some", row)):
            yield feature, column, answer


def works(feature, process):
    try:
        FEATURES[feature](process)
    except (TypeError, ValueError, AttributeError) as error:
        print(error)
        return False
    return True


def test_the_table_has_a_cell_for_each_kind_of_process():
    assert [cell[:2] for cell in cells()] == list(product(FEATURES, range(len(COLUMNS))))


@pytest.mark.slow
@pytest.mark.parametrize(("feature", "column", "answer"), list(cells()))
def test_a_cell_of_the_table_is_true(feature, column, answer):
    processes = COLUMNS[column]()
    if (feature, column) == ("`fit`", 0):
        processes = processes[1:]  # a sum is no family
    found = {works(feature, process) for process in processes}
    assert found == {"yes": {True}, "no": {False}, "some": {True, False}}[answer]
