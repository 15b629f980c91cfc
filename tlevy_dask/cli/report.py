"""Write one self-contained HTML page about a stored run, for ``tlevy report``.

The page lists the process and the run, tests the paths against the exact law with
``stats.goodness_of_fit``, and shows the pictures of ``tlevy_dask.plot``. A part that cannot be made
is replaced by a remark that says why. ``markup`` has the HTML.

A *recipe* is the JSON form of a process, which the store keeps. ``process`` is None where it cannot
be rebuilt from the recipe. The *last values* are those of all paths at the last time. A run may be
labelled with dates or durations: ``times_at`` gives its times as numbers in any case, and
``converter_of`` gives the conversion between the two, or None if the labels are numbers.
"""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tlevy_dask import __version__, decompose, plot, stats
from tlevy_dask.cli import markup
from tlevy_dask.cli.recipe_text import recipe_text
from tlevy_dask.plot.canvas import require_matplotlib
from tlevy_dask.processes import Process, from_recipe, summary_of
from tlevy_dask.stats.initial_value import START_KEY
from tlevy_dask.stats.times import converter_of, labels_at, time_text, times_at
from tlevy_dask.storage.reading import load_inventory, read_run

# The report reads no more than the first this many values, so its time does not grow with the run.
MAX_VALUES = 5 * 10**7
# Each component gets its own pictures, up to this many.
MAX_COMPONENTS = 5
# The decomposition is drawn afresh from the recipe, in at most this many steps.
MAX_DECOMPOSITION_STEPS = 2000


def write_report(
    store: Any, output: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
) -> None:
    """Write a page with the recipe of a finished run, its fit to the exact law, and pictures."""
    require_matplotlib()
    target = Path(output).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"The output must be a file, but {target} is a folder.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} of the output does not exist.")
    page = _page(read_run(load_inventory(store, storage_options)))
    target.write_text(page, encoding="utf-8", errors="replace")


def _page(ds: xr.Dataset) -> str:
    """Return the whole page for a finished run.

    A law that was made from a user's function cannot be rebuilt from the store. Its page has the
    pictures of the paths, and nothing that needs the exact law.
    """
    recipe = json.loads(ds.attrs["process"])
    process: Process | None
    try:
        process, why_no_process = from_recipe(recipe), ""
    except ValueError as error:
        process, why_no_process = None, str(error)
    corner = _leading_corner(ds)
    title = markup.escaped(f"{recipe.get('model')}: {ds.sizes['path']:,} paths")
    process_table = markup.key_value_table(_process_entries(recipe, process))
    sections = [
        f"{markup.HEAD}<title>{title}</title>\n<h1>{title}</h1>",
        '<div class="pair">',
        f"<section><h2>Process</h2>{process_table}</section>",
        f"<section><h2>Run</h2>{markup.key_value_table(_run_entries(ds))}</section>",
        "</div>",
    ]
    if "value" in corner or "increment" in corner:
        if corner.sizes != ds.sizes:
            size = f"{corner.sizes['path']:,} × {corner.sizes['time']:,}"
            sections.append(
                markup.aside(f"What follows is drawn from the first {size} values (path × time).")
            )
        sections += [
            "<h2>Fit to the exact law</h2>",
            _goodness_of_fit_section(corner, process, why_no_process),
        ]
        sections += _path_sections(corner, process)
    elif ds.attrs.get("extreme") not in corner:
        sections.append(
            markup.aside("The run stores neither value nor increment, so it has no pictures.")
        )
    if ds.attrs.get("extreme") in corner:  # the attribute names the variable "high" or "low"
        sections += _extremes_section(corner[ds.attrs["extreme"]])
    sections.append(
        f"<footer>Written by tlevy_dask {markup.escaped(__version__)}.</footer>\n</html>\n"
    )
    return "\n".join(sections)


