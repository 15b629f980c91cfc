"""The commands of ``tlevy``: their arguments and their help.

NumPy, Numba, Dask and Zarr are imported only once a command runs, which keeps ``--help`` quick.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from tlevy_dask._version import __version__
from tlevy_dask.cli import display, options
from tlevy_dask.cli.failure import RecoveryAdvice, exit_with_message


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="tlevy")
def main() -> None:
    """Simulate tempered Lévy processes into Zarr stores.

    \b
    Examples:
      tlevy models
      tlevy run examples/quickstart.toml
      tlevy info quickstart.zarr
      tlevy report quickstart.zarr --output quickstart.html
    """


def _with_error_handling(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that an error or a signal ends it with one line on standard error.

    The command's first argument is ``advice``, in which it may set what that line tells the user to
    do next.
    """

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        with exit_with_message() as advice:
            command(advice, **arguments)

    return wrapper


@main.command()
@options.run_file
@options.cluster
@options.storage
@options.as_json
@_with_error_handling
def run(advice: RecoveryAdvice, **arguments: Any) -> None:
    """Carry out a run file.

    Run again, it computes only what is missing.

    \b
    A run file:
      output = "paths.zarr"
      [process]
      model = "PowerTemperedStable"
      alpha = 0.75
      ell = 1.0
      [simulation]
      n_paths = 10_000
      n_steps = 1_000
      dt = 0.01
      seed = 42

    \b
    Examples:
      tlevy run paths.toml
      tlevy run paths.toml --set n_paths=1e6 --set alpha=0.5 --output more.zarr --workers 4
      tlevy run paths.toml --output s3://bucket/paths.zarr --scheduler tls://head:8786
    """
    from tlevy_dask.cli import store_commands

    store_commands.run(advice, **arguments)


@main.command()
@options.run_file
@options.storage
@options.as_json
@_with_error_handling
def create(advice: RecoveryAdvice, **arguments: Any) -> None:
    """Make the store of a run file, with no paths yet.

    \b
    Example:
      tlevy create paths.toml --output /scratch/paths.zarr
    """
    from tlevy_dask.cli import store_commands

    store_commands.create(**arguments)


@main.command()
@options.store
@options.shard
@options.cluster
@options.storage
@options.as_json
@_with_error_handling
def resume(advice: RecoveryAdvice, **arguments: Any) -> None:
    """Compute what a store lacks.

    Shards may run in any order, at the same time, and twice.

    \b
    Examples:
      tlevy resume paths.zarr
      tlevy resume paths.zarr --shard 0/16
    """
    from tlevy_dask.cli import store_commands

    store_commands.resume(advice, **arguments)


@main.command()
@options.store
@options.storage
@options.as_json
@_with_error_handling
def info(advice: RecoveryAdvice, **arguments: Any) -> None:
    """Show a store's recipe, and how far it is.

    \b
    Example:
      tlevy info paths.zarr --json
    """
    from tlevy_dask.cli import store_commands

    store_commands.info(**arguments)


@main.command()
@options.store
@click.option("--repair", is_flag=True, help="Compute those chunks again, bit for bit.")
@options.cluster
@options.storage
@options.as_json
@_with_error_handling
def verify(advice: RecoveryAdvice, **arguments: Any) -> None:
    """List a store's missing and damaged chunks.

    The exit status is 1 if any are left.

    \b
    Example:
      tlevy verify paths.zarr --repair
    """
    from tlevy_dask.cli import store_commands

    store_commands.verify(**arguments)


@main.command()
@options.store
@click.option("--output", "-o", metavar="FILE", required=True, help="The HTML file to write.")
@options.cluster
@options.storage
@_with_error_handling
def report(advice: RecoveryAdvice, **arguments: Any) -> None:
    """Write one page with a run's recipe, fit and pictures.

    \b
    Example:
      tlevy report paths.zarr --output report.html
    """
    from tlevy_dask.cli import store_commands

    store_commands.report(**arguments)


def _expand_home(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> Path | None:
    return None if text is None else Path(os.path.expanduser(text))


def _parse_conditions(
    context: click.Context, parameter: click.Parameter, conditions: tuple[str, ...]
) -> dict[str, str]:
    """Return the value that each --where requires of its column."""
    required: dict[str, str] = {}
    for condition in conditions:
        column, equals, value = (part.strip() for part in condition.partition("="))
        if not column or not equals:
            raise click.BadParameter(
                f"it must be COLUMN=VALUE, as in symbol=AAA, not {condition!r}."
            )
        if required.setdefault(column, value) != value:
            raise click.BadParameter(f"it gives two values for {column!r}. Fit one at a time.")
    return required


def _check_encoding(
    context: click.Context, parameter: click.Parameter, name: str | None
) -> str | None:
    """Return the name of an encoding unchanged, if Python has a text codec of that name."""
    try:
        "a".encode("utf-8" if name is None else name)
    except (LookupError, ValueError):
        raise click.BadParameter(
            f"{name!r} is not known. Give a name such as utf-8, cp1252, gbk or cp932."
        ) from None
    return name


@main.command()
@click.argument("file", callback=_expand_home)
@click.option(
    "--model",
    "model_names",
    metavar="NAME",
    multiple=True,
    required=True,
    help="A law of `tlevy models`. Repeat it to rank several.",
)
@click.option("--column", metavar="NAME", help="Which column, by its name or its number from 1.")
@click.option("--prices", is_flag=True, help="It holds prices; fit their log returns.")
@click.option(
    "--differences", is_flag=True, help="It holds levels, perhaps 0 or below; fit their changes."
)
@click.option("--dt", default="1", metavar="DT", help="The time from row to row, such as 1/252.")
@click.option(
    "--time-column",
    metavar="NAME",
    help="The column that orders the rows, or none to keep the file's order.",
)
@click.option(
    "--where",
    metavar="COLUMN=VALUE",
    multiple=True,
    callback=_parse_conditions,
    help="Keep only such rows, as in symbol=AAA. May be repeated.",
)
@click.option(
    "--missing",
    metavar="CODE",
    multiple=True,
    help="A code for no value, such as -99.99. May be repeated.",
)
@click.option(
    "--encoding",
    metavar="NAME",
    callback=_check_encoding,
    help="The encoding of a file that is not Unicode, such as gbk.",
)
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"]),
    help="The decimal mark, if the file leaves it in doubt.",
)
@click.option(
    "--dates",
    type=click.Choice(["ymd", "dmy", "mdy"]),
    help="The order of year, month and day, likewise.",
)
@click.option(
    "--output",
    "-o",
    metavar="RUN_FILE",
    callback=_expand_home,
    help="Write a run file of the best fit.",
)
@click.option(
    "--plot", metavar="PICTURE", callback=_expand_home, help="Draw the best fit and the data."
)
@options.as_json
@_with_error_handling
def fit(advice: RecoveryAdvice, **arguments: Any) -> None:
    """Fit laws to a column of a CSV file, and rank them by AIC.

    The file may also be xlsx or Parquet, or be compressed. Unpacked, it may have 32 MiB.

    \b
    Example:
      tlevy fit prices.csv --prices --dt 1/252 --model CGMY --model Merton --output fitted.toml
    """
    from tlevy_dask.cli import fit_command

    fit_command.run(**arguments)


@main.command()
@options.as_json
@_with_error_handling
def models(advice: RecoveryAdvice, as_json: bool) -> None:
    """List the laws that a run file can name.

    \b
    Example:
      tlevy models --json
    """
    from tlevy_dask.cli.catalogue import catalogue

    display.show(catalogue(), display.catalogue_lines, as_json)
