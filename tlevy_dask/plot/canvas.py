"""What the pictures share: the axes, their scales, and one series for each component."""

import functools
import math
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An axis turns logarithmic away from 0 when the whole is this many times as wide as the body.
STRETCH = 25.0
# More components than matplotlib has colours cannot be told apart.
MAX_COMPONENTS = 10
# The most ticks on a logarithmic axis: their labels are wider than they are tall.
MAX_TICKS_ACROSS, MAX_TICKS_UP = 7, 9
# A logarithmic axis spans no more decades than floats allow.
MAX_DECADES = 250


class Series(NamedTuple):
    """One component of the data; on the line, ``axis`` is None. ``prefix`` opens its labels."""

    x: Any
    axis: int | None
    prefix: str
    color: Any


def require_matplotlib(module: str = "matplotlib") -> ModuleType:
    """Import a module of matplotlib, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            'Pictures need matplotlib. Run pip install ".[plot]" in a clone of tlevy_dask, or '
            "pip install matplotlib."
        ) from error


def axes(ax: "Axes | None") -> "Axes":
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


def variable(x: Any) -> Any:
    """Let a dataset stand for its values."""
    return x["value"] if isinstance(x, xr.Dataset) and "value" in x else x


def series(x: Any, dims: tuple[str, ...], color: Any = None, label: Any = None) -> list[Series]:
    """Split ``x`` by component, after checking that it varies along nothing else but ``dims``."""
    if extra := [dim for dim in x.dims if dim not in (*dims, "component")]:
        raise ValueError(
            f"A picture shows one process, but the data also varies along {extra}. Select one "
            f"entry, as in .isel({extra[0]}=0)."
        )
    if color is not None and not require_matplotlib("matplotlib.colors").is_color_like(color):
        raise ValueError(f'color must be a colour of matplotlib, such as "C1", but {color=}.')
    if "component" not in x.dims:
        prefix = "" if label is None else f"{label}: "
        return [Series(x, None, prefix, "C0" if color is None else color)]
    if x.sizes["component"] > MAX_COMPONENTS:
        raise ValueError(
            f"A picture shows at most {MAX_COMPONENTS} components, but the data has "
            f"{x.sizes['component']}. Select some, as in .isel(component=[0, 1])."
        )
    lead = "" if label is None else f"{label}, "
    return [
        Series(
            x.isel(component=i), i, f"{lead}{literal(name)}: ", f"C{i}" if color is None else color
        )
        for i, name in enumerate(x["component"].values)
    ]


def literal(text: Any) -> str:
    """Keep matplotlib from reading a label as a formula, or hiding it for its underscore."""
    return str(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def compress(ax: "Axes", which: str, body: Any, whole: Any) -> None:
    """Make the axes in ``which`` logarithmic beyond the body, if the whole would squash it flat."""
    body, whole = finite(body), finite(whole)
    if not len(body) or np.ptp(whole / STRETCH) <= np.ptp(body) or not np.abs(body).max():
        return
    reach = np.log10(np.abs(whole).max())
    inner = max(np.ceil(np.log10(np.abs(body).max())), np.ceil(reach) - MAX_DECADES)
    ticks = MAX_TICKS_ACROSS if "x" in which else MAX_TICKS_UP
    decades = np.arange(inner, max(reach, inner) + 0.5)
    stride = math.ceil(len(decades) / (ticks // 2))
    powers = 10.0 ** decades[::stride]
    ticker = require_matplotlib("matplotlib.ticker")
    for name in which:
        getattr(ax, f"set_{name}scale")("symlog", linthresh=10.0**inner, linscale=stride)
        axis = getattr(ax, f"{name}axis")
        axis.set_major_locator(ticker.FixedLocator([*-powers[::-1], 0, *powers]))
        axis.set_minor_locator(ticker.NullLocator())


def finite(values: Any) -> np.ndarray:
    """Return the finite entries of a list of arrays, as one vector."""
    flat = np.concatenate([np.ravel(part) for part in values]).astype(float)
    return flat[np.isfinite(flat)]


def note(ax: "Axes", text: str) -> None:
    """Say, over the top right corner, what the picture leaves out."""
    ax.set_title(text, loc="right", fontsize="small", color="0.35")


def once(ax: "Axes", label: str) -> str:
    """Return a label, or none if the legend has it already."""
    return "" if label in ax.get_legend_handles_labels()[1] else label


def legend(ax: "Axes", place: Any = "best") -> None:
    """Draw the legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=place, fontsize="small", framealpha=0.85, edgecolor="none")
