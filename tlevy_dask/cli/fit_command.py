"""Carry out ``tlevy fit``: fit each model to a column of a file, and rank the fits by AIC.

``commands`` calls ``run`` with the parsed flags. The package ``csv`` reads the file, and
``tlevy_dask.fit`` does the fitting.
"""

import json
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.cli import display, names, values
from tlevy_dask.cli.csv.series import IncrementSeries, ReadOptions, Transform, read_series
from tlevy_dask.cli.failure import printable
from tlevy_dask.fitting.likelihood import atom_rate
from tlevy_dask.fitting.result import Fit, fit
from tlevy_dask.plot import canvas
from tlevy_dask.processes import is_on_line, models, to_recipe

# What the run file of --output simulates: a year of trading days, in 40 MB.
_DEFAULT_SIMULATION = {"n_paths": 10_000, "n_steps": 252, "seed": 1}
_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}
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
    model_names: Sequence[str],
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
    """Read the file, fit and print the models, and write the best one's run file and plot."""
    # Only the families with one-dimensional Lévy processes can be fitted to a column.
    families = {name: family for name, family in models().items() if is_on_line(family)}
    chosen = dict.fromkeys(names.choose("model", name, families, "--model") for name in model_names)
    step = _checks.positive("--dt", values.number("--dt", dt))
    _check_outputs(file, output, plot)
    transform: Transform = "differences" if differences else "log_returns" if prices else "none"
    options = ReadOptions(
        column=column,
        transform=transform,
        time_column=time_column,
        where=where,
        missing=[code.strip() for code in missing],
        decimal=_DECIMAL_MARKS[decimal],
        dates=dates,
        encoding=encoding,
    )
    series = read_series(file, options)
    if not as_json:  # before the fits, so that it is seen even if they fail
        display.print_lines(_reading_lines(series, transform))
    for warning in series.warnings:
        _warn(warning)
    fits = _ranked_fits({name: families[name] for name in chosen}, series.increments, step)
    best = next(iter(fits.values()))
    if output:
        output.write_text(_run_file_text(best, step, output), encoding="utf-8")
    if plot:
        figure = best.plot()
        figure.savefig(plot)
        canvas.require_matplotlib("matplotlib.pyplot").close(figure)
    result = {
        "column": series.column,
        "transform": transform,
        "time_column": series.time_column,
        "first": series.first._asdict(),
        "last": series.last._asdict(),
        "skipped": series.left_out["no_value"],
        "left_out": series.left_out,
        "warnings": series.warnings,
        "dt": step,
        "fits": [_fit_as_json(name, fitted) for name, fitted in fits.items()],
    }
    written = [path for path in (output, plot) if path]
    display.show(result, lambda result: _fit_lines(fits, written), as_json)


