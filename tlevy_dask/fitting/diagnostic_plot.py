"""The figure that `Fit.plot` returns: the density, the tails and a Q-Q plot of a fit.

The panels are those of `tlevy_dask.plot`, which compare one sample with one law. So data with
different steps are first mapped to the median step, and data on an atom are left out.

``data.t`` has dimensions only if the steps differ. A `WeightedSample` holds the distinct pairs of
an increment and its step, with their counts as ``weights``, and ``on_atom`` marks those on the
atom. The atom of X_t lies at the constant term of its cumulant function, ``cgf_of(process,
t).location``.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tlevy_dask import plot
from tlevy_dask._types import Floats
from tlevy_dask.fitting.data import IncrementArrays
from tlevy_dask.fitting.likelihood import FftLikelihood
from tlevy_dask.fitting.sample import Mask, WeightedSample
from tlevy_dask.fitting.trial_law import TrialLaw
from tlevy_dask.plot import canvas
from tlevy_dask.processes import cgf_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Data that must be mapped to one step, or separated from an atom, are loaded, up to this many.
_MAX_LOADED = 200_000
# A panel has few ticks across, since the labels of small returns are long.
_MAX_X_TICKS = 5
# A datum is mapped to no smaller tail probability than this, at which quantiles are still accurate.
_MIN_TAIL_PROBABILITY = 1e-12


def plot_fit(
    process: Any, data: IncrementArrays, sample: WeightedSample, on_atom: Mask
) -> "Figure":
    """Draw the data against the law of the fitted ``process`` over the median step."""
    canvas.require_matplotlib()
    step, has_atom = sample.median_step, bool(on_atom.any())
    law, x = process.marginal(step), data.x
    title = f"{type(process).__name__} fitted to {sample.n:,} increments"
    if has_atom:
        law = _LawWithoutAtom(law, cgf_of(process, step).location)
        title += f"; not shown: the atom, which holds {sample.count(on_atom) / sample.n:.1%} of "
        title += f"the data and {law.atom_mass:.1%} of the law"
    if data.t.ndim or has_atom:
        x = _map_to_one_law(process, law, data.head(_MAX_LOADED), has_atom)
        if sample.n > _MAX_LOADED:
            title += f"; the first {_MAX_LOADED:,} at most are shown"
    x = xr.DataArray(x.reshape(x.shape if x.ndim == 2 else (-1, 1)), dims=("path", "time"))
    x = x.rename("increment").assign_attrs(dt=step)

    figure = canvas.new_figure((13, 4))
    axes = figure.subplots(1, 3)
    for draw, ax in zip((plot.density, plot.tails, plot.qq), axes, strict=True):
        draw(x, law, t=step, ax=ax)
        for text in ax.get_legend().get_texts():
            text.set_text(text.get_text().replace("exact", "fitted").replace("sample", "data"))
        if ax.get_xscale() == "linear":
            ax.locator_params("x", nbins=_MAX_X_TICKS)
    canvas.corner_note(axes[0], axes[0].get_title("right").replace("draws", "data"))
    axes[2].set_xlabel("fitted quantile")
    figure.suptitle(title)
    return figure


@np.errstate(all="ignore")
def _map_to_one_law(process: Any, law: Any, data: IncrementArrays, has_atom: bool) -> Floats:
    """Return the data that are not on the atom, as draws that have ``law`` if the fit is right.

    If the steps differ, each datum x with the step t becomes law.ppf(F_t(x)), where F_t is the
    fitted cdf of that step, conditional on not being at the atom.
    """
    sample = WeightedSample.from_arrays(*data)
    on_atom = sample.has_drift(cgf_of(process, 1.0).location) & has_atom
    x = sample.x[~on_atom]
    if data.t.ndim:
        cdf = FftLikelihood(sample, on_atom).conditional_cdf(TrialLaw(process, sample.median_step))
        x = law.ppf(np.clip(cdf, _MIN_TAIL_PROBABILITY, 1 - _MIN_TAIL_PROBABILITY))
    return np.repeat(x, sample.weights[~on_atom].astype(int))


class _LawWithoutAtom:
    """The frozen distribution ``law``, conditional on not being at its atom at ``location``."""

    def __init__(self, law: Any, location: float) -> None:
        self.law, self.location = law, location
        self.atom_mass = float(law.pmf(location))

    def pdf(self, x: Any) -> Floats:
        return self.law.pdf(x) / (1 - self.atom_mass)

    def cdf(self, x: Any) -> Floats:
        return (self.law.cdf(x) - self.atom_mass * (x >= self.location)) / (1 - self.atom_mass)

    def sf(self, x: Any) -> Floats:
        return (self.law.sf(x) - self.atom_mass * (x < self.location)) / (1 - self.atom_mass)

    def ppf(self, q: Any) -> Floats:
        above_atom = np.asarray(q) > self.cdf(self.location)
        return self.law.ppf(np.asarray(q) * (1 - self.atom_mass) + self.atom_mass * above_atom)

    def isf(self, q: Any) -> Floats:
        below_atom = np.asarray(q) > self.sf(self.location)
        return self.law.isf(np.asarray(q) * (1 - self.atom_mass) + self.atom_mass * below_atom)
