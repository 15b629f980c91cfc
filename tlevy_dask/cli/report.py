"""One self-contained HTML page about a stored run."""

import base64
import html
import io
import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tlevy_dask import __version__, decompose, plot, stats
from tlevy_dask.plot.canvas import require_matplotlib
from tlevy_dask.processes import Process, facts_of, from_recipe
from tlevy_dask.stats.origin import START
from tlevy_dask.stats.times import clock_of, labels_at, time_text, times_at
from tlevy_dask.storage.reading import read_run, take_stock

# The report reads no more than the first this many values, so its time does not grow with the run.
MAX_VALUES = 5 * 10**7
# Each component gets its own pictures, up to this many.
MAX_COMPONENTS = 5
# The decomposition is drawn afresh from the recipe, in at most this many steps.
DECOMPOSED_STEPS = 2000
# A longer text from the store, such as a large matrix, is cut.
MAX_TEXT = 2000
FIGURE_INCHES, FIGURE_DPI = (5.6, 3.6), 130

# The policy keeps the page from running or fetching anything, whatever a store held.
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1d232a; background: #fff;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
h1, p, td { overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d5dae0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.4rem .15rem 0; }
th { font-weight: 600; white-space: nowrap; }
figure { margin: 0; }
img { width: 100%; }
figcaption, footer, .aside { color: #56616c; font-size: .9rem; }
footer { margin-top: 2.5rem; }
.pair { display: grid; gap: 1rem 2rem;
        grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); }
