"""Carry out the commands that work on a store: run, create, resume, info, verify and report.

``commands`` calls the function of the same name with the parsed flags. The work is done by
``tlevy_dask.storage``, and the result is printed by ``display``.

A *shard* (i, n) is part i, from 0, of a run that is cut into n parts, and WHOLE_RUN is (0, 1). An
``Inventory`` lists which chunks of a shard the store holds. ``advice`` holds the sentences that are
printed if a signal, or an outage of the disk or the network, ends the command. ``settings`` are the
KEY=VALUE pairs of --set. ``wait_for_workers`` starts the local workers, or awaits a remote one.
"""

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
from tlevy_dask.cli.failure import RecoveryAdvice
from tlevy_dask.cli.runfile import RunFile, read_run_file
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.storage.address import locate
from tlevy_dask.storage.creation import find_or_create_run
from tlevy_dask.storage.filling import checked_shard, write_missing_chunks
from tlevy_dask.storage.inventory import WHOLE_RUN, Inventory
from tlevy_dask.storage.manifest import StoredRun, load_run
from tlevy_dask.storage.reading import describe_inventory, observed_acceptance_rate

StorageOptions = dict[str, Any] | None
Shard = tuple[int, int] | None

# After a shard is filled, the whole store is listed only if that is cheap beside the shard's own
# work: if there are few shards, or if the chunks fit on one page of an S3 listing.
_FEW_SHARDS, _FEW_CHUNKS = 16, 1000


def run(
    advice: RecoveryAdvice,
    file: Path,
    output: str | None,
    settings: Sequence[str],
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    storage_options: StorageOptions,
    as_json: bool,
) -> None:
    """Create the store of a run file unless it exists, and compute the chunks that it lacks."""
    run_file, store = _run_file_and_store(file, output, settings)
    with computing_on(workers, scheduler) as wait_for_workers:
        stored_run = _create_store(run_file, store, overwrite, storage_options)
        resume_command = _command_line(
            "resume", store, storage_options, workers=workers, scheduler=scheduler
        )
        advice.after_signal = _resume_advice(resume_command)
        _fill_store(advice, wait_for_workers, stored_run, None, as_json)


def create(
    file: Path,
    output: str | None,
    settings: Sequence[str],
    overwrite: bool,
    storage_options: StorageOptions,
    as_json: bool,
) -> None:
    """Create the store of a run file with no chunks, and describe it."""
    run_file, store = _run_file_and_store(file, output, settings)
    _create_store(run_file, store, overwrite, storage_options)
    info(store, storage_options, as_json)


def resume(
    advice: RecoveryAdvice,
    store: str,
    shard: Shard,
    workers: int | None,
    scheduler: str | None,
    storage_options: StorageOptions,
    as_json: bool,
) -> None:
    """Compute the chunks that a store lacks, or only those of one shard."""
    resume_command = _command_line(
        "resume",
        store,
        storage_options,
        shard=_shard_text(shard),
        workers=workers,
        scheduler=scheduler,
    )
    with computing_on(workers, scheduler) as wait_for_workers:
        advice.after_signal = _resume_advice(resume_command)
        stored_run = load_run(locate(store, storage_options))
        _fill_store(advice, wait_for_workers, stored_run, shard, as_json)


def info(store: str, storage_options: StorageOptions, as_json: bool) -> None:
    result = storage.describe(store, storage_options)
    resume_command = _command_line("resume", store, storage_options)
    display.show(result, lambda result: display.description_lines(result, resume_command), as_json)


def verify(
    store: str,
    repair: bool,
    workers: int | None,
    scheduler: str | None,
    storage_options: StorageOptions,
    as_json: bool,
) -> None:
    """List missing and damaged chunks, and exit with status 1 unless none are left."""
    repair_command = _command_line("verify", store, storage_options) + " --repair"
    with computing_on(workers, scheduler) as wait_for_workers, display.progress_bar() as progress:
        wait_for_workers()
        result = asdict(storage.verify(store, repair, storage_options, progress))
    result["sound"] = result["repaired"] or not (result["missing"] or result["damaged"])
    display.show(result, lambda result: display.verification_lines(result, repair_command), as_json)
    if not result["sound"]:
        raise click.exceptions.Exit(1)


