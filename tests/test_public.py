"""The public names and signatures. A line of public.txt may grow, but never break."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from types import FunctionType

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
            yield prefix + name + (bare(item) if callable(item) else "")
            if isinstance(item, type):
                yield from members(name, item)
    stable, isotropic = tl.Stable(0.5, 1, 1), tl.IsotropicStable(1, 2)
    returned = {
        "temper(line)": tl.temper(stable, lambda x: abs(x) < 1),
        "temper(space)": tl.temper(isotropic, lambda r: r < 1),
        "marginal(line)": stable.marginal(),
        "marginal(space)": isotropic.marginal(),
        "NormalTemperedStable(line)": tl.NormalTemperedStable(0.5, 1, 1),
        "NormalTemperedStable(space)": tl.NormalTemperedStable(0.5, 1, 1, cov=[[1, 0], [0, 1]]),
    }
    for label, item in returned.items():
        yield from members(label, item)


def test_public_names_and_signatures_are_those_that_were_released():
    pinned = (ROOT / "tests" / "public.txt").read_text(encoding="utf-8").splitlines()
    # One class serves both shapes, so it lists what its instances were released with.
    shared = re.compile(r"NormalTemperedStable\.(levy_density|original|project|risk_neutral)\b")
    assert [line for line in surface() if not shared.match(line)] == pinned


def test_the_reference_lists_every_public_name_and_each_has_an_example():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for module in (tl, tl.stats, tl.plot):
        for name in module.__all__:
            item = getattr(module, name)
            assert re.search(rf"`(tl\.|stats\.|plot\.)*{name}[(`]", page), name
            assert not callable(item) or ">>>" in item.__doc__, name


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, tlevy_dask; sys.exit('numba' in sys.modules or 'dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
