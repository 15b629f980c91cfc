"""What ``tlevy fit`` does: fit each model to a file, rank them, and write out the best."""

import json
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from tlevy_dask import _checks
from tlevy_dask.cli import display, keys, values
from tlevy_dask.cli.csv.series import ReadOptions, Series, Transform, read_series
from tlevy_dask.cli.failure import printable
from tlevy_dask.fitting.likelihood import atom_rate
from tlevy_dask.fitting.result import Fit, fit
from tlevy_dask.plot import canvas
from tlevy_dask.processes import is_on_line, models, to_recipe

_SIMULATION = {"n_paths": 10_000, "n_steps": 252, "seed": 1}  # a year of trading days, in 40 MB
_MARKS = {"point": ".", "comma": ",", None: None}
_LEFT_OUT_REASONS = {
    "title": "above the header",
    "comments": "of comments",
    "inner_headers": "of headers within the table",
    "after_table": "after the table",
    "where": "by --where",
    "no_value": "with no value",
}


def run(
    file: Path,
    names: Sequence[str],
    column: str | None,
    prices: bool,
    differences: bool,
    dt: str,
    time_column: str | None,
    where: dict[str, str],
    missing: Sequence[str],
    encoding: str | None,
    decimal: str | None,
    dates: str | None,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    known = {name: family for name, family in models().items() if is_on_line(family)}
    chosen = dict.fromkeys(keys.choose("model", name, known, "--model") for name in names)
    step = _checks.positive("--dt", values.number("--dt", dt))
    _check_outputs(file, output, plot)
    transform: Transform = "differences" if differences else "log_returns" if prices else "none"
    options = ReadOptions(
        column=column,
        transform=transform,
        time_column=time_column,
        where=where,
        missing=[code.strip() for code in missing],
        decimal=_MARKS[decimal],
        dates=dates,
        encoding=encoding,
    )
    series = read_series(file, options)
    if not as_json:  # before the fits, so that it is seen even if they fail
        display.print_lines(_reading_lines(series, transform))
    for warning in series.warnings:
        _warn(warning)
    fits = _ranked({name: known[name] for name in chosen}, series.increments, step)
    best = next(iter(fits.values()))
    if output:
        output.write_text(_run_file(best, step, output), encoding="utf-8")
    if plot:
        figure = best.plot()
        figure.savefig(plot)
        canvas.require_matplotlib("matplotlib.pyplot").close(figure)
    facts = {
        "column": series.column,
        "transform": transform,
        "time_column": series.time_column,
        "first": series.first._asdict(),
        "last": series.last._asdict(),
        "skipped": series.left_out["no_value"],
        "left_out": series.left_out,
        "warnings": series.warnings,
        "dt": step,
        "fits": [_facts(name, each) for name, each in fits.items()],
    }
    written = [path for path in (output, plot) if path]
    display.show(facts, lambda facts: _lines(fits, written), as_json)


def _check_outputs(file: Path, output: Path | None, plot: Path | None) -> None:
    """Fail before the fits, which take time, and never write over the data."""
    for option, path in (("--output", output), ("--plot", plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise ValueError(f"{option} must be a file in a folder that exists, but is {path}.")
        if path and path.exists() and file.exists() and path.samefile(file):
            raise ValueError(f"{option} is {path}, which holds the data. Give another name.")
    if plot:
        bases = canvas.require_matplotlib("matplotlib.backend_bases")
        if plot.suffix[1:].lower() not in bases.FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"--plot must end in .png, .pdf, .svg or the like, but is {plot}.")


def _ranked(families: dict[str, Any], data: Any, dt: float) -> dict[str, Fit]:
    """The fits, best AIC first. A model that cannot be fitted is left out, unless all are."""
    fits, errors = {}, {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name, family in families.items():
            try:
                fits[name] = fit(family, data, dt=dt)
            except ValueError as error:
                errors[name] = error
    if not fits:
        raise _with_advice_on_levels(next(iter(errors.values())))
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _warn(message)
    for name, reason in errors.items():
        _warn(f"{name} is left out. {reason}")
    atoms = [name for name, each in fits.items() if _counts_an_atom(each, data, dt)]
    if 0 < len(atoms) < len(fits):
        _warn(
            f"Equal data count by their probability in {', '.join(atoms)}, and by their density "
            "in the other models, so AIC does not compare the two kinds."
        )
    return dict(sorted(fits.items(), key=lambda item: (math.isinf(item[1].aic), item[1].aic)))


def _with_advice_on_levels(error: ValueError) -> ValueError:
    """Add --differences to a refusal that advises --prices, which takes only positive values."""
    if "--prices" not in str(error) or "--differences" in str(error):
        return error
    return ValueError(f"{error} For levels that may be 0 or below, give --differences.")


def _counts_an_atom(each: Fit, data: Any, dt: float) -> bool:
    return atom_rate(each.process) < math.inf and each.process.marginal(dt).pmf(data).any()


def _warn(message: str) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


def _facts(name: str, each: Fit) -> dict[str, Any]:
    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None

    return {
        "model": name,
        "params": each.params,
        "stderr": {key: number(error) for key, error in each.stderr.items()},
        **{key: number(getattr(each, key)) for key in ("loglik", "aic", "bic")},
        "n": each.n,
        "converged": each.converged,
    }


def _reading_lines(series: Series, transform: Transform) -> Iterator[str]:
    """Yield the lines that say what was read from the file, and what was left out."""
    n_increments, n_skipped = len(series.increments), series.left_out["no_value"]
    what = f"{n_increments:,} increments" if transform == "none" else f"{n_increments + 1:,} prices"
    skipped = f"; skipped {n_skipped:,} with no value" if n_skipped else ""
    yield f"Read {what} from column {series.column}{skipped}."
    if transform != "none":
        yield display.row("fitted", f"{n_increments:,} {transform.replace('_', ' ')}")
    yield display.row("time column", series.time_column or "none; the rows keep their order")
    for name, (line, stamp, value) in (("first", series.first), ("last", series.last)):
        at = "" if stamp is None else f" at {stamp}"
        yield display.row(name, f"{value:.12g}{at} (line {line})")
    left_out = [
        f"{count:,} {'row' if count == 1 else 'rows'} {_LEFT_OUT_REASONS[reason]}"
        for reason, count in series.left_out.items()
        if count
    ]
    yield display.row("left out", ", ".join(left_out) or "no rows")


def _lines(fits: dict[str, Fit], written: list[Path]) -> Iterator[str]:
    best = next(iter(fits.values()))
    if len(fits) > 1:
        width = max(map(len, fits))
        yield ""
        yield f"{'model':<{width}}  {'log-likelihood':>14}  {'AIC':>12}  {'above best':>10}"
        for name, each in fits.items():
            figures = f"{each.loglik:14.3f}  {each.aic:12.2f}  {each.aic - best.aic:10.2f}"
            yield f"{name:<{width}}  {figures}{'' if each.converged else '  not converged'}"
    for each in fits.values():
        yield from ["", *repr(each).splitlines()]
    if written:
        yield from ["", f"Wrote {' and '.join(map(str, written))}, of {next(iter(fits))}."]


def _run_file(best: Fit, dt: float, path: Path) -> str:
    """The fit as a comment, its process, and a simulation in steps of the data's."""

    def table(entries: dict[str, Any]) -> list[str]:
        return [f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in entries.items()]

    lines = [f"# {line}" for line in repr(best).splitlines()]
    lines += table({"output": f"{path.stem}.zarr"})
    lines += ["", "[process]", *table(to_recipe(best.process))]
    lines += ["", "[simulation]", *table(_SIMULATION | {"dt": dt})]
    return "\n".join(lines) + "\n"