def _leading_corner(ds: xr.Dataset) -> xr.Dataset:
    """Return the first paths, with at most MAX_VALUES values. Very long paths are cut too."""
    max_per_component = max(MAX_VALUES // ds.sizes.get("component", 1), 1)
    n_times = min(ds.sizes.get("time", 1), max_per_component)
    return ds.isel(
        path=slice(max_per_component // n_times), time=slice(n_times), missing_dims="ignore"
    )


def _process_entries(recipe: dict[str, Any], process: Process | None) -> dict[str, Any]:
    """Return the stored parameters, and the derived properties of a process that was rebuilt."""
    entries = {name: _parameter_text(value) for name, value in recipe.items() if value is not None}
    return entries if process is None else entries | summary_of(process)


def _parameter_text(value: Any) -> str:
    """Return a stored parameter as Python would write it, with floats to six digits."""
    text = recipe_text(value, lambda x: f"{x:.6g}" if isinstance(x, float) else str(x))
    return f"the function {text}" if isinstance(value, dict) and "function" in value else text


def _run_entries(ds: xr.Dataset) -> dict[str, Any]:
    """Return the run's sizes, times and variables, and its attributes other than the process."""
    entries = {"paths": f"{ds.sizes['path']:,}"}
    if "time" in ds.dims:
        first, last = times_at(ds, [0, ds.sizes["time"] - 1])
        entries["times"] = f"{ds.sizes['time']:,}, from {first:g} to {last:g}"
        if converter_of(ds):
            entries["dates" if "time_origin" in ds.attrs else "durations"] = (
                f"from {time_text(ds, 0)} to {time_text(ds, -1)}"
            )
    if "component" in ds.dims:
        entries["components"] = ", ".join(map(str, ds["component"].values))
    entries["variables"] = ", ".join(f"{name} ({x.dtype})" for name, x in ds.items())
    rest = {name: value for name, value in ds.attrs.items() if name != "process"}
    return entries | {k: f"{v:.6g}" if isinstance(v, float) else v for k, v in rest.items()}


def _goodness_of_fit_section(ds: xr.Dataset, process: Process | None, why_no_process: str) -> str:
    """Return the verdict of the test against the exact law, with its p-values by region."""
    if process is None:
        return markup.aside(
            f"Not tested. {why_no_process} Then call tl.stats.goodness_of_fit(ds, process)."
        )
    try:
        fit = stats.goodness_of_fit(ds, process)
    except ValueError as error:
        return markup.aside(f"Not tested. {error}")
    verdict = "passed" if fit["passed"] else "failed"
    rows = []
    for name in fit["sample"].values:
        sample = fit.sel(sample=name)
        pvalues = [f"{p:.2g}" for p in sample["region_pvalue"].values]
        rows.append([name, f"{int(sample['draws']):,}", *pvalues])
    header = ["sample", "draws", *(f"p, {region}" for region in fit["region"].values)]
    return "\n".join(
        [
            f'<p class="{verdict}"><strong>The test {verdict}</strong>, with p = '
            f"{float(fit['pvalue']):.2g}. Exact paths fail it with a probability of at most "
            f"{fit.attrs['alpha']:g}.</p>",
            markup.table(header, rows),
            markup.aside("Each p-value allows for the many intervals counted, so 1 is common."),
            *(markup.aside(f"Not tested: {reason}") for reason in fit.attrs["skipped"]),
        ]
    )


def _path_sections(ds: xr.Dataset, process: Any) -> list[str]:
    """Return the pictures of the paths: one section, or in R^d one for each component drawn.

    If only increments are stored, the values are their running sums from the stored start, which is
    NaN if each path drew its own. A component's exact law is that of the process projected on its
    axis.
    """
    if "value" in ds:
        value = ds["value"]
    elif np.isnan(start := ds["increment"].encoding.get(START_KEY, 0.0)):
        return [
            markup.aside(
                "The run stores neither its values nor their start, so it has no pictures."
            )
        ]
    else:
        sums = ds["increment"].astype(float).cumsum("time", skipna=False)
        value = (start + sums).rename("value")
        value.encoding = dict(ds["increment"].encoding)
    if "component" not in ds.dims:
        return _path_section(value, process, "Paths")
    dim, sections = ds.sizes["component"], []
    for i, label in enumerate(ds["component"].values[:MAX_COMPONENTS]):
        try:
            projection = None if process is None else process.project(np.eye(1, dim, i)[0])
        except ValueError:
            projection = None  # the goodness-of-fit section has given the reason
        sections += _path_section(
            value.isel(component=i, drop=True), projection, f"Component {label}"
        )
    if dim > MAX_COMPONENTS:
        sections.append(
            markup.aside(f"The other {dim - MAX_COMPONENTS:,} components are not drawn.")
        )
    return sections


def _path_section(value: xr.DataArray, process: Any, heading: str) -> list[str]:
    """Return pictures of one-dimensional paths, and of their last values with the exact law."""
    last = value.isel(time=-1).compute()
    t = float(times_at(last, ()))
    law = _marginal_or_none(process, t)
    figures = [
        markup.figure("The first paths.", lambda ax: plot.paths(value, ax=ax)),
        markup.figure("The spread of the paths over time.", lambda ax: plot.fan(value, ax=ax)),
        markup.figure("The body of the last values.", lambda ax: plot.density(last, law, ax=ax)),
        markup.figure("The tails of the last values.", lambda ax: plot.tails(last, law, ax=ax)),
    ]
    if law is not None:
        figures.append(
            markup.figure("The last values in order.", lambda ax: plot.qq(last, law, ax=ax))
        )
    if (decomposed := _decomposition(process, value)) is not None:
        caption = "A path of the original law: the tempered one plus the large jumps that it lacks."
        figures.append(markup.figure(caption, lambda ax: plot.decomposition(decomposed, ax=ax)))
    figures.append(f"<div>{_statistics_table(last, law)}</div>")
    return [f"<h2>{markup.escaped(heading)}</h2>", '<div class="pair">', *figures, "</div>"]


def _extremes_section(extremes: xr.DataArray) -> list[str]:
    """Return pictures of the running supremum, from the variable high, or infimum, from low.

    These variables hold the extreme of the continuous path within each step. The running minimum of
    x is computed as minus the running maximum of -x.
    """
    sign, word = (1, "supremum") if extremes.name == "high" else (-1, "infimum")
    running = (sign * stats.running_max(sign * extremes, start=0)).rename(f"running {word}")
    last = running.isel(time=-1).compute()
    figures = [
        markup.figure(f"The spread of the {word} so far.", lambda ax: plot.fan(running, ax=ax)),
        markup.figure(f"The {word} over all the times.", lambda ax: plot.density(last, ax=ax)),
    ]
    return ["<h2>Extremes of the continuous paths</h2>", '<div class="pair">', *figures, "</div>"]


def _decomposition(process: Process | None, value: xr.DataArray) -> xr.Dataset | None:
    """Return one fresh path from ``decompose``, or None if the process has no decomposition.

    The path of the untempered process is split into a tempered path and the large jumps that
    tempering removes. It spans the run's times, and is labelled with dates if the run is.
    """
    if process is None:
        return None
    t = float(times_at(value, -1))
    n_steps = min(value.sizes["time"], MAX_DECOMPOSITION_STEPS)
    try:
        decomposed = decompose(
            process, n_paths=1, n_steps=n_steps, dt=t / n_steps, seed=0
        ).compute()
    except (ValueError, OverflowError):
        return None
    if (converter := converter_of(value)) is None:
        return decomposed
    dtype = labels_at(value, 0).dtype
    jump_time = decomposed["first_jump_time"]
    time = "time", converter.labels(decomposed["time"].values, dtype), converter.attrs
    decomposed[jump_time.name] = jump_time.dims, converter.labels(jump_time.values, dtype)
    return decomposed.assign_coords(time=time)


def _marginal_or_none(process: Any, t: float) -> Any:
    """Return the law of the process at time t, or None with no process or no finite median."""
    try:
        law = None if process is None else process.marginal(t)
        return law if law is not None and np.isfinite(law.ppf(0.5)) else None
    except ValueError:
        return None  # the goodness-of-fit section has given the reason


def _statistics_table(last: xr.DataArray, law: Any) -> str:
    """Return a table of the last values' mean, variance and quantiles, beside the exact ones."""
    levels = [0.001, 0.01, 0.25, 0.5, 0.75, 0.99, 0.999]
    summary = stats.summary(last)
    columns = [[summary["mean"], summary["variance"], *stats.quantile(last, levels)]]
    if law is not None:
        columns.append([law.mean(), law.var(), *law.ppf(levels)])
    names = ["mean", "variance", *(f"{100 * p:g}% quantile" for p in levels)]
    rows = [
        [name, *("none" if np.isnan(x) else f"{float(x):.4g}" for x in numbers)]
        for name, *numbers in zip(names, *columns, strict=True)
    ]
    return markup.table([f"at {time_text(last, ())}", "sample", "exact"][: 1 + len(columns)], rows)
