"""How the work on a store grows with its chunks, and what our own reads and writes save."""

import contextlib
import tempfile
import time
from pathlib import Path

import zarr

import tlevy_dask as tl
from benchmarks.bucket import serving
from benchmarks.harness import Row, compare
from tlevy_dask import storage
from tlevy_dask.storage.address import locate
from tlevy_dask.storage.manifest import load_run

RUN = {"process": tl.Tweedie(0.5, 1.0, 1.0), "dt": 0.01, "seed": 1, "variables": ["value"]}
ROWS = RUN | {"n_steps": 1, "chunks": {"path": 1}}  # a folder for each chunk, which is the worst
SHARD = 100  # chunks
LINEAR, CONSTANT = 13, 1.5  # for ten times the chunks, with room for noise


def rows(quick):
    yield from one_chunk(n_paths=20 if quick else 2000)
    few = 200 if quick else 10**4
    for name, place in ("on a disk", in_a_folder), ("on S3", in_a_bucket):
        small, large = (costs(place, chunks) for chunks in (few, 10 * few))
        for work, seconds in large.items():
            yield Row(
                f"{work}, {10 * few:.0e} chunks {name}: CPU time",
                seconds,
                f"{few:.0e} chunks",
                small[work],
                at_most=CONSTANT if "shard" in work else LINEAR,
            )


def one_chunk(n_paths):
    with tempfile.TemporaryDirectory() as folder:
        ds = tl.run(store=folder, n_paths=n_paths, n_steps=1000, chunks={"path": -1}, **RUN)
        block, run = ds.value.values, load_run(locate(folder, None))
        ours, theirs = run.arrays["value"], zarr.open_array(folder, path="value")
        theirs = theirs.with_config({"write_empty_chunks": True})  # or it looks at every number
        file, size = Path(folder, ours.key((0, 0))), f"{block.nbytes / 1e6:g} MB"
        yield compare(
            f"read a chunk of {size}",
            lambda: run.read("value", (0, 0)),
            "indexing a Zarr array",
            lambda: theirs.blocks[0, 0],
            repeats=31,
            at_most=0.8,
        )
        yield compare(
            f"write a chunk of {size}",
            lambda: (file.unlink(), run.location.write(ours.key((0, 0)), *ours.encode(block))),
            "assigning to a Zarr array",
            lambda: (file.unlink(), theirs.set_block_selection((0, 0), block)),
            repeats=31,
            at_most=0.8,
        )


def costs(place, chunks):
    """The client's CPU time on a store that lacks only its last shard."""
    made = {}
    tl.create_run(store=zarr.storage.MemoryStore(made), n_paths=chunks, **ROWS)
    files = {key: content.to_bytes() for key, content in made.items()}
    files |= {f"value/c/{row}/0": bytes(12) for row in range(chunks - SHARD)}
    shards, seconds = chunks // SHARD, {}
    with place(files) as location:
        storage.fill(location, shard=(0, shards))  # to connect
        for work, call in {
            "`info`": lambda: storage.describe(location),
            f"a shard of {SHARD}": lambda: storage.fill(location, shard=(shards - 1, shards)),
            "`overwrite`": lambda: tl.create_run(store=location, n_paths=1, overwrite=True, **ROWS),
        }.items():
            start = time.process_time()
            call()
            seconds[work] = time.process_time() - start
    return seconds


@contextlib.contextmanager
def in_a_folder(files):
    with tempfile.TemporaryDirectory() as folder:
        for key, content in files.items():
            Path(folder, key).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, key).write_bytes(content)
        yield locate(folder, None)


@contextlib.contextmanager
def in_a_bucket(files):
    with serving({f"run/{key}": content for key, content in files.items()}) as options:
        yield locate("s3://bucket/run", options)
