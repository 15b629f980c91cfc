"""Print what the commands report: results on standard output, progress on standard error.

A command's result is a dict. ``show`` prints it as JSON, or passes it to one of the functions named
``*_lines``, which word it for a person. The result for a store has the keys of
``storage.describe``.
"""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from tlevy_dask.cli.failure import printable
from tlevy_dask.cli.recipe_text import recipe_text

Result = dict[str, Any]  # what --json prints

_MAX_TEXT_LENGTH = 400  # characters; a large matrix is cut, and --json has it whole
_BAR_FORMAT = (
    "{percentage:3.0f}%|{bar}| {n:,}/{total:,} chunks, {elapsed} so far, {remaining} to go"
)


def show(result: Result, as_lines: Callable[[Result], Iterable[str]], as_json: bool) -> None:
    """Print a result as JSON, or as the lines that ``as_lines`` makes of it."""
    if as_json:
        click.echo(json.dumps(result, indent=2, allow_nan=False))
    else:
        print_lines(as_lines(result))


def print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        _print_line(line)


def announce_run(result: Result, as_json: bool) -> None:
    """Say how large a run is, before it starts. With --json, say so only to a terminal."""
    size = format_bytes(result["bytes"])
    line = f"Simulating {_shape_text(result)}: {size} in {result['store']}"
    if result["chunks_done"]:
        line += f", of which {format_bytes(result['bytes_done'])} are there"
    if not as_json or sys.stderr.isatty():
        _print_line(f"{line}.", err=as_json)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yield a callback of (done, total) that draws a bar, if standard error is a terminal."""
    from tqdm import tqdm

    with ExitStack() as stack:
        bar = None

        def advance(done: int, total: int) -> None:
            nonlocal bar
            if not total or not sys.stderr.isatty():
                return
            if bar is None:
                bar = stack.enter_context(
                    tqdm(total=total, initial=done, bar_format=_BAR_FORMAT, leave=False)
                )
            bar.total = total
            bar.update(done - bar.n)

        yield advance


def run_summary_lines(result: Result, shard: str | None) -> Iterator[str]:
    """Yield the lines that end ``tlevy run`` and ``tlevy resume``."""
    yield labelled("store", result["store"])
    yield labelled("size", f"{format_bytes(result['bytes'])}, {_progress_text(result)}")
    if n_drawn := result["increments_written"]:
        rate = f"{n_drawn / result['seconds']:.3g} draws a second"
        duration = f"{result['seconds']:.1f} s with start-up"  # the first run compiles kernels
        yield labelled("computed", f"{n_drawn:,} increments in {duration}, {rate}")
    else:
        where = "" if shard is None else f" from shard {shard}"
        yield labelled("computed", f"nothing, since nothing was missing{where}")
    # The share of proposals that a rejection sampler accepts; ``expected`` is None for other
    # methods. eta is the rate of the jumps that tempering removes.
    observed, expected = result["acceptance"], result["expected_acceptance"]
    if expected is None:
        yield labelled("method", result["method"])
    else:
        observed_text = "" if observed is None else f"{observed:.6f} seen, "
        yield labelled("acceptance", f"{observed_text}{expected:.6f} expected from exp(-eta dt)")


def description_lines(result: Result, resume_command: str) -> Iterator[str]:
    """Yield the lines of ``tlevy info`` and ``tlevy create``."""
    first, last = result["first_time"], result["last_time"]
    step = "" if result["dt"] is None else f" in steps of {result['dt']:g}"
    error = f", total-variation error {result['tv_error']:.1e}" if result["tv_error"] else ""
    chunk = result["chunks"]
    yield labelled("store", result["store"])
    yield labelled("process", _truncated(recipe_text(result["process"])))
    yield labelled("shape", _shape_text(result))
    unit = f", in units of {result['time_unit']}" if "time_unit" in result else ""
    if unit:
        zone = f" ({result['time_zone']})" if "time_zone" in result else ""
        kind = "dates" if "time_origin" in result else "durations"
        yield labelled(kind, " to ".join(result["labels"]) + zone)
    yield labelled("times", f"{first:g} to {last:g}{step}{unit}")
    if result["components"]:
        yield labelled("components", _truncated(", ".join(map(str, result["components"]))))
    yield labelled("seed", result["seed"])
    yield labelled("method", f"{result['method']}{error}")
    if result["extreme"]:
        bias = f", biased by under {result['extreme_bias']:.1e} of a step's scale"
        yield labelled("extreme", result["extreme"] + (bias if result["extreme_bias"] else ""))
    yield labelled("variables", f"{', '.join(result['variables'])} ({result['dtype']})")
    yield labelled("chunks", f"{chunk['path']:,} paths by {chunk['time']:,} times")
    yield labelled(
        "made by",
        f"tlevy_dask {result['tlevy_dask_version']}, "
        f"format {result['format_version']}, stream {result['stream_version']}",
    )
    yield labelled("size", f"{format_bytes(result['bytes'])}, {_progress_text(result)}")
    if not result["complete"]:
        yield labelled("to fill it", resume_command)


def verification_lines(result: Result, repair_command: str) -> Iterator[str]:
    """Yield the lines of ``tlevy verify``."""
    for fault in ("missing", "damaged"):
        yield from (labelled(fault, key) for key in result[fault])
    if not (result["missing"] or result["damaged"]):
        yield f"All {result['checked']:,} chunks are sound."
        return
    counts = f"{len(result['missing']):,} missing and {len(result['damaged']):,} damaged"
    if result["repaired"]:
        yield f"Repaired {counts}."
    else:
        yield f"Found {counts}. To repair: {repair_command}"


def catalogue_lines(catalogue: Result) -> Iterator[str]:
    """Yield the lines of ``tlevy models``."""
    for name, model in catalogue.items():
        yield f"{name}: {model['formula']}"
        for key, parameter in model["parameters"].items():
            default = "" if parameter["default"] is None else f"; default {parameter['default']:g}"
            yield f"  {labelled(key, parameter['range'] + default)}"
        yield ""


def format_bytes(count: float) -> str:
    """Return a number of bytes in the decimal units in which disks are sold."""
    from tlevy_dask.storage.inventory import format_bytes  # here, to keep --help quick

    return format_bytes(count)


def _print_line(line: str, err: bool = False) -> None:
    """Print a line with control characters escaped, and "?" for what the stream cannot encode."""
    # A pipe on Windows has a code page, which lacks some letters of the formulas.
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    click.echo(printable(line).encode(encoding, "replace").decode(encoding), err=err)


def labelled(name: str, text: str) -> str:
    """Return a line of a two-column listing."""
    return f"{name:<11} {text}"


def _shape_text(result: Result) -> str:
    space = "" if result["dimension"] is None else f" in R^{result['dimension']}"
    return f"{result['n_paths']:,} paths by {result['n_times']:,} times{space}"


def _progress_text(result: Result) -> str:
    """Say how much of a run is stored. "complete" is None if only one shard was listed."""
    if result["complete"]:
        return "complete"
    if result["complete"] is None:
        return "this shard is done; `tlevy info` counts the others"
    return f"unfinished: {result['chunks_done']:,} of {result['chunks_total']:,} chunks are there"


def _truncated(text: str) -> str:
    return text if len(text) <= _MAX_TEXT_LENGTH else f"{text[:_MAX_TEXT_LENGTH]}..."