def _check_outputs(file: Path, output: Path | None, plot: Path | None) -> None:
    """Refuse outputs that cannot be written or would replace the data, before the slow fits."""
    for option, path in (("--output", output), ("--plot", plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise ValueError(f"{option} must be a file in a folder that exists, but is {path}.")
        if path and path.exists() and file.exists() and path.samefile(file):
            raise ValueError(f"{option} is {path}, which holds the data. Give another name.")
    if plot:
        backend_bases = canvas.require_matplotlib("matplotlib.backend_bases")
        if plot.suffix[1:].lower() not in backend_bases.FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"--plot must end in .png, .pdf, .svg or the like, but is {plot}.")


def _ranked_fits(families: dict[str, Any], data: Floats, dt: float) -> dict[str, Fit]:
    """Fit each family, print the warnings once each, and return the fits with the best AIC first.

    A family that cannot be fitted is left out with a warning. If none can be, the first error is
    raised. Fits with an infinite AIC, of either sign, come last.
    """
    fits, errors = {}, {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name, family in families.items():
            try:
                fits[name] = fit(family, data, dt=dt)
            except ValueError as error:
                errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _warn(message)
    for name, reason in errors.items():
        _warn(f"{name} is left out. {reason}")
    with_atoms = [name for name, fitted in fits.items() if _has_data_on_atom(fitted, data, dt)]
    if 0 < len(with_atoms) < len(fits):
        _warn(
            f"Equal data count by their probability in {', '.join(with_atoms)}, and "
            "by their density in the other models, so AIC does not compare the two kinds."
        )
    return dict(sorted(fits.items(), key=lambda item: (math.isinf(item[1].aic), item[1].aic)))


def _has_data_on_atom(fitted: Fit, data: Floats, dt: float) -> bool:
    """Return whether some datum has a positive probability under the fitted law.

    Such a datum adds a log probability to the likelihood, which cannot be compared with a log
    density. Only a process with a finite ``atom_rate`` has atoms. For a compound Poisson process,
    that is the total rate of its jumps.
    """
    return atom_rate(fitted.process) < math.inf and fitted.process.marginal(dt).pmf(data).any()


def _warn(message: str) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


def _fit_as_json(name: str, fitted: Fit) -> dict[str, Any]:
    """Return a fit's entry in the JSON, with null for numbers that are not finite."""

    def finite_or_none(value: float) -> float | None:
        return value if math.isfinite(value) else None

    return {
        "model": name,
        "params": fitted.params,
        "stderr": {key: finite_or_none(error) for key, error in fitted.stderr.items()},
        **{key: finite_or_none(getattr(fitted, key)) for key in ("loglik", "aic", "bic")},
        "n": fitted.n,
        "converged": fitted.converged,
    }


def _reading_lines(series: IncrementSeries, transform: Transform) -> Iterator[str]:
    """Yield the lines that say what was read from the file, and what was left out."""
    n_increments, n_skipped = len(series.increments), series.left_out["no_value"]
    what = f"{n_increments:,} increments" if transform == "none" else f"{n_increments + 1:,} prices"
    skipped = f"; skipped {n_skipped:,} with no value" if n_skipped else ""
    yield f"Read {what} from column {series.column}{skipped}."
    if transform != "none":
        yield display.labelled("fitted", f"{n_increments:,} {transform.replace('_', ' ')}")
    yield display.labelled("time column", series.time_column or "none; the rows keep their order")
    for name, (line, stamp, value) in (("first", series.first), ("last", series.last)):
        at = "" if stamp is None else f" at {stamp}"
        yield display.labelled(name, f"{value:.12g}{at} (line {line})")
    left_out = [
        f"{count:,} {'row' if count == 1 else 'rows'} {_LEFT_OUT_REASONS[reason]}"
        for reason, count in series.left_out.items()
        if count
    ]
    yield display.labelled("left out", ", ".join(left_out) or "no rows")


def _fit_lines(fits: dict[str, Fit], written: list[Path]) -> Iterator[str]:
    """Yield the ranking if there are several fits, then each fit, then the files written."""
    best = next(iter(fits.values()))
    if len(fits) > 1:
        width = max(map(len, fits))
        yield ""
        yield f"{'model':<{width}}  {'log-likelihood':>14}  {'AIC':>12}  {'above best':>10}"
        for name, fitted in fits.items():
            figures = f"{fitted.loglik:14.3f}  {fitted.aic:12.2f}  {fitted.aic - best.aic:10.2f}"
            yield f"{name:<{width}}  {figures}{'' if fitted.converged else '  not converged'}"
    for fitted in fits.values():
        yield from ["", *repr(fitted).splitlines()]
    if written:
        yield from ["", f"Wrote {' and '.join(map(str, written))}, of {next(iter(fits))}."]


def _run_file_text(best: Fit, dt: float, path: Path) -> str:
    """Return a run file that simulates the fitted process in steps of ``dt``.

    The fit's summary heads it as a comment. JSON's numbers and strings are also valid TOML.
    """

    def toml_lines(entries: dict[str, Any]) -> list[str]:
        return [f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in entries.items()]

    lines = [f"# {line}" for line in repr(best).splitlines()]
    lines += toml_lines({"output": f"{path.stem}.zarr"})
    lines += ["", "[process]", *toml_lines(to_recipe(best.process))]
    lines += ["", "[simulation]", *toml_lines(_DEFAULT_SIMULATION | {"dt": dt})]
    return "\n".join(lines) + "\n"
