"""The public names and signatures. A line of public.txt may grow, but never break."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from types import FunctionType

import numpy as np
import pytest

import tlevy_dask as tl

ROOT = Path(__file__).parent.parent


def bare(function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(parameters))


def members(label, item):
    """The public attributes of an object, without evaluating any."""
    for name in dir(item):
        if not name.startswith("_"):
            method = isinstance(inspect.getattr_static(item, name), FunctionType | classmethod)
            yield f"{label}.{name}" + (bare(getattr(item, name)) if method else "")


def surface():
    for prefix, module in (("", tl), ("stats.", tl.stats), ("plot.", tl.plot)):
        for name in module.__all__:
            item = getattr(module, name)
            # Only `fit` makes a Fit, so its arguments are no part of the interface.
            yield prefix + name + (bare(item) if callable(item) and item is not tl.Fit else "")
            if isinstance(item, type):
                yield from members(name, item)
    stable, isotropic = tl.Stable(0.5, 1, 1), tl.IsotropicStable(1, 2)
    fit = tl.fit(tl.BrownianMotion, np.random.default_rng(1).normal(size=20))
    returned = {
        "fit(data)": fit,
        "bootstrap(n)": fit.bootstrap(2, seed=1, progress=False),
        "temper(line)": tl.temper(stable, lambda x: abs(x) < 1),
        "temper(space)": tl.temper(isotropic, lambda r: r < 1),
        "marginal(line)": stable.marginal(),
        "marginal(space)": isotropic.marginal(),
        "NormalTemperedStable(line)": tl.NormalTemperedStable(0.5, 1, 1),
        "NormalTemperedStable(space)": tl.NormalTemperedStable(0.5, 1, 1, cov=[[1, 0], [0, 1]]),
    }
    for label, item in returned.items():
        yield from members(label, item)


def signatures(file):
    """For each name in a file of them: its positional arguments, and those that need a keyword."""
    found = {}
    for line in file.read_text(encoding="utf-8").splitlines():
        name, arguments = re.fullmatch(r"((?:\w+\(\w+\)\.)?[\w.]+)(?:\((.*)\))?", line).groups()
        positional, _, keywords = f", {arguments or ''}".partition(", *, ")
        found[name] = [re.split(r", (?=[a-zA-Z*])", part) for part in (positional, keywords)]
    return {name: [list(filter(None, part)) for part in both] for name, both in found.items()}


@pytest.mark.parametrize("record", ["public.txt", "v1_1/public.txt"], ids=["1.0.0", "1.1.0"])
def test_every_call_of_a_release_is_still_valid(record):
    today = signatures(ROOT / "tests" / "public.txt")
    for name, (positional, keywords) in signatures(ROOT / "tests/release" / record).items():
        first, named = today[name]
        assert first[: len(positional)] == positional, name
        assert set(keywords) <= set(named), name
        assert all("=" in new for new in {*first, *named} - {*positional, *keywords, ", "}), name


def test_public_names_and_signatures_are_those_that_are_pinned():
    pinned = (ROOT / "tests" / "public.txt").read_text(encoding="utf-8").splitlines()
    assert list(surface()) == pinned


def test_every_public_name_has_an_example():
    """`make docs` checks that the reference shows each name, and each method."""
    for module in (tl, tl.stats, tl.plot):
        for name in module.__all__:
            item = getattr(module, name)
            assert not callable(item) or ">>>" in item.__doc__, name


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, tlevy_dask; sys.exit('numba' in sys.modules or 'dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
