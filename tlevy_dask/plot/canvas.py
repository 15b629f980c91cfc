"""Matplotlib helpers that all the pictures share: figures, scales, labels and legends.

Matplotlib is optional, so it is imported through `require_matplotlib` when a picture is drawn.
`split_components` turns data in R^d into one series for each component, with its own colour.
"""

import functools
import math
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An axis stays linear while all the data spans at most this many times the range of its bulk.
MAX_LINEAR_RANGE_RATIO = 25.0
# More components than matplotlib has default colours cannot be told apart.
MAX_COMPONENTS = 10
# The most ticks on a logarithmic axis. Labels are wider than tall, so the x axis has fewer.
MAX_X_TICKS, MAX_Y_TICKS = 7, 9
# The logarithmic part of an axis spans at most this many decades, so that ratios do not overflow.
MAX_DECADES = 250


class PlotSeries(NamedTuple):
    """The data ``x`` of one component, its colour, and the text that opens its legend entries.

    ``component`` is the index of the component, or None if the data is one-dimensional.
    """

    x: xr.DataArray
    component: int | None
    label_prefix: str
    color: Any


def require_matplotlib(module: str = "matplotlib") -> ModuleType:
    """Import a module of matplotlib, or raise an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            'Pictures need matplotlib. Run pip install ".[plot]" in a clone of tlevy_dask, or '
            "pip install matplotlib."
        ) from error


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return ``ax``, or the axes of a new figure."""
    return new_figure().subplots() if ax is None else ax


def new_figure(size: tuple[float, float] | None = None) -> "Figure":
    """Return a new pyplot figure, which a notebook shows once even if it is a cell's result.

    A notebook shows the result of a cell, and then every figure that pyplot still has open. So the
    figure closes itself when IPython asks for its representation. Closing it at once instead would
    hide it from ``pyplot.show()``, and from a cell that only assigns it to a name.
    """
    figure = require_matplotlib("matplotlib.pyplot").figure(figsize=size, layout="constrained")
    figure._repr_mimebundle_ = functools.partial(_close_if_inline, figure)
    return figure


def _close_if_inline(figure: "Figure", **options: Any) -> None:
    """Close a figure that the inline backend would show again, and close, at the end of the cell.

    Returning None leaves the drawing to IPython's usual formatters.
    """
    pyplot = require_matplotlib("matplotlib.pyplot")
    if pyplot.get_backend().endswith("inline"):
        pyplot.close(figure)


def value_if_dataset(x: Any) -> Any:
    """Return the variable ``value`` of a dataset, and any other argument unchanged."""
    return x["value"] if isinstance(x, xr.Dataset) and "value" in x else x


def split_components(
    x: xr.DataArray, dims: tuple[str, ...], color: Any = None, label: str | None = None
) -> list[PlotSeries]:
    """Return a series for each component of ``x``, which may otherwise vary only along ``dims``.

    ``color`` and ``label`` are the user's, for the whole of ``x``. Without a ``color``, each
    component gets its own. Raise for an invalid colour, or for more than `MAX_COMPONENTS`.
    """
    if extra := [dim for dim in x.dims if dim not in (*dims, "component")]:
        raise ValueError(
            f"A picture shows one process, but the data also varies along {extra}. Select one "
            f"entry, as in .isel({extra[0]}=0)."
        )
    if color is not None and not require_matplotlib("matplotlib.colors").is_color_like(color):
        raise ValueError(f'color must be a colour of matplotlib, such as "C1", but {color=}.')
    if "component" not in x.dims:
        prefix = "" if label is None else f"{label}: "
        return [PlotSeries(x, None, prefix, "C0" if color is None else color)]
    if x.sizes["component"] > MAX_COMPONENTS:
        raise ValueError(
            f"A picture shows at most {MAX_COMPONENTS} components, but the data has "
            f"{x.sizes['component']}. Select some, as in .isel(component=[0, 1])."
        )
    run_prefix = "" if label is None else f"{label}, "
    return [
        PlotSeries(
            x=x.isel(component=i),
            component=i,
            label_prefix=f"{run_prefix}{escape_label(name)}: ",
            color=f"C{i}" if color is None else color,
        )
        for i, name in enumerate(x["component"].values)
    ]


def escape_label(name: object) -> str:
    """Return text that matplotlib shows as it is.

    Matplotlib reads text between dollar signs as a formula, and leaves a label out of the legend
    if it begins with an underscore.
    """
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def use_symlog_if_needed(
    ax: "Axes", which: str, bulk: Iterable[ArrayLike], everything: Iterable[ArrayLike]
) -> None:
    """Give the axes ``which`` ("y" or "xy") a symmetric log scale if outliers would hide the bulk.

    ``bulk`` and ``everything`` hold the central values and all the values that are drawn. The scale
    is linear up to the first power of ten beyond the bulk, and logarithmic further out, over at
    most `MAX_DECADES`. If the bulk is empty or all 0, the axes are left as they are.
    """
    bulk_values, all_values = finite_values(bulk), finite_values(everything)
    if not len(bulk_values) or not np.abs(bulk_values).max():
        return
    if np.ptp(all_values / MAX_LINEAR_RANGE_RATIO) <= np.ptp(bulk_values):
        return
    last_decade = np.log10(np.abs(all_values).max())
    bulk_decade = np.ceil(np.log10(np.abs(bulk_values).max()))
    first_decade = max(bulk_decade, np.ceil(last_decade) - MAX_DECADES)
    decades = np.arange(first_decade, max(last_decade, first_decade) + 0.5)
    ticks_per_side = (MAX_X_TICKS if "x" in which else MAX_Y_TICKS) // 2
    decades_per_tick = math.ceil(len(decades) / ticks_per_side)
    ticks = 10.0 ** decades[::decades_per_tick]
    ticker = require_matplotlib("matplotlib.ticker")
    for name in which:
        set_scale = getattr(ax, f"set_{name}scale")
        set_scale("symlog", linthresh=10.0**first_decade, linscale=decades_per_tick)
        axis = getattr(ax, f"{name}axis")
        axis.set_major_locator(ticker.FixedLocator([*-ticks[::-1], 0, *ticks]))
        axis.set_minor_locator(ticker.NullLocator())


def finite_values(arrays: Iterable[ArrayLike]) -> Floats:
    """Return the finite entries of several arrays, as one vector."""
    flat = np.concatenate([np.ravel(array) for array in arrays]).astype(float)
    return flat[np.isfinite(flat)]


def corner_note(ax: "Axes", text: str) -> None:
    """Write a small note above the top right corner, to say what the picture leaves out."""
    ax.set_title(text, loc="right", fontsize="small", color="0.35")


def label_if_new(ax: "Axes", label: str) -> str:
    """Return ``label``, or an empty label if the legend already has that entry."""
    return "" if label in ax.get_legend_handles_labels()[1] else label


def draw_legend(ax: "Axes", location: Any = "best") -> None:
    """Draw the legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=location, fontsize="small", framealpha=0.85, edgecolor="none")
