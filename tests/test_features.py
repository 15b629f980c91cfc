"""The table of features equals docs/features.md, and is true of a process of each kind."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.processes import from_recipe, require_feature
from tlevy_dask.processes.features import FEATURES, FeatureRow, Refusal, kind_of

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


# For each kind, processes of which all have a "yes", none a "no", and at least one a "some".
EXAMPLES = {
    "named": lambda: [
        tl.Tweedie(0.5, 1, 2) + tl.BrownianMotion(),
        tl.NormalInverseGaussian(5, 1, 1),
    ],
    "user_defined": lambda: [
        tl.LevyProcess(own_density, 1),
        tl.temper(tl.Kou(1, 2, 0.5, 3, 3), lambda x: x < 1),
    ],
    "multivariate": lambda: [
        tl.IsotropicStable(1, 2),
        tl.FactorProcess([[1], [2]], [tl.CGMY(1, 5, 5, 0.5)]),
    ],
    "mean_reverting": lambda: [tl.OrnsteinUhlenbeck(1, driver=tl.Tweedie(0.5, 1, 2))],
}
# For each feature, its label on the page, and a use of it.
USES = {
    "pdf": ("`marginal(t).pdf`", lambda p: p.marginal(1).pdf([0.5, 1])),
    "cdf": ("`marginal(t).cdf`", lambda p: p.marginal(1).cdf([0.5, 1])),
    "exponent": ("`exponent`", lambda p: p.exponent([0.5, 1])),
    "sum": ("`X + Y`", lambda p: p + p),
    "risk_neutral": ("`risk_neutral`", lambda p: p.risk_neutral(0)),
    "temper": ("`temper`", lambda p: tl.temper(p, lambda x: abs(x) < 2)),
    "fit": ("`fit`", fit),
    "extreme": (
        "`extreme=`",
        lambda p: tl.simulate(p, n_paths=2, extreme="low", **MESH).low.values,
    ),
    "sobol": (
        '`sampling="sobol"`',
        lambda p: tl.expectation(p, last, sampling="sobol", **ESTIMATE),
    ),
    "tail": ("`tail=`", lambda p: tl.expectation(p, last, tail="upper", **ESTIMATE)),
    "decompose": ("`decompose`", lambda p: tl.decompose(p, n_paths=2, **MESH).original.values),
    "run_file": ("Run files", rebuild),
}
CELLS = [(feature, kind) for feature in FEATURES for kind in FeatureRow._fields]


def answer(feature, kind):
    cell = getattr(FEATURES[feature], kind)
    return "no" if isinstance(cell, Refusal) else cell


def works(feature, process):
    try:
        USES[feature][1](process)
    except (TypeError, ValueError, AttributeError) as error:
        print(error)
        return False
    return True


def test_the_page_shows_the_table():
    rows = re.findall(r"^\| (.*?) \| ((?:yes|no|some).*)", PAGE.read_text("utf-8"), re.M)
    shown = [(label, re.findall("yes|no|some", cells)) for label, cells in rows]
    assert shown == [
        (USES[feature][0], [answer(feature, kind) for kind in FeatureRow._fields])
        for feature in FEATURES
    ]


@pytest.mark.parametrize("kind", FeatureRow._fields)
def test_a_feature_is_refused_just_where_the_table_says_no(kind):
    for process in EXAMPLES[kind]():
        assert kind_of(process) == kind
        for feature, (_, use) in USES.items():
            if answer(feature, kind) != "no":
                require_feature(process, feature)
                continue
            error = getattr(FEATURES[feature], kind).error
            with pytest.raises(error):
                require_feature(process, feature)
            with pytest.raises(error):
                use(process)


def test_a_refusal_names_the_request_the_dimension_and_a_way_out():
    with pytest.raises(ValueError, match=r"tail='upper' needs .* in R\^3\. Use process\.project"):
        require_feature(tl.IsotropicStable(1, 3), "tail", "tail='upper'")


def test_a_family_is_asked_for_as_a_class():
    require_feature(tl.NormalTemperedStable, "fit")
    with pytest.raises(ValueError, match="but OrnsteinUhlenbeck is not"):
        require_feature(tl.OrnsteinUhlenbeck, "fit")


def test_a_function_counts_at_any_depth_and_a_named_distribution_does_not():
    assert kind_of(tl.BrownianMotion() + tl.LevyProcess(own_density)) == "user_defined"
    assert kind_of(tl.CompoundPoisson(1, stats.expon())) == "named"


@pytest.mark.slow
@pytest.mark.parametrize(("feature", "kind"), CELLS)
def test_a_cell_of_the_table_is_true(feature, kind):
    processes = EXAMPLES[kind]()
    if (feature, kind) == ("fit", "named"):
        processes = processes[1:]  # a sum is no family
    found = {works(feature, process) for process in processes}
    assert found == {"yes": {True}, "no": {False}, "some": {True, False}}[answer(feature, kind)]
