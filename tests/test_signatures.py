"""`help` shows every public callable as the manual writes it: names and defaults alone."""

import inspect
import pydoc
import typing

import numpy as np
import pytest

import tlevy_dask as tl


def methods_of(item):
    for name in dir(item):
        if not name.startswith("_") and inspect.isroutine(inspect.getattr_static(item, name)):
            yield getattr(item, name)


def assert_plain(function):
    signature = inspect.signature(function)
    assert signature.return_annotation is signature.empty, function
    assert all(p.annotation is p.empty for p in signature.parameters.values()), function
    assert "<" not in str(signature), function  # the repr of a default that cannot be typed


def test_help_opens_with_the_signature_of_the_manual():
    lines = pydoc.render_doc(tl.CGMY, renderer=pydoc.plaintext).splitlines()
    assert lines[3] == " |  CGMY(C, G, M, Y, shift=0.0)"
    text = pydoc.render_doc(tl.expectation, renderer=pydoc.plaintext)
    # From Python 3.13 on, a long signature has a line for each argument.
    signature = "".join(text[text.index("expectation(") :].partition(")")[0].split())
    assert signature.startswith("expectation(process,payoff,*,")
    assert ":" not in signature


@pytest.mark.parametrize("module", [tl, tl.stats, tl.plot], ids=lambda module: module.__name__)
def test_no_public_callable_shows_annotations(module):
    for item in filter(callable, (getattr(module, name) for name in module.__all__)):
        assert_plain(item)
        for method in methods_of(item) if isinstance(item, type) else ():
            assert_plain(method)


def test_no_method_of_a_result_shows_annotations():
    stable, isotropic = tl.Stable(0.5, 1, 1), tl.IsotropicStable(1, 2)
    fit = tl.fit(tl.BrownianMotion, np.random.default_rng(1).normal(size=20))
    results = [
        stable.marginal(),
        isotropic.marginal(),
        tl.OrnsteinUhlenbeck(1, driver=stable).marginal(),
        tl.temper(stable, lambda x: abs(x) < 1),
        fit,
        fit.bootstrap(2, seed=1, progress=False),
    ]
    for result in results:
        for method in methods_of(result):
            assert_plain(method)


def test_the_annotations_are_still_there():
    assert typing.get_type_hints(tl.CGMY.__init__)["G"] is float
    assert typing.get_type_hints(tl.fit)["return"] is tl.Fit
