"""What every process in R^d must do. Each statistical check has a false-alarm rate under 1e-5."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tests.processes.vectors import KINDS, defined_exponent, example
from tests.statistics import assert_follows, assert_independent
from tlevy_dask.processes import from_recipe, to_recipe

every_kind = pytest.mark.parametrize("kind", KINDS)
every_dim = pytest.mark.parametrize("dim", [2, 3, 10])
NAMES = [name for name in tl.__all__ if name[0].isupper()]
SIGMAS = 5.5  # for up to 200 comparisons


def frequencies(dim):
    return (
        np.random.default_rng(0).normal(size=(6, dim)) * np.geomspace(0.2, 4, 6)[:, None] / dim**0.5
    )


@every_kind
@every_dim
def test_the_exponent_is_that_of_the_definition(kind, dim):
    process, z = example(kind, dim), frequencies(dim)
    expected = [defined_exponent(kind, process, row) for row in z]
    np.testing.assert_allclose(process.exponent(z), expected, rtol=1e-9)
    assert process.exponent(np.zeros(dim)) == 0
    assert process.exponent(z.reshape(2, 3, dim)).shape == (2, 3)


@every_kind
@every_dim
def test_draws_have_the_exact_characteristic_function_and_moments(kind, dim):
    law, z, n = example(kind, dim).marginal(0.3), frequencies(dim), 200_000
    x = law.rvs(n, random_state=1)

    def assert_averages(values, expected):
        errors = values.std(axis=0) / np.sqrt(n)
        np.testing.assert_array_less(abs(values.mean(axis=0) - expected), SIGMAS * errors)

    assert_averages(np.cos(x @ z.T), law.cf(z).real)
    assert_averages(np.sin(x @ z.T), law.cf(z).imag)
    if kind in ("stable rays", "isotropic"):
        assert np.isposinf(np.diag(law.cov())).all()
        return
    assert_averages(x, law.mean())
    centred = x - law.mean()
    for i in range(dim):
        assert_averages(centred * centred[:, [i]], law.cov()[i])


@every_kind
@pytest.mark.parametrize("dim", [2, 3, pytest.param(10, marks=pytest.mark.slow)])
def test_a_projection_has_the_law_of_the_projected_draws(kind, dim):
    process, u = example(kind, dim), np.linspace(-1, 2, dim)
    line, y = process.project(u), np.array([-3, 0.1, 1])
    np.testing.assert_allclose(line.exponent(y), process.exponent(np.outer(y, u)), rtol=1e-9)
    law = process.marginal(0.3)
    assert_follows(law.rvs(300_000, random_state=2) @ u, line.marginal(0.3))
    if np.isfinite(law.cov()).all():
        moments = law.mean() @ u, u @ law.cov() @ u
        np.testing.assert_allclose(line.marginal(0.3).stats("mv"), moments, rtol=1e-9, atol=1e-12)


@every_kind
@pytest.mark.parametrize("method", ["auto", "inversion"])
def test_a_projection_can_be_sampled_itself(kind, method):
    law = example(kind, 2).project([-1, 2]).marginal(0.3)
    assert_follows(law.rvs(200_000, random_state=3, method=method), law)


@pytest.mark.parametrize("kind", ["rays", "relativistic", "normal", "radial"])
@pytest.mark.parametrize("method", ["auto", "rejection", "inversion"])
def test_every_method_serves_a_long_step(kind, method):
    process = example(kind, 2)
    x = process.marginal(4).rvs(100_000, random_state=4, method=method)
    assert_follows(x @ [-1, 2], process.project([-1, 2]).marginal(4))


@pytest.mark.parametrize("kind", ["isotropic", "relativistic", "radial"])
@pytest.mark.parametrize(
    ("dim", "method"), [(2, "auto"), (3, "auto"), (3, "inversion"), (10, "auto")]
)
def test_isotropic_draws_have_a_uniform_direction_whatever_their_length(kind, dim, method):
    x = example(kind, dim).marginal(0.3).rvs(100_000, random_state=5, method=method)
    lengths = np.linalg.norm(x, axis=1)
    for u in (np.eye(dim)[0], np.ones(dim) / np.sqrt(dim)):
        assert_follows(x @ u / lengths, stats.beta((dim - 1) / 2, (dim - 1) / 2, -1, 2))
        assert_independent(abs(x @ u) / lengths, lengths)


@every_kind
def test_no_chunking_changes_a_bit(kind):
    def paths(n_paths, **chunks):
        arguments = {"n_steps": 11, "dt": 0.3, "seed": 6, "components": ["x", "y", "z"]}
        return tl.simulate(example(kind, 3), n_paths=n_paths, chunks=chunks, **arguments).compute()

    whole, cut = paths(4000), paths(30, path=7, time=4)
    assert whole.value.dims == ("path", "time", "component")
    np.testing.assert_array_equal(cut.increment, whole.increment[:30])
    np.testing.assert_allclose(cut.value.sel(component="y"), whole.value[:30, :, 1], atol=1e-9)


@every_kind
@pytest.mark.parametrize("dt", [0.3, pytest.param(4, marks=pytest.mark.slow)])
def test_a_stored_run_resumes_to_the_simulated_bits(kind, dt, tmp_path):
    arguments = {"n_paths": 9, "n_steps": 4, "dt": dt, "seed": 7, "components": ["a", "b"]}
    tl.create_run(example(kind, 2), tmp_path / "run.zarr", **arguments)
    tl.resume(tmp_path / "run.zarr")
    stored = tl.open_run(tmp_path / "run.zarr").value.sel(component="b")
    np.testing.assert_array_equal(stored, tl.simulate(example(kind, 2), **arguments).value[..., 1])


@every_kind
def test_a_process_is_a_value(kind):
    process = example(kind, 3)
    copies = [pickle.loads(pickle.dumps(process)), dataclasses.replace(process)]
    recipe = json.loads(json.dumps(to_recipe(process), allow_nan=False))
    if kind != "radial":
        copies += [from_recipe(recipe), eval(repr(process), {n: getattr(tl, n) for n in NAMES})]
    assert {process, *copies} == {process}
    assert "dimension" in process._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(process, dataclasses.fields(process)[0].name, 1)


@pytest.mark.parametrize(
    "kind", ["factors", "rays", "rapid rays", "relativistic", "normal", "radial"]
)
def test_an_imaginary_frequency_gives_an_exponential_moment(kind):
    law, u = example(kind, 2).marginal(0.3), np.array([0.1, -0.15])
    values = np.exp(law.rvs(200_000, random_state=8) @ u)
    assert abs(values.mean() - law.cf(-1j * u)) < SIGMAS * values.std() / np.sqrt(values.size)


@pytest.mark.parametrize("kind", ["rays", "isotropic", "relativistic", "normal"])
def test_a_missing_exponential_moment_is_infinite(kind):
    z = np.array([[-50j, 0], [50j, 0], [-50j, 100], [50j, 100]])
    assert np.isposinf(example(kind, 2).exponent(z).real.reshape(2, 2)).any(axis=1).all()


@every_kind
def test_points_of_another_dimension_are_refused(kind):
    process = example(kind, 3)
    for call in (process.exponent, process.project, process.marginal().cf, process.marginal().pdf):
        with pytest.raises(ValueError, match=r"has shape \(2,\)"):
            call([1, 2])
    with pytest.raises(ValueError, match="zero vector"):
        process.project([0, 0, 0])
