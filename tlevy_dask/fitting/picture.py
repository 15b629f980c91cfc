"""The picture of a fit: the density, the tails and the quantiles against the data."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tlevy_dask import plot
from tlevy_dask.fitting.chart import Trial
from tlevy_dask.fitting.data import Data
from tlevy_dask.fitting.likelihood import Quick
from tlevy_dask.fitting.sample import Mask, Sample
from tlevy_dask.plot import canvas
from tlevy_dask.processes import cgf_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 200_000  # data, if they have to be brought to one step or parted from an atom
_TICKS = 5  # across a panel; returns have long labels
_FARTHEST = 1e-12  # the smallest tail that a datum is moved to


def picture(process: Any, data: Data, sample: Sample, atom: Mask) -> "Figure":
    """Three panels, on the law of the median step."""
    canvas.require_matplotlib()
    law, x = process.marginal(sample.step), data.x
    title = f"{type(process).__name__} fitted to {sample.n:,} increments"
    if atom.any():
        law = _OffAtom(law, cgf_of(process, sample.step).location)
        title += f"; not shown: the atom, which holds {sample.count(atom) / sample.n:.1%} of the "
        title += f"data and {law.mass:.1%} of the law"
    if data.t.ndim or atom.any():
        x = _at_one_step(process, law, data.head(_SHOWN), bool(atom.any()))
        title += f"; the first {_SHOWN:,} at most are shown" * (sample.n > _SHOWN)
    x = xr.DataArray(x.reshape(x.shape if x.ndim == 2 else (-1, 1)), dims=("path", "time"))
    x = x.rename("increment").assign_attrs(dt=sample.step)
    figure = canvas.new_figure((13, 4))
    axes = figure.subplots(1, 3)
    for draw, ax in zip((plot.density, plot.tails, plot.qq), axes, strict=True):
        draw(x, law, t=sample.step, ax=ax)
        for text in ax.get_legend().get_texts():
            text.set_text(text.get_text().replace("exact", "fitted").replace("sample", "data"))
    canvas.corner_note(axes[0], axes[0].get_title("right").replace("draws", "data"))
    for ax in (ax for ax in axes if ax.get_xscale() == "linear"):
        ax.locator_params("x", nbins=_TICKS)
    axes[2].set_xlabel("fitted quantile")
    figure.suptitle(title)
    return figure


@np.errstate(all="ignore")
def _at_one_step(process: Any, law: Any, data: Data, has_atom: bool) -> Any:
    """The data off the atom, each moved to its own probability in ``law``."""
    sample = Sample.of(*data)
    atom = sample.on(cgf_of(process, 1.0).location) & has_atom
    x = sample.x[~atom]
    if data.t.ndim:
        levels = Quick(sample, atom).levels(Trial(process, sample.step))
        x = law.ppf(np.clip(levels, _FARTHEST, 1 - _FARTHEST))
    return np.repeat(x, sample.weights[~atom].astype(int))


class _OffAtom:
    """A ``law``, given that it is not at ``place``."""

    def __init__(self, law: Any, place: float) -> None:
        self.law, self.place, self.mass = law, place, float(law.pmf(place))

    def pdf(self, x: Any) -> Any:
        return self.law.pdf(x) / (1 - self.mass)

    def cdf(self, x: Any) -> Any:
        return (self.law.cdf(x) - self.mass * (x >= self.place)) / (1 - self.mass)

    def sf(self, x: Any) -> Any:
        return (self.law.sf(x) - self.mass * (x < self.place)) / (1 - self.mass)

    def ppf(self, q: Any) -> Any:
        above = np.asarray(q) > self.cdf(self.place)
        return self.law.ppf(np.asarray(q) * (1 - self.mass) + self.mass * above)

    def isf(self, q: Any) -> Any:
        below = np.asarray(q) > self.sf(self.place)
        return self.law.isf(np.asarray(q) * (1 - self.mass) + self.mass * below)
