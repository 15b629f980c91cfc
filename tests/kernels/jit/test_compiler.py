"""The standard route, which compiles kernels if Numba's internals are not as expected."""

import numpy as np
import pytest
from numba.core.errors import TypingError

from tests.samplers.examples import python
from tlevy_dask.kernels.jit import compiler, inlined, jit, shortened

# Each prelude takes away an internal that only the shortened pipeline reaches by this name.
PRELUDES = {
    "import": "import numba.core.codegen; del numba.core.codegen.JITCodeLibrary",
    "compile": """
from tlevy_dask.kernels.jit import shortened
del shortened.cpu_target
""",
}
RECORDING = """
import warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    result = work()
print(result, sum("Numba's standard one" in str(w.message) for w in caught), len(caught))
"""
ONE_SAMPLER = """
from tests.samplers.test_pinned import PINNED, fingerprint
def work():
    pinned = PINNED["samplers"]["rejection"]
    return fingerprint(pinned["state"], PINNED["arrays"]) == pinned["draws"]
"""
EVERY_KIND_OF_KERNEL = """
import hashlib
import dask
import numpy as np
import tlevy_dask as tl
from tests.samplers.test_pinned import changed

def work():
    assert not changed()
    cgmy, nig = tl.CGMY(1, 5, 10, 0.5), tl.NormalInverseGaussian(2, 0, 1)
    times = np.cumsum(np.linspace(0.01, 0.03, 150))
    run = {"n_paths": 512, "n_steps": 8, "dt": 0.1, "seed": 1}
    with dask.config.set(scheduler="synchronous"):
        results = [
            tl.simulate(cgmy, n_paths=9, times=times, seed=1, method=method).value.values
            for method in ("rejection", "inversion")
        ]
        results.append(tl.simulate(nig, extreme="high", **run).high.values)
        results.append(cgmy.marginal(0.5).pdf(np.linspace(-2, 2, 9)))
        for options in {"sampling": "sobol"}, {"tail": "upper"}:
            results.append(tl.expectation(nig, lambda x: x[:, -1], **run, **options).mean)
    return hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in results)).hexdigest()
"""


@pytest.mark.parametrize("failure", PRELUDES)
def test_the_standard_route_gives_the_pinned_draws_and_warns_once(failure, tmp_path):
    output = python(PRELUDES[failure] + ONE_SAMPLER + RECORDING, NUMBA_CACHE_DIR=tmp_path)
    assert output.split() == ["True", "1", "1"]


@pytest.mark.slow
def test_both_routes_give_the_same_bits_in_every_kind_of_kernel(tmp_path):
    script = EVERY_KIND_OF_KERNEL + RECORDING
    digest, *n_warnings = python(script).split()
    assert n_warnings == ["0", "0"]
    standard = python(PRELUDES["import"] + script, NUMBA_CACHE_DIR=tmp_path)
    assert standard.split() == [digest, "1", "1"]


@pytest.fixture
def route(monkeypatch, tmp_path):
    """The state of a process that has not yet left the shortened route, with an empty cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "_route", compiler._Route())
    return compiler._route


@inlined
def square(x):
    return x * x


def square_less_one(x):
    return square(x) - 1.0


@pytest.mark.usefixtures("route")
def test_a_failure_in_mid_run_falls_back_and_fuses_no_operations(monkeypatch):
    x, rounded_twice = 1 + 2.0**-30, 2.0**-29
    earlier = jit(square_less_one)
    assert earlier(x) == rounded_twice

    def changed_internal(_library):
        raise AttributeError("no attribute '_tm'")

    monkeypatch.setattr(shortened._KernelLibrary, "_optimize_final_module", changed_internal)
    with pytest.warns(RuntimeWarning, match="Results are the same.*no attribute '_tm'"):
        assert jit(lambda x: square(x) - 1.0)(x) == rounded_twice
    assert earlier(x) == rounded_twice
    assert earlier(3) == 8  # new types are compiled with no second warning


def test_a_faulty_kernel_raises_and_leaves_the_route_as_it_was(route):
    with pytest.raises(TypingError, match="no_such_field"):
        jit(lambda x: x.no_such_field)(np.ones(2))
    assert route.failure is None
