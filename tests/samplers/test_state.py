import contextlib
import copy
import itertools
import json

import numpy as np
import pytest

from tests.samplers.examples import QUANTILES, SAMPLERS, draw, python
from tlevy_dask.samplers.linear import LinearSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.state import FIXED_STEP_KINDS, from_state, to_state


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_stored_sampler_gives_the_same_bits(name):
    state, arrays = to_state(SAMPLERS[name])
    loaded = from_state(json.loads(json.dumps(state, allow_nan=False)), arrays)
    for got, expected in zip(draw(loaded, 30, 30), draw(SAMPLERS[name], 30, 30), strict=True):
        np.testing.assert_array_equal(got, expected)
    assert to_state(loaded)[0] == state


def test_the_examples_cover_every_kind():
    nodes = [node for sampler in SAMPLERS.values() for node in to_state(sampler)[0]["nodes"]]
    assert {node["kind"] for node in nodes} == set(FIXED_STEP_KINDS)


def test_a_combination_of_no_parts_can_be_stored():
    loaded = from_state(*to_state(LinearSampler((), np.empty((2, 0)), [1, 2])))
    assert draw(loaded, 1)[0].tolist() == [[[1, 2]]]


def test_equal_grids_are_stored_once_and_loaded_as_one():
    parts = tuple(QuantileSampler(copy.deepcopy(QUANTILES)) for _ in range(50))
    state, arrays = to_state(LinearSampler(parts, np.ones(50), 0))
    assert len(arrays) == 4  # shared edges, two tables of coefficients, and the loadings
    assert len({id(part) for part in from_state(state, arrays).parts}) == 1


@pytest.mark.parametrize("name", ["stable", "tilted"])
def test_constants_from_another_maths_library_are_kept(name):
    state, arrays = to_state(SAMPLERS[name])
    state["nodes"][0]["angles"][0] *= 1 + 1e-15
    theirs, ours = draw(from_state(state, arrays), 100)[0], draw(SAMPLERS[name], 100)[0]
    assert (theirs != ours).any()
    np.testing.assert_allclose(theirs, ours, rtol=1e-12)
    state["nodes"][0]["angles"][0] *= 1.001
    with pytest.raises(ValueError, match="does not follow"):
        from_state(state, arrays)


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_damaged_field_is_refused(name):
    state, arrays = to_state(SAMPLERS[name])
    for i, node in enumerate(state["nodes"]):
        for field in node:
            for value in (
                None,
                "os.system",
                np.nan,
                {"node": 99},
                {"node": -1},
                {"array": "?"},
                {},
            ):
                damaged = copy.deepcopy(state)
                damaged["nodes"][i][field] = value
                with pytest.raises(ValueError, match="damaged"):
                    from_state(damaged, arrays)


@pytest.mark.parametrize("name", ["rejection in pieces", "radial"])
def test_a_damaged_array_is_refused(name):
    state, arrays = to_state(SAMPLERS[name])
    for key, array in arrays.items():
        for damaged in (array[:-1], array[None], array * np.nan):
            with pytest.raises(ValueError, match="damaged"):
                from_state(state, arrays | {key: damaged})


@pytest.mark.parametrize("state", [None, [], {}, {"nodes": []}, {"nodes": [3]}])
def test_what_is_no_state_is_refused(state):
    with pytest.raises(ValueError, match="damaged"):
        from_state(state, {})


def test_a_state_that_nests_without_end_is_refused():
    sampler = SAMPLERS["stable"]
    for _ in range(20):
        sampler = LinearSampler((sampler, sampler), np.ones(2), 0)
    with pytest.raises(ValueError, match="nested"):
        from_state(*to_state(sampler))


def edits(state, arrays):
    """Copies of a state in which one number, reference or array is wrong, but well formed."""
    numbers = [0, -1, 3, 0.5, 5e-324, 1e-300, 1e300, -1e308, 2**31, 2**64, 10**400, True, [], [1.0]]
    references = [{"node": i} for i in range(len(state["nodes"]))] + [{"array": a} for a in arrays]
    for i, node in enumerate(state["nodes"]):
        for field, value in itertools.product(node.keys() - {"kind"}, numbers + references):
            nodes = [*state["nodes"][:i], node | {field: value}, *state["nodes"][i + 1 :]]
            yield {"nodes": nodes}, arrays
    for key, array in arrays.items():
        scaled = [array / abs(array).max(initial=1) * s for s in (0, -1, 1e-320, 1e-160, 1.7e308)]
        for other in (*scaled, array[::-1], array.T, array.ravel(), array[:0], array[..., :1]):
            yield state, arrays | {key: other}


def try_every_edit(name):
    """Draw from each edit that is accepted, and return how many were."""
    accepted = 0
    for edit in edits(*to_state(SAMPLERS[name])):
        try:
            sampler = from_state(*edit)
        except ValueError:
            continue
        # A store refuses a sampler of another shape than its arrays.
        if sampler.shape == SAMPLERS[name].shape and sampler.expected_proposals < 1e3:
            accepted += 1
            with np.errstate(all="ignore"), contextlib.suppress(RuntimeError):  # none accepted
                draw(sampler, 3, 70)
    return accepted


@pytest.mark.slow
def test_no_edit_of_a_state_makes_a_kernel_index_out_of_bounds(tmp_path):
    script = """
import numpy as np, pytest
from tests.samplers.test_quantile import quantiles
from tests.samplers.test_state import SAMPLERS, try_every_edit
assert all(map(try_every_edit, SAMPLERS))
with pytest.raises(IndexError):  # so bounds really were checked
    quantiles(SAMPLERS["inversion"].constants, np.zeros(1), np.array([10**6]), np.empty(1))
"""
    python(script, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=tmp_path)