.wide { overflow-x: auto; }
.wide td { white-space: nowrap; }
.passed, .failed { padding: .5rem .8rem; border-left: 4px solid; }
.passed { background: #eaf6ec; border-color: #2b8a3e; }
.failed { background: #fdecec; border-color: #c92a2a; }
</style>
"""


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
    page = _page(read_run(take_stock(store, storage_options)))
    target.write_text(page, encoding="utf-8", errors="replace")


def _page(ds: xr.Dataset) -> str:
    recipe = json.loads(ds.attrs["process"])
    process: Process | None
    try:
        process, obstacle = from_recipe(recipe), ""
    except ValueError as error:
        process, obstacle = None, str(error)
    part = _first_part(ds)
    title = _text(f"{recipe.get('model')}: {ds.sizes['path']:,} paths")
    parts = [
        f"{_HEAD}<title>{title}</title>\n<h1>{title}</h1>",
        '<div class="pair">',
        f"<section><h2>Process</h2>{_facts(_process_facts(recipe, process))}</section>",
        f"<section><h2>Run</h2>{_facts(_run_facts(ds))}</section>",
        "</div>",
    ]
    if "value" in part or "increment" in part:
        if part.sizes != ds.sizes:
            size = f"{part.sizes['path']:,} × {part.sizes['time']:,}"
            parts.append(
                _aside(f"What follows is drawn from the first {size} values (path × time).")
            )
        parts += ["<h2>Fit to the exact law</h2>", _fit(part, process, obstacle)]
        parts += _components(part, process)
    elif ds.attrs.get("extreme") not in part:
        parts.append(_aside("The run stores neither value nor increment, so it has no pictures."))
    if ds.attrs.get("extreme") in part:
        parts += _extremes(part[ds.attrs["extreme"]])
    parts.append(f"<footer>Written by tlevy_dask {_text(__version__)}.</footer>\n</html>\n")
    return "\n".join(parts)


def _first_part(ds: xr.Dataset) -> xr.Dataset:
    budget = max(MAX_VALUES // ds.sizes.get("component", 1), 1)
    times = min(ds.sizes.get("time", 1), budget)
    return ds.isel(path=slice(budget // times), time=slice(times), missing_dims="ignore")


def _process_facts(recipe: dict[str, Any], process: Process | None) -> dict[str, Any]:
    facts = {name: _parameter(value) for name, value in recipe.items() if value is not None}
    return facts if process is None else facts | facts_of(process)


def _parameter(value: Any) -> str:
    """Write a value of a recipe as Python would, with six digits."""
    if isinstance(value, list):
        return f"[{', '.join(map(_parameter, value))}]"
    if isinstance(value, dict) and "function" in value:
        return f"the function {value['function']}"
    if isinstance(value, dict):
        names = "model", "distribution"
        inner = ", ".join(f"{k}={_parameter(v)}" for k, v in value.items() if k not in names)
        return f"{''.join(value.get(name, '') for name in names)}({inner})"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _run_facts(ds: xr.Dataset) -> dict[str, Any]:
    facts = {"paths": f"{ds.sizes['path']:,}"}
    if "time" in ds.dims:
        first, last = times_at(ds, [0, ds.sizes["time"] - 1])
        facts["times"] = f"{ds.sizes['time']:,}, from {first:g} to {last:g}"
        if clock_of(ds):
            facts["dates" if "time_origin" in ds.attrs else "durations"] = (
                f"from {time_text(ds, 0)} to {time_text(ds, -1)}"
            )
    if "component" in ds.dims:
        facts["components"] = ", ".join(map(str, ds["component"].values))
    facts["variables"] = ", ".join(f"{name} ({x.dtype})" for name, x in ds.items())
    rest = {name: value for name, value in ds.attrs.items() if name != "process"}
    return facts | {k: f"{v:.6g}" if isinstance(v, float) else v for k, v in rest.items()}


def _fit(ds: xr.Dataset, process: Process | None, obstacle: str) -> str:
    if process is None:
        return _aside(f"Not tested. {obstacle} Then call tl.stats.goodness_of_fit(ds, process).")
    try:
        fit = stats.goodness_of_fit(ds, process)
    except ValueError as error:
        return _aside(f"Not tested. {error}")
    verdict = "passed" if fit["passed"] else "failed"
    rows = [
        [name, f"{int(row['draws']):,}", *(f"{p:.2g}" for p in row["region_pvalue"].values)]
        for name, row in ((name, fit.sel(sample=name)) for name in fit["sample"].values)
    ]
    header = ["sample", "draws", *(f"p, {region}" for region in fit["region"].values)]
    return "\n".join(
        [
            f'<p class="{verdict}"><strong>The test {verdict}</strong>, with p = '
            f"{float(fit['pvalue']):.2g}. Exact paths fail it with a probability of at most "
            f"{fit.attrs['alpha']:g}.</p>",
            _table(header, rows),
            _aside("Each p-value allows for the many intervals counted, so 1 is common."),
            *(_aside(f"Not tested: {reason}") for reason in fit.attrs["skipped"]),
        ]
    )


def _components(ds: xr.Dataset, process: Any) -> list[str]:
    if "value" in ds:
        value = ds["value"]
    elif np.isnan(start := ds["increment"].encoding.get(START, 0.0)):
        return [_aside("The run stores neither its values nor their start, so it has no pictures.")]
    else:
        value = (start + ds["increment"].astype(float).cumsum("time", skipna=False)).rename("value")
        value.encoding = dict(ds["increment"].encoding)
    if "component" not in ds.dims:
        return _pictures(value, process, "Paths")
    dim, parts = ds.sizes["component"], []
    for i, label in enumerate(ds["component"].values[:MAX_COMPONENTS]):
        try:
            line = None if process is None else process.project(np.eye(1, dim, i)[0])
        except ValueError:
            line = None  # the section on the fit has given the reason
        parts += _pictures(value.isel(component=i, drop=True), line, f"Component {label}")
    if dim > MAX_COMPONENTS:
        parts.append(_aside(f"The other {dim - MAX_COMPONENTS:,} components are not drawn."))
    return parts


def _pictures(value: xr.DataArray, process: Any, heading: str) -> list[str]:
    last = value.isel(time=-1).compute()
    t = float(times_at(last, ()))
    law = _law(process, t)
    figures = [
        _figure("The first paths.", lambda ax: plot.paths(value, ax=ax)),
        _figure("The spread of the paths over time.", lambda ax: plot.fan(value, ax=ax)),
        _figure("The body of the last values.", lambda ax: plot.density(last, law, ax=ax)),
        _figure("The tails of the last values.", lambda ax: plot.tails(last, law, ax=ax)),
    ]
    if law is not None:
        figures.append(_figure("The last values in order.", lambda ax: plot.qq(last, law, ax=ax)))
    if (parts := _decomposed(process, value)) is not None:
        caption = "A path of the original law: the tempered one plus the large jumps that it lacks."
        figures.append(_figure(caption, lambda ax: plot.decomposition(parts, ax=ax)))
    figures.append(f"<div>{_moments(last, law)}</div>")
    return [f"<h2>{_text(heading)}</h2>", '<div class="pair">', *figures, "</div>"]


def _extremes(x: xr.DataArray) -> list[str]:
    sign, word = (1, "supremum") if x.name == "high" else (-1, "infimum")
    running = (sign * stats.running_max(sign * x, start=0)).rename(f"running {word}")
    last = running.isel(time=-1).compute()
    figures = [
        _figure(f"The spread of the {word} so far.", lambda ax: plot.fan(running, ax=ax)),
        _figure(f"The {word} over all the times.", lambda ax: plot.density(last, ax=ax)),
    ]
    return ["<h2>Extremes of the continuous paths</h2>", '<div class="pair">', *figures, "</div>"]


def _decomposed(process: Process | None, value: xr.DataArray) -> xr.Dataset | None:
    """Return one path by Theorem 1, if the theorem applies."""
    if process is None:
        return None
    t, n_steps = float(times_at(value, -1)), min(value.sizes["time"], DECOMPOSED_STEPS)
    try:
        parts = decompose(process, n_paths=1, n_steps=n_steps, dt=t / n_steps, seed=0).compute()
    except (ValueError, OverflowError):
        return None
    if (clock := clock_of(value)) is None:
        return parts
    dtype, jump = labels_at(value, 0).dtype, parts["first_jump_time"]
    time = "time", clock.labels(parts["time"].values, dtype), clock.attrs
    parts[jump.name] = jump.dims, clock.labels(jump.values, dtype)
    return parts.assign_coords(time=time)


def _law(process: Any, t: float) -> Any:
    """Return the marginal, if there is one that can be tabulated."""
    try:
        law = None if process is None else process.marginal(t)
        return law if law is not None and np.isfinite(law.ppf(0.5)) else None
    except ValueError:
        return None  # the section on the fit has given the reason


def _moments(last: xr.DataArray, law: Any) -> str:
    q = [0.001, 0.01, 0.25, 0.5, 0.75, 0.99, 0.999]
    found = stats.summary(last)
    columns = [[found["mean"], found["variance"], *stats.quantile(last, q)]]
    if law is not None:
        columns.append([law.mean(), law.var(), *law.ppf(q)])
    names = ["mean", "variance", *(f"{100 * p:g}% quantile" for p in q)]
    rows = [
        [name, *("none" if np.isnan(x) else f"{float(x):.4g}" for x in numbers)]
        for name, *numbers in zip(names, *columns, strict=True)
    ]
    return _table([f"at {time_text(last, ())}", "sample", "exact"][: 1 + len(columns)], rows)


def _figure(caption: str, draw: Callable[[Any], Any]) -> str:
    # A bare Figure needs no display, and leaves pyplot's state alone.
    figure = require_matplotlib("matplotlib.figure").Figure(FIGURE_INCHES, layout="constrained")
    draw(figure.subplots())
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=FIGURE_DPI, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    image = f'<img src="{source}" alt="{_text(caption)}">'
    return f"<figure>{image}<figcaption>{_text(caption)}</figcaption></figure>"


def _text(value: Any) -> str:
    """Escape anything for the page. All text from a store passes through here."""
    text = str(value)
    return html.escape(text if len(text) <= MAX_TEXT else f"{text[:MAX_TEXT]} …")


def _aside(text: str) -> str:
    return f'<p class="aside">{_text(text)}</p>'


def _facts(facts: Mapping[str, Any]) -> str:
    rows = (f"<tr><th>{_text(k)}</th><td>{_text(v)}</td></tr>" for k, v in facts.items())
    return f"<table>{''.join(rows)}</table>"


def _table(header: list[str], rows: Iterable[list[Any]]) -> str:
    lines = ["".join(f"<th>{_text(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{_text(cell)}</td>" for cell in row) for row in rows]
    return f'<div class="wide"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
