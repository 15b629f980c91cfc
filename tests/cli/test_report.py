import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
import zarr
from matplotlib.image import imread

import tlevy_dask as tl
from tlevy_dask.cli import report
from tlevy_dask.cli.report import write_report

PROCESS = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
RUN = {"n_paths": 500, "n_steps": 20, "dt": 0.1, "seed": 12345}


class Page(HTMLParser):
    """What a browser would find in a report."""

    def __init__(self, store):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        output = store.with_name("ré port.html")
        write_report(store, output)
        self.feed(output.read_text(encoding="utf-8"))
        self.sources = [value for name, value in self.attributes if name in ("src", "href")]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.text += f"{data} "


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


def test_a_report_holds_the_recipe_the_fit_and_its_own_pictures(store):
    ds = tl.run(PROCESS, store, **RUN)
    page = Page(store)
    for text in "PowerTemperedStable", "alpha 0.75", "seed 12345", "The test passed":
        assert text in page.text
    assert f"50% quantile {np.median(ds.value[:, -1].values):.4g} " in page.text
    assert len(page.sources) == 6
    for source in page.sources:
        png = base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)
        assert imread(io.BytesIO(png)).std() > 0


@pytest.mark.slow
def test_paths_that_are_not_of_their_recipe_fail(store):
    tl.run(PROCESS, store, **RUN)
    zarr.open_array(store / "increment", mode="r+")[:] *= 1.3
    assert "The test failed" in Page(store).text


def test_text_from_the_store_is_never_markup(store):
    labels = ["<script>alert(1)</script>", '"><b onclick=x>$\\oops$']
    process = tl.NormalTemperedStable(0.5, 1, 1, cov=np.eye(2))
    tl.run(process, store, components=labels, **RUN)
    page = Page(store)
    assert not page.tags & {"script", "b"}
    assert all(f"Component {label}" in page.text for label in labels)
    assert len(page.sources) >= 10


@pytest.mark.slow
def test_a_users_own_function_gets_pictures_and_no_verdict(store):
    def damping(x):
        return np.exp(-np.abs(x))

    tl.run(tl.temper(tl.Stable(0.5, 1, 1), damping), store, **RUN)
    page = Page(store)
    assert re.search("the function .*damping", page.text)
    assert "Not tested" in page.text
    assert len(page.sources) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "pictures"), [("value", 6), ("increment", 6), ("proposals", 0)]
)
def test_any_one_variable_will_do(store, variable, pictures):
    tl.run(PROCESS, store, variables=[variable], **RUN)
    page = Page(store)
    assert len(page.sources) == pictures
    assert ("The test passed" in page.text) == bool(pictures)


@pytest.mark.slow
def test_a_large_run_is_read_in_part_and_the_page_says_so(store, monkeypatch):
    monkeypatch.setattr(report, "MAX_VALUES", 15)
    tl.run(PROCESS, store, **RUN)
    page = Page(store)
    assert "first 1 × 15 values" in page.text
    assert "The test passed" in page.text


def test_a_bad_output_is_refused_before_the_store_is_read(store, tmp_path):
    with pytest.raises(IsADirectoryError, match="must be a file"):
        write_report(store, tmp_path)
    with pytest.raises(FileNotFoundError, match="of the output"):
        write_report(store, tmp_path / "missing" / "report.html")


def test_an_unfinished_run_leaves_an_earlier_report_alone(store, tmp_path):
    tl.create_run(PROCESS, store, **RUN)
    output = tmp_path / "report.html"
    output.write_text("earlier")
    with pytest.raises(ValueError, match="resume") as caught:
        write_report(store, output)
    assert "allow_incomplete" not in str(caught.value)
    with pytest.raises(ValueError, match="allow_incomplete=True"):
        tl.open_run(store)
    assert output.read_text() == "earlier"


@pytest.mark.parametrize(("variables", "pictures"), [(None, 7), (["low"], 2)])
def test_extremes_have_pictures_of_their_own(variables, pictures, store):
    tl.run(tl.BrownianMotion(), store, **RUN, extreme="low", variables=variables)
    page = Page(store)
    assert "The infimum over all the times." in page.text
    assert sum(source.startswith("data:image") for source in page.sources) == pictures
