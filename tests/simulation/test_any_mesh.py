"""Meshes with many lengths of step."""

import json

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tests.statistics import assert_follows
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes import build_range_sampler, build_sampler
from tlevy_dask.simulation import plan
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.time.mesh import make_mesh

TWEEDIE = tl.Tweedie(0.5, 1, 1)


def stamps(count, mean=0.01):
    return np.cumsum(np.random.default_rng(3).exponential(mean, count))


def source_of(process, times, **options):
    return plan.make_plan(
        check_arguments(process, n_paths=1, times=times, seed=1, **options)
    ).source


def test_brownian_motion_takes_any_number_of_lengths():
    times = stamps(200_000)
    ds = tl.simulate(tl.BrownianMotion(2, 3), n_paths=2, times=times, seed=1)
    gaps = np.diff(times, prepend=0)
    assert_follows((ds.increment.values - 3 * gaps) / np.sqrt(gaps), stats.norm(scale=2))
    assert ds.attrs["method"] == "direct"


def test_a_longer_mesh_begins_with_the_paths_of_a_shorter_one():
    """The shorter has a sampler for each step, as release 1.0.0 had for both."""
    times = stamps(300, 0.1)
    sources = [source_of(TWEEDIE, t, method="rejection") for t in (times[:20], times)]
    assert [source.shares_one_sampler for source in sources] == [False, True]
    short, long = (
        tl.simulate(TWEEDIE, n_paths=500, times=t, seed=5, method="rejection").increment[:, :20]
        for t in (times[:20], times)
    )
    np.testing.assert_allclose(short, long, rtol=1e-12)


@pytest.mark.parametrize("chunks", [{"path": 1}, {"path": 3, "time": 1}, {"time": 37}])
def test_increments_and_proposals_do_not_depend_on_chunks(chunks):
    arguments = {"n_paths": 5, "times": np.append(0, stamps(150)), "seed": 2}
    whole, cut = (tl.simulate(TWEEDIE, **arguments, chunks=c) for c in ("auto", chunks))
    for name in ("increment", "proposals"):
        np.testing.assert_array_equal(whole[name], cut[name].compute(scheduler="synchronous"))


def test_a_mesh_with_few_lengths_keeps_their_own_samplers():
    times = np.cumsum([1, 1, 1, 1, 3] * 200) / 256
    assert source_of(TWEEDIE, times).samplers == tuple(
        build_sampler(TWEEDIE, t / 256) for t in (1, 3)
    )


def test_lengths_fall_back_on_their_own_samplers_if_no_range_serves(monkeypatch):
    def refuse(*_):
        raise AccuracyError("out of reach")

    monkeypatch.setattr(plan, "build_range_sampler", refuse)
    assert len(source_of(TWEEDIE, stamps(300)).samplers) == 300
    with pytest.raises(ValueError, match="out of reach"):
        source_of(TWEEDIE, stamps(3000))


def test_too_many_lengths_fall_back_on_inversion_only_if_the_method_is_free(monkeypatch):
    def only_inversion(process, shortest, longest, method, tol):
        if method != "inversion":
            raise AccuracyError("out of reach")
        return build_range_sampler(process, shortest, longest, method, tol)

    monkeypatch.setattr(plan, "build_range_sampler", only_inversion)
    run = {"n_paths": 2, "times": np.cumsum(np.linspace(0.1, 0.2, 1200)), "seed": 1}
    assert tl.simulate(TWEEDIE, **run).identical(tl.simulate(TWEEDIE, method="inversion", **run))
    with pytest.raises(ValueError, match="out of reach"):
        tl.simulate(TWEEDIE, method="rejection", **run)


def test_steps_that_differ_by_rounding_share_the_length_of_the_first():
    ticks = np.random.default_rng(0).integers(1, 3000, 50_000)
    mesh = make_mesh(times=np.cumsum(ticks) / 1000)
    assert len(mesh.lengths) == len(set(ticks))
    np.testing.assert_allclose(mesh.lengths_of(range(len(ticks))), ticks / 1000, rtol=1e-8)


def test_a_store_holds_one_sampler_and_resumes_to_the_bit(tmp_path):
    arguments = {"n_paths": 4, "times": stamps(20_000), "seed": 2, "chunks": {"time": 7000}}
    tl.create_run(TWEEDIE, tmp_path, **arguments)
    tl.resume(tmp_path, shard=(1, 2))
    assert tl.resume(tmp_path).identical(tl.simulate(TWEEDIE, **arguments))
    document = (tmp_path / "tlevy/plan/zarr.json").read_text()
    assert len(json.loads(document)["attributes"]["samplers"]) == 1
    assert len(document) < 5000


def test_decompose_takes_many_lengths():
    arguments = {"n_paths": 50, "times": stamps(2000), "seed": 4}
    ds = tl.decompose(TWEEDIE, **arguments).compute()
    np.testing.assert_array_equal(ds.tempered, tl.simulate(TWEEDIE, **arguments).value)
    assert ((ds.original > ds.tempered) == (ds.time >= ds.first_jump_time)).all()
