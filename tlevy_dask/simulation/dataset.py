"""Paths as a lazy xarray dataset."""

import math
from collections.abc import Mapping
from typing import Any

import dask.array as da
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from tlevy_dask.processes import Process
from tlevy_dask.simulation.assembly import assembling
from tlevy_dask.simulation.coordinates import coordinates
from tlevy_dask.simulation.graph import lazy_paths
from tlevy_dask.simulation.layout import Layout, make_layout
from tlevy_dask.simulation.plan import make_plan
from tlevy_dask.simulation.sampling import sample

__all__ = ["as_dataset", "sample", "simulate"]


def simulate(
    process: Process,
    *,
    n_paths: int,
    n_steps: int | None = None,
    dt: float | None = None,
    times: ArrayLike | None = None,
    time_unit: Any = None,
    seed: Any = None,
    method: str = "auto",
    chunks: str | Mapping[str, Any] = "auto",
    dtype: DTypeLike = "float64",
    tol: float | None = None,
    components: Any = None,
    extreme: str | None = None,
) -> xr.Dataset:
    """Paths of a process, as a lazy dataset.

    Grids are built and checked at once. Nothing is drawn until it is computed, on whichever Dask
    scheduler is current, and then only the chunks and variables that are asked for.

    Parameters
    ----------
    process : Process
        The law.
    n_paths : int
        The number of independent paths.
    n_steps, dt : int and float
        The mesh dt, 2 dt, ..., n_steps dt. X_0 = 0 is left out.
    times : array_like
        Increasing times, in place of ``n_steps`` and ``dt``. If the first is 0, so is the first
        column. They may be dates, of which the first is time 0, or durations since time 0. These
        then label the coordinate ``time``.
    time_unit : str or timedelta
        With dates or durations, the length of one unit of the process's time, such as ``"365D"``.
    seed : int, str of digits, SeedSequence, Generator or None
        The increments depend on it, and never on the chunks or the scheduler. None draws entropy,
        which the attribute ``seed`` records.
    method : {"auto", "rejection", "inversion"}
        "auto" takes a direct sampler if the law has one, else rejection while eta dt <= 2, and
        else inversion.
    chunks : "auto" or mapping
        Such as ``{"path": 1000, "time": 500}``; -1 stands for the whole dimension.
    dtype : {"float64", "float32"}
        Of the results. Draws and sums are always made in float64.
    tol : float, optional
        The total-variation error allowed to one increment: by default 1e-9, or 1e-6 for a law made
        from your own function. It also bounds the bias of an extreme, over the scale of its step,
        which is 1e-6 by default.
    components : sequence, optional
        In R^d, a label for each component.
    extreme : {"high", "low"}, optional
        On the line, add this variable: the supremum or the infimum of the continuous path over the
        step that ends at each time, both ends included. Its law is joint with ``value``. Unless
        the path is monotone or Brownian, a seed then gives other paths than without it.

    Returns
    -------
    xarray.Dataset
        ``increment`` and ``value`` over path, time and, in R^d, component. Under rejection also
        ``proposals``, the draws from the original law that each path took.

    See Also
    --------
    run : The same paths, written to a Zarr store.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(alpha=0.5, c=1.0, lam=1.0)
    >>> ds = tl.simulate(process, n_paths=1000, n_steps=100, dt=0.01, seed=42)
    >>> ds.value.sel(time=slice(0.07, 0.1)).compute().shape
    (1000, 4)
    """
    layout = make_layout(
        process,
        n_paths=n_paths,
        n_steps=n_steps,
        dt=dt,
        times=times,
        time_unit=time_unit,
        chunks=chunks,
        dtype=dtype,
        components=components,
        extreme=extreme,
    )
    plan = make_plan(process, layout, seed=seed, method=method, tol=tol)
    arrays = lazy_paths(plan, layout, plan.token)._asdict()
    if not plan.proposes:
        del arrays["proposals"]
    if (extremes := arrays.pop("extreme")) is not None:
        arrays[str(extreme)] = extremes
    return as_dataset(arrays, layout, plan.attrs)


def as_dataset(
    arrays: Mapping[str, da.Array], layout: Layout, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Label arrays over the layout's dimensions, or over its paths alone."""
    mesh = layout.mesh
    # The encoding, unlike the name and the attributes, survives selection but not arithmetic, so
    # it tells `stats` that an array is an untouched path, and from which mesh.
    encoding = {"tlevy_first_time": float(mesh.elapsed(0)), "tlevy_n_times": mesh.size}
    encoding |= {} if mesh.dt is None else {"tlevy_dt": mesh.dt}
    if layout.rate:
        encoding["tlevy_start"] = math.nan if layout.start is None else layout.start
    variables = {
        name: xr.Variable(layout.dims, assembling(array), encoding=encoding)
        if array.ndim > 1
        else xr.Variable("path", array)
        for name, array in arrays.items()
    }
    indexes = coordinates(layout)
    labels = {name: index.create_variables()[name] for name, index in indexes.items()}
    # On the coordinate they survive arithmetic, and plain xarray reads them from a store.
    labels["time"].attrs = mesh.attrs
    return xr.Dataset(variables, xr.Coordinates(labels, indexes), dict(attrs))
