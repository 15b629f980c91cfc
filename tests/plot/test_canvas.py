import pickle

import nbclient
import nbformat
import pytest
from matplotlib import pyplot

import tlevy_dask as tl

SETUP = """
import matplotlib.pyplot as plt
import tlevy_dask as tl

process = tl.BrownianMotion(1)
ds = tl.simulate(process, n_paths=50, n_steps=4, dt=0.25, seed=1).compute()
parts = tl.decompose(tl.Tweedie(0.5, 1, 1), n_paths=1, n_steps=4, dt=0.25, seed=1)
fit = tl.fit(tl.BrownianMotion, ds.increment, dt=0.25)
"""
CELLS = [
    "fit.plot()",
    "figure = fit.plot()",
    "figure",
    "fit.plot()\nplt.show()",
    "tl.plot.paths(ds)",
    "tl.plot.fan(ds)",
    "tl.plot.density(ds, process)",
    "tl.plot.tails(ds, process)",
    "tl.plot.qq(ds, process)",
    "tl.plot.decomposition(parts)",
    "tl.plot.paths(ds).figure",
]


@pytest.mark.slow
def test_a_notebook_shows_each_picture_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # the kernel then takes its inline backend
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, [SETUP, *CELLS])))
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    shown = {
        cell.source: sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in notebook.cells[1:]
    }
    assert shown == dict.fromkeys(CELLS, 1)


def test_outside_a_notebook_a_figure_stays_open_and_can_be_pickled():
    figure = tl.plot.density([0.0, 1.0, 3.0]).figure
    figure._repr_mimebundle_()
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)
    assert pickle.loads(pickle.dumps(figure)).axes[0].get_ylabel() == "density"