def report(
    store: str,
    output: str,
    workers: int | None,
    scheduler: str | None,
    storage_options: StorageOptions,
) -> None:
    from tlevy_dask.cli.report import write_report  # here, since it brings in stats and plot

    with computing_on(workers, scheduler) as wait_for_workers:
        wait_for_workers()
        write_report(store, output, storage_options)
    click.echo(f"Wrote {output}")


def _run_file_and_store(
    file: Path, output: str | None, settings: Sequence[str]
) -> tuple[RunFile, str]:
    """Read a run file and print its warnings. Return it with its store, or with --output."""
    run_file = read_run_file(file, settings)
    for note in run_file.notes:
        click.echo(f"Warning: {note}", err=True)
    store = output or run_file.output
    if store is None:
        raise ValueError(
            f'{file} names no store. Put output = "paths.zarr" at its top, or give --output.'
        )
    return run_file, store


def _create_store(
    run_file: RunFile, store: str, overwrite: bool, storage_options: StorageOptions
) -> StoredRun:
    """Create the store unless it holds this run already, and return the run.

    The caller fills the returned run and does not load the store again, since another process may
    have overwritten the store by then.
    """
    options = dict(run_file.arguments)
    variables = options.pop("variables", None)
    arguments = check_arguments(run_file.process, **options)
    return find_or_create_run(arguments, store, variables, overwrite, storage_options)


def _resume_advice(resume_command: str) -> str:
    return f"Nothing is lost. To go on: {resume_command}"


def _fill_store(
    advice: RecoveryAdvice,
    wait_for_workers: Callable[[], None],
    stored_run: StoredRun,
    shard: Shard,
    as_json: bool,
) -> None:
    """Compute and write the missing chunks of a store or a shard, and print a summary.

    Workers are awaited only if something is missing. Once the writing begins, an outage prints the
    same ``advice`` as a signal. If chunks were written, the store is listed again, and a whole run
    that is still unfinished is an error.
    """
    part = checked_shard(shard)
    inventory = Inventory(stored_run, part)
    if not inventory.complete:
        display.announce_run(describe_inventory(inventory), as_json)
        wait_for_workers()
    # From here on an error of the disk or the network leaves a store that can be resumed.
    advice.after_outage = advice.after_signal
    with display.progress_bar() as progress:
        work = write_missing_chunks(inventory, progress)
    # The JSON counts the chunks of the whole run, whatever that costs.
    _, n_shards = part
    lists_whole_run = as_json or n_shards <= _FEW_SHARDS or stored_run.chunks_total <= _FEW_CHUNKS
    reported_part = WHOLE_RUN if lists_whole_run else part
    if work.chunks or reported_part != part:
        inventory = Inventory(stored_run, reported_part)
    result = describe_inventory(inventory) | {
        "chunks_written": work.chunks,
        "increments_written": work.increments,
        "seconds": work.seconds,
        "acceptance": observed_acceptance_rate(inventory),
    }
    display.show(
        result, lambda result: display.run_summary_lines(result, _shard_text(shard)), as_json
    )
    if part == WHOLE_RUN and not inventory.complete:
        raise OSError(
            f"{stored_run.location} is unfinished, though every chunk was written. "
            "Something has removed some, or the store does not show what it is given."
        )


def _shard_text(shard: Shard) -> str | None:
    return None if shard is None else f"{shard[0]}/{shard[1]}"


def _command_line(name: str, store: str, storage_options: StorageOptions, **options: Any) -> str:
    """Return ``tlevy name store`` with its flags, quoted for a shell, and no secret in the URL."""
    words = ["tlevy", name, without_credentials(store)]
    for option, value in options.items():
        if value is not None:
            words += [f"--{option}", str(value)]
    for key, value in (storage_options or {}).items():
        text = value if isinstance(value, str) else json.dumps(value)
        words += ["--storage-option", f"{key}={text}"]
    return shlex.join(words)
