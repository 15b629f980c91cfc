"""What each command does with a store."""

import json
import shlex
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from tlevy_dask import storage
from tlevy_dask._urls import without_credentials
from tlevy_dask.cli import display
from tlevy_dask.cli.cluster import computing_on
from tlevy_dask.cli.failure import WayOut
from tlevy_dask.cli.runfile import RunFile, read_run_file
from tlevy_dask.storage.address import locate
from tlevy_dask.storage.filling import checked_shard, write_absent
from tlevy_dask.storage.inventory import WHOLE, Inventory
from tlevy_dask.storage.manifest import load_run
from tlevy_dask.storage.reading import acceptance_in, facts_of

Options = dict[str, Any] | None
Shard = tuple[int, int] | None

# A shard ends by listing the whole store only if it is a fair part of it, or that is one page,
# or if the JSON is asked for, which counts the chunks of the whole run.
_FEW_SHARDS, _FEW_CHUNKS = 16, 1000


def run(
    way_out: WayOut,
    file: Path,
    output: str | None,
    settings: Sequence[str],
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    storage_options: Options,
    as_json: bool,
) -> None:
    run_file, store = _read(file, output, settings)
    with computing_on(workers, scheduler) as ready:
        _create(run_file, store, overwrite, storage_options)
        again = _command("resume", store, storage_options, workers=workers, scheduler=scheduler)
        _fill(way_out, again, ready, store, None, storage_options, as_json)


def create(
    file: Path,
    output: str | None,
    settings: Sequence[str],
    overwrite: bool,
    storage_options: Options,
    as_json: bool,
) -> None:
    run_file, store = _read(file, output, settings)
    _create(run_file, store, overwrite, storage_options)
    info(store, storage_options, as_json)


def resume(
    way_out: WayOut,
    store: str,
    shard: Shard,
    workers: int | None,
    scheduler: str | None,
    storage_options: Options,
    as_json: bool,
) -> None:
    again = _command(
        "resume", store, storage_options, shard=_part(shard), workers=workers, scheduler=scheduler
    )
    with computing_on(workers, scheduler) as ready:
        _fill(way_out, again, ready, store, shard, storage_options, as_json)


def info(store: str, storage_options: Options, as_json: bool) -> None:
    facts = storage.describe(store, storage_options)
    to_fill = _command("resume", store, storage_options)
    display.show(facts, lambda facts: display.description(facts, to_fill), as_json)


def verify(
    store: str,
    repair: bool,
    workers: int | None,
    scheduler: str | None,
    storage_options: Options,
    as_json: bool,
) -> None:
    to_repair = _command("verify", store, storage_options) + " --repair"
    with computing_on(workers, scheduler) as ready, display.progress_bar() as progress:
        ready()
        found = asdict(storage.verify(store, repair, storage_options, progress))
    found["sound"] = found["repaired"] or not (found["missing"] or found["damaged"])
    display.show(found, lambda found: display.findings(found, to_repair), as_json)
    if not found["sound"]:
        raise click.exceptions.Exit(1)


def report(
    store: str, output: str, workers: int | None, scheduler: str | None, storage_options: Options
) -> None:
    from tlevy_dask.cli.report import write_report  # here, since it brings in stats and plot

    with computing_on(workers, scheduler) as ready:
        ready()
        write_report(store, output, storage_options)
    click.echo(f"Wrote {output}")


def _read(file: Path, output: str | None, settings: Sequence[str]) -> tuple[RunFile, str]:
    run_file = read_run_file(file, settings)
    for note in run_file.notes:
        click.echo(f"Warning: {note}", err=True)
    store = output or run_file.output
    if store is None:
        raise ValueError(
            f'{file} names no store. Put output = "paths.zarr" at its top, or give --output.'
        )
    return run_file, store


def _create(run_file: RunFile, store: str, overwrite: bool, storage_options: Options) -> None:
    storage.create_run(
        run_file.process,
        store,
        overwrite=overwrite,
        storage_options=storage_options,
        **run_file.arguments,
    )


def _fill(
    way_out: WayOut,
    again: str,
    ready: Callable[[], None],
    store: str,
    shard: Shard,
    storage_options: Options,
    as_json: bool,
) -> None:
    way_out.after_stop = f"Nothing is lost. To go on: {again}"
    run, part = load_run(locate(store, storage_options)), checked_shard(shard)
    found = Inventory(run, part)
    if not found.complete:
        display.announce(facts_of(found), as_json)
        ready()
    # From here on an error of the disk or the network leaves a store that can be resumed.
    way_out.after_outage = way_out.after_stop
    with display.progress_bar() as progress:
        work = write_absent(found, progress)
    shown = WHOLE if as_json or part[1] <= _FEW_SHARDS or run.chunks_total <= _FEW_CHUNKS else part
    if work.chunks or shown != part:
        found = Inventory(run, shown)
    facts = facts_of(found) | {
        "chunks_written": work.chunks,
        "increments_written": work.increments,
        "seconds": work.seconds,
        "acceptance": acceptance_in(found),
    }
    display.show(facts, lambda facts: display.summary(facts, _part(shard)), as_json)
    if part == WHOLE and not found.complete:
        raise OSError(
            f"{run.location} is unfinished, though every chunk was written. Something has removed "
            "some, or the store does not show what it is given."
        )


def _part(shard: Shard) -> str | None:
    return None if shard is None else f"{shard[0]}/{shard[1]}"


def _command(name: str, store: str, storage_options: Options, **options: Any) -> str:
    """Return a command line that can be pasted into a shell."""
    words = ["tlevy", name, without_credentials(store)]
    for option, value in options.items():
        words += [] if value is None else [f"--{option}", str(value)]
    for key, value in (storage_options or {}).items():
        words += [
            "--storage-option",
            f"{key}={value if isinstance(value, str) else json.dumps(value)}",
        ]
    return shlex.join(words)
