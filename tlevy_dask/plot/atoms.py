"""The atoms of a law in a density plot.

An atom has a probability but no density, so its draws would make a histogram bar of arbitrary
height. `split_atoms` finds the atoms of the exact law and separates their draws from the others.
`draw_atoms` shows them as stems on an axis of probability. `laws.density` calls both.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from tlevy_dask._types import Floats
from tlevy_dask.plot import canvas
from tlevy_dask.stats import histogram
from tlevy_dask.stats.draws import float_info

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An atom is found if the quantile at one of these levels, from either end, falls on it. The levels
# are 1/4096 apart and closer in the tails, so every atom that is large enough to see is found.
_SEARCH_LEVELS = np.append(2.0 ** np.arange(-24, -12), np.arange(1, 2**11 + 1) / 2**12)
# A value that is a sum of many increments may miss its atom by this many float64 roundings.
_ATOM_ROUNDINGS = 2**10


class AtomSplit(NamedTuple):
    """The atoms of a law, with their exact probabilities and the fractions of the draws on them.

    ``continuous`` holds the draws with NaN in place of those on an atom. It is None if there is no
    continuous part to draw.
    """

    locations: Floats
    probabilities: Floats
    frequencies: Floats
    continuous: xr.DataArray | None


def split_atoms(x: xr.DataArray, law: Any) -> AtomSplit:
    """Find the atoms of ``law``, which may be None, and separate the draws ``x`` on them.

    A draw is on an atom if it is within rounding of it, relative to the atom farthest from 0. A law
    that lacks the method ``pmf`` or ``pdf`` is taken to have no atoms.
    """
    locations = np.empty(0)
    if hasattr(law, "pmf") and hasattr(law, "pdf"):
        quantiles = np.unique([law.ppf(_SEARCH_LEVELS), law.isf(_SEARCH_LEVELS)])
        locations = quantiles[law.pmf(quantiles) > 0]
    if not locations.size:
        return AtomSplit(locations, np.empty(0), np.empty(0), x)
    precision = float_info(x.dtype)
    rel_tol = max(_ATOM_ROUNDINGS * np.finfo(float).eps, precision.eps)
    abs_tol = rel_tol * abs(locations).max() + precision.tiny
    # The bins alternate between a narrow one around an atom and the gap to the next atom.
    edges = np.column_stack([locations - abs_tol, locations + abs_tol]).ravel()
    counts = histogram(x, edges, dim=x.dims)
    n_on_atoms = counts["count"].values[::2]
    size = x.size - int(counts.missing)  # the draws that are not NaN
    is_off_atoms = xr.apply_ufunc(
        lambda values: np.searchsorted(edges, values, "right") % 2 == 0,
        x,
        dask="parallelized",
        output_dtypes=[bool],
    )
    # If the law has no density anywhere, any other draws lie on atoms too small to be found.
    has_continuous_part = (
        n_on_atoms.sum() < size and law.pdf(np.append(edges, law.ppf(_SEARCH_LEVELS))).any()
    )
    continuous = x.where(is_off_atoms) if has_continuous_part else None
    return AtomSplit(locations, law.pmf(locations), n_on_atoms / size, continuous)


def draw_atoms(ax: "Axes", samples: list[tuple[canvas.PlotSeries, AtomSplit]]) -> None:
    """Draw a stem for the probability of each atom, and a dot for its observed frequency.

    ``samples`` pairs the colour and the label of each component with its atoms. They get a second
    vertical axis if ``ax`` also shows a density.
    """
    with_atoms = [(series, split) for series, split in samples if split.locations.size]
    if not with_atoms:
        return
    purely_atomic = all(split.continuous is None for _, split in samples)
    atom_ax = ax if purely_atomic else ax.twinx()
    for series, split in with_atoms:
        dots: dict[str, Any] = {"color": series.color, "markersize": 5}
        atom_ax.vlines(split.locations, 0, split.probabilities, color="0.15", linewidth=1.5)
        atom_ax.plot(split.locations, split.frequencies, "o", clip_on=False, **dots)
        # Empty lines put the atoms into the legend, which belongs to the first axes.
        ax.plot([], [], "o", label=f"{series.label_prefix}draws on an atom", **dots)
    ax.plot([], [], "|", color="0.15", markersize=10, label="exact atom")
    atom_ax.set(ylabel="probability of an atom", ylim=(0, None))
    ax.margins(x=0.02)
    atom_ax.margins(x=0.02)
