"""What the commands print: results on standard output, progress on standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from tlevy_dask.cli.failure import printable

Facts = dict[str, Any]

_MAX_TEXT = 400  # characters; a large matrix is cut, and --json has it whole
_BAR = "{percentage:3.0f}%|{bar}| {n:,}/{total:,} chunks, {elapsed} so far, {remaining} to go"


def show(facts: Facts, as_lines: Callable[[Facts], Iterable[str]], as_json: bool) -> None:
    """Print a result as JSON, or as the lines that ``as_lines`` makes of it."""
    if as_json:
        click.echo(json.dumps(facts, indent=2, allow_nan=False))
    else:
        print_lines(as_lines(facts))


def print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        _say(line)


def announce(facts: Facts, as_json: bool) -> None:
    """Say how large a run is, before it starts."""
    there = f", of which {size(facts['bytes_done'])} are there" if facts["chunks_done"] else ""
    line = f"Simulating {_shape(facts)}: {size(facts['bytes'])} in {facts['store']}{there}."
    if not as_json or sys.stderr.isatty():
        _say(line, err=as_json)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yield a callback that draws a bar on standard error, if that is a terminal."""
    from tqdm import tqdm

    with ExitStack() as stack:
        bar = None

        def advance(done: int, total: int) -> None:
            nonlocal bar
            if not total or not sys.stderr.isatty():
                return
            if bar is None:
                bar = stack.enter_context(
                    tqdm(total=total, initial=done, bar_format=_BAR, leave=False)
                )
            bar.total = total
            bar.update(done - bar.n)

        yield advance


def summary(facts: Facts, shard: str | None) -> Iterator[str]:
    """The lines that end ``run`` and ``resume``."""
    yield row("store", facts["store"])
    yield row("size", f"{size(facts['bytes'])}, {_state(facts)}")
    if drawn := facts["increments_written"]:
        rate = f"{drawn / facts['seconds']:.3g} draws a second"
        took = f"{facts['seconds']:.1f} s with start-up"  # which compiles, the first time
        yield row("computed", f"{drawn:,} increments in {took}, {rate}")
    else:
        where = "" if shard is None else f" from shard {shard}"
        yield row("computed", f"nothing, since nothing was missing{where}")
    seen, expected = facts["acceptance"], facts["expected_acceptance"]
    if expected is None:
        yield row("method", facts["method"])
    else:
        both = "" if seen is None else f"{seen:.6f} seen, "
        yield row("acceptance", f"{both}{expected:.6f} expected from exp(-eta dt)")


def description(facts: Facts, to_fill: str) -> Iterator[str]:
    """The lines of ``info`` and ``create``."""
    first, last = facts["first_time"], facts["last_time"]
    step = "" if facts["dt"] is None else f" in steps of {facts['dt']:g}"
    error = f", total-variation error {facts['tv_error']:.1e}" if facts["tv_error"] else ""
    chunk = facts["chunks"]
    yield row("store", facts["store"])
    yield row("process", _cut(_call(facts["process"])))
    yield row("shape", _shape(facts))
    unit = f", in units of {facts['time_unit']}" if "time_unit" in facts else ""
    if unit:
        zone = f" ({facts['time_zone']})" if "time_zone" in facts else ""
        kind = "dates" if "time_origin" in facts else "durations"
        yield row(kind, " to ".join(facts["labels"]) + zone)
    yield row("times", f"{first:g} to {last:g}{step}{unit}")
    if facts["components"]:
        yield row("components", _cut(", ".join(map(str, facts["components"]))))
    yield row("seed", facts["seed"])
    yield row("method", f"{facts['method']}{error}")
    if facts["extreme"]:
        bias = f", biased by under {facts['extreme_bias']:.1e} of a step's scale"
        yield row("extreme", facts["extreme"] + (bias if facts["extreme_bias"] else ""))
    yield row("variables", f"{', '.join(facts['variables'])} ({facts['dtype']})")
    yield row("chunks", f"{chunk['path']:,} paths by {chunk['time']:,} times")
    yield row(
        "made by",
        f"tlevy_dask {facts['tlevy_dask_version']}, "
        f"format {facts['format_version']}, stream {facts['stream_version']}",
    )
    yield row("size", f"{size(facts['bytes'])}, {_state(facts)}")
    if not facts["complete"]:
        yield row("to fill it", to_fill)


def findings(found: Facts, to_repair: str) -> Iterator[str]:
    """The lines of ``verify``."""
    for fault in ("missing", "damaged"):
        yield from (row(fault, key) for key in found[fault])
    if not (found["missing"] or found["damaged"]):
        yield f"All {found['checked']:,} chunks are sound."
        return
    counts = f"{len(found['missing']):,} missing and {len(found['damaged']):,} damaged"
    yield f"Repaired {counts}." if found["repaired"] else f"Found {counts}. To repair: {to_repair}"


def models(catalogue: Facts) -> Iterator[str]:
    """The lines of ``models``."""
    for name, model in catalogue.items():
        yield f"{name}: {model['formula']}"
        for key, parameter in model["parameters"].items():
            default = "" if parameter["default"] is None else f"; default {parameter['default']:g}"
            yield f"  {row(key, parameter['range'] + default)}"
        yield ""


def size(count: float) -> str:
    """Return a number of bytes in the decimal units in which disks are sold."""
    from tlevy_dask.storage.inventory import in_units  # here, to keep --help quick

    return in_units(count)


def _say(line: str, err: bool = False) -> None:
    # A pipe on Windows has a code page, which lacks some letters of the formulas.
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    click.echo(printable(line).encode(encoding, "replace").decode(encoding), err=err)


def row(name: str, text: str) -> str:
    return f"{name:<11} {text}"


def _shape(facts: Facts) -> str:
    space = "" if facts["dimension"] is None else f" in R^{facts['dimension']}"
    return f"{facts['n_paths']:,} paths by {facts['n_times']:,} times{space}"


def _state(facts: Facts) -> str:
    if facts["complete"]:
        return "complete"
    if facts["complete"] is None:
        return "this shard is done; `tlevy info` counts the others"
    return f"unfinished: {facts['chunks_done']:,} of {facts['chunks_total']:,} chunks are there"


def _call(value: Any) -> str:
    """Return a recipe as the Python call that made it."""
    if isinstance(value, list):
        return f"[{', '.join(map(_call, value))}]"
    if isinstance(value, dict) and "model" in value:
        given = (f"{key}={_call(item)}" for key, item in value.items() if key != "model")
        return f"{value['model']}({', '.join(given)})"
    if isinstance(value, dict) and "function" in value:
        return str(value["function"])
    return repr(value)


def _cut(text: str) -> str:
    return text if len(text) <= _MAX_TEXT else f"{text[:_MAX_TEXT]}..."
