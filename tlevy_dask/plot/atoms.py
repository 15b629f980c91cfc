"""The atoms of a law in a picture of its density, which has no room for them."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from tlevy_dask._types import Floats
from tlevy_dask.plot import canvas
from tlevy_dask.stats import histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An atom is found if one of these quantiles falls on it: any that the eye could see does.
_TAILS = np.append(2.0 ** np.arange(-24, -12), np.arange(1, 2**11 + 1) / 2**12)
_ROUNDINGS = 2**10  # by which a value may have missed its atom, as a sum of many increments


class Parted(NamedTuple):
    """Where a law has atoms, their exact and observed shares, and the draws on none, if any."""

    places: Floats
    exact: Floats
    observed: Floats
    rest: Any


def parted(x: xr.DataArray, law: Any) -> Parted:
    """Part the draws on the atoms of ``law`` from the others."""
    places = np.empty(0)
    if hasattr(law, "pmf") and hasattr(law, "pdf"):
        places = np.unique([law.ppf(_TAILS), law.isf(_TAILS)])
        places = places[law.pmf(places) > 0]
    if not places.size:
        return Parted(places, places, places, x)
    precision = np.finfo(np.result_type(x.dtype, np.float32))
    slack = (
        max(_ROUNDINGS * np.finfo(float).eps, precision.eps) * abs(places).max() + precision.tiny
    )
    edges = np.column_stack([places - slack, places + slack]).ravel()
    counts = histogram(x, edges, dim=x.dims)
    on_atoms, size = counts["count"].values[::2], x.size - int(counts.missing)
    off = xr.apply_ufunc(
        lambda v: np.searchsorted(edges, v, "right") % 2 == 0,
        x,
        dask="parallelized",
        output_dtypes=[bool],
    )
    # What is left of a law of atoms alone are draws on atoms too light to have been found.
    continuous = on_atoms.sum() < size and law.pdf(np.append(edges, law.ppf(_TAILS))).any()
    return Parted(places, law.pmf(places), on_atoms / size, x.where(off) if continuous else None)


def draw(ax: "Axes", samples: list[tuple[canvas.Series, Parted]]) -> None:
    """Draw atoms as stems, with a dot for the share of the draws on each."""
    shown = [(part, own) for part, own in samples if own.places.size]
    if not shown:
        return
    alone = all(own.rest is None for _, own in samples)
    side = ax if alone else ax.twinx()
    for part, own in shown:
        side.vlines(own.places, 0, own.exact, color="0.15", linewidth=1.5)
        side.plot(own.places, own.observed, "o", color=part.color, markersize=5, clip_on=False)
        ax.plot([], [], "o", color=part.color, markersize=5, label=f"{part.prefix}draws on an atom")
    ax.plot([], [], "|", color="0.15", markersize=10, label="exact atom")
    side.set(ylabel="probability of an atom", ylim=(0, None))
    ax.margins(x=0.02)
    side.margins(x=0.02)
