"""Stores on a real S3 server process."""

import itertools
import logging
import secrets
import traceback

import fsspec
import pytest
import xarray as xr

import tlevy_dask as tl
from tests.storage.s3 import FAULTS, serving
from tests.storage.stores import SPLIT, TWEEDIE, WHOLE, simulated
from tlevy_dask import storage
from tlevy_dask.storage import remote

CREDENTIALS = {"key": "AKIADUMMYKEYID", "secret": "dummy/secret+1", "token": "dummy-session-token"}
ONE_CHUNK = WHOLE | {"process": TWEEDIE, "chunks": "auto", "variables": "value"}
NO_RETRIES = {"config_kwargs": {"retries": {"total_max_attempts": 1}}}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("s3") / "requests"
    with serving(log) as endpoint:
        yield endpoint, log


class Bucket:
    def __init__(self, server, kind="sound"):
        endpoint, self.log = server
        self.name = f"{kind}-{secrets.token_hex(4)}"
        self.url, self.root = f"s3://{self.name}/a/run.zarr", f"{self.name}/a/run.zarr"
        self.options = CREDENTIALS | {"endpoint_url": endpoint}
        self.fs = fsspec.filesystem("s3", use_listings_cache=False, **self.options)
        self.at = {"store": self.url, "storage_options": self.options}
        if kind in ("sound", "flaky"):
            self.fs.mkdir(self.name)

    def contents(self):
        keys = self.fs.find(self.root)
        return {key.removeprefix(f"{self.root}/"): self.fs.cat_file(key, start=0) for key in keys}

    def requests(self):
        lines = (line.split("\t") for line in self.log.read_text().splitlines())
        return [line[1:] for line in lines if line[0] == self.name]


def test_a_bucket_gets_the_bytes_that_a_folder_does(server, undisturbed):
    bucket = Bucket(server)
    bucket.fs.pipe_file(f"{bucket.root}.old/value/c/0/0", b"a neighbour")
    tl.run(**bucket.at, **ONE_CHUNK)
    tl.create_run(**bucket.at, **SPLIT, overwrite=True)
    tl.resume(**bucket.at, shard=(2, 3))
    xr.testing.assert_identical(tl.run(**bucket.at, **SPLIT), simulated(SPLIT))
    xr.testing.assert_identical(xr.open_zarr(**bucket.at), simulated(SPLIT))
    assert bucket.contents() == undisturbed("split")
    assert bucket.fs.cat_file(f"{bucket.root}.old/value/c/0/0") == b"a neighbour"


@pytest.mark.slow
def test_workers_write_and_repair_a_bucket(server, undisturbed, client):
    bucket = Bucket(server)
    tl.run(**bucket.at, **WHOLE)
    bucket.fs.rm(f"{bucket.root}/value/c/0/0")
    bucket.fs.pipe_file(f"{bucket.root}/value/c/1/0", bytes(5 * 11 * 8 + 4))
    found = storage.verify(**bucket.at, repair=True)
    assert (found.missing, found.damaged) == (["value/c/0/0"], ["value/c/1/0"])
    assert bucket.contents() == undisturbed("whole")


def test_a_name_that_looks_like_a_pattern_removes_no_neighbour(server):
    bucket = Bucket(server)
    bucket.fs.pipe_file(f"{bucket.root}/value/c/0/0", b"mine")
    at = bucket.at | {"store": bucket.url.replace("run", "[r]un")}
    tl.run(**at, **ONE_CHUNK)
    tl.create_run(**at, **ONE_CHUNK | {"seed": 8}, overwrite=True)
    assert storage.describe(**at)["chunks_done"] == 0
    assert bucket.contents() == {"value/c/0/0": b"mine"}


def test_chunks_that_a_deletion_passed_over_never_join_the_next_run(server, monkeypatch):
    bucket = Bucket(server)
    tl.run(**bucket.at, **ONE_CHUNK)
    monkeypatch.setattr(remote, "PAUSES", ())
    monkeypatch.setattr(remote.Remote(bucket.url, bucket.options).fs, "rm", lambda *_, **__: None)
    with pytest.raises(OSError, match=r"Cannot remove .* still there"):
        tl.run(**bucket.at, **ONE_CHUNK | {"seed": 8}, overwrite=True)
    with pytest.raises(ValueError, match="has not finished"):
        tl.open_run(**bucket.at)


def test_what_is_not_ours_in_a_bucket_is_never_overwritten(server):
    for key in "", "/notes.txt":
        bucket = Bucket(server)
        bucket.fs.pipe_file(bucket.root + key, b"mine")
        with pytest.raises((FileExistsError, NotADirectoryError), match=bucket.url):
            tl.run(**bucket.at, **WHOLE, overwrite=True)
        assert list(bucket.contents().values()) == [b"mine"]


@pytest.mark.parametrize(
    "settings", [NO_RETRIES, pytest.param({}, marks=pytest.mark.slow)], ids=["ours", "default"]
)
def test_passing_errors_and_dropped_connections_change_nothing(
    settings, server, undisturbed, monkeypatch
):
    monkeypatch.setattr(remote, "PAUSES", (0.01,) * 8)
    bucket = Bucket(server, "flaky")
    at = bucket.at | {"storage_options": bucket.options | settings}
    xr.testing.assert_identical(tl.run(**at, **WHOLE), simulated(WHOLE))
    assert {fault for *_, fault in bucket.requests()} == {"", *FAULTS}
    location = remote.Remote(bucket.url, at["storage_options"])
    for key, content in undisturbed("whole").items():
        assert location.read(key).tobytes() == content


@pytest.mark.slow
def test_what_is_missing_among_many_chunks_is_found_by_listing(server):
    bucket = Bucket(server)
    arguments = WHOLE | {"n_paths": 1100, "chunks": {"path": 1}, "variables": ["value"]}
    tl.run(**bucket.at, **arguments)
    lost = [f"value/c/{row}/0" for row in (0, 999, 1099)]  # the second is last in the listing
    before = {key: bucket.fs.cat_file(f"{bucket.root}/{key}") for key in lost}
    bucket.fs.rm([f"{bucket.root}/{key}" for key in lost])
    seen = len(bucket.requests())
    ds = tl.resume(**bucket.at)
    requests = bucket.requests()[seen:]
    assert sorted(key for method, key, _ in requests if method == "PUT") == sorted(
        f"a/run.zarr/{key}" for key in lost
    )
    assert len(requests) < 30
    assert {key: bucket.fs.cat_file(f"{bucket.root}/{key}") for key in lost} == before
    xr.testing.assert_identical(
        ds.isel(path=[998, 999]), simulated(arguments).isel(path=[998, 999])
    )


@pytest.mark.parametrize("shape", [(23, 1), (1, 23)], ids=str)
def test_a_listing_too_long_to_hold_is_taken_in_parts(shape, server, monkeypatch):
    bucket = Bucket(server)
    size = {"n_paths": shape[0], "n_steps": shape[1], "chunks": {"path": 1, "time": 1}}
    tl.create_run(**bucket.at, **WHOLE | size, variables="increment")
    monkeypatch.setattr(remote, "LISTED_AT_ONCE", 5)
    tl.resume(**bucket.at, shard=(0, 2))
    assert storage.describe(**bucket.at)["chunks_done"] == 11


@pytest.mark.parametrize(
    "counts", [(1,), (345,), (120, 1), (1, 345), (12, 34, 1), (101, 10)], ids=str
)
def test_the_parts_of_a_listing_hold_each_key_once_and_few_each(counts, monkeypatch):
    monkeypatch.setattr(remote, "LISTED_AT_ONCE", 15)
    keys = ["/".join(map(str, index)) for index in itertools.product(*map(range, counts))]
    parts = [
        [key for key in keys if (key == prefix if whole else key.startswith(prefix))]
        for prefix, whole in remote.prefixes(counts)
    ]
    assert sorted(itertools.chain(*parts)) == sorted(keys)
    assert 0 < min(map(len, parts)) <= max(map(len, parts)) <= 15


def test_the_store_of_a_trillion_increments_starts_small(server):
    bucket = Bucket(server)
    size = {"n_paths": 10**9, "n_steps": 1000, "dt": 0.01, "seed": 1, "chunks": {"path": 200}}
    tl.create_run(TWEEDIE, **bucket.at, **size, variables="value")
    assert sum(map(len, bucket.contents().values())) < 100_000
    assert xr.open_zarr(**bucket.at, chunks=None).value.shape == (10**9, 1000)


def assert_no_credential(text):
    assert not [name for name, value in CREDENTIALS.items() if value in text]


def test_credentials_reach_no_file_attribute_or_log(server, caplog):
    bucket = Bucket(server)
    with caplog.at_level(logging.DEBUG, "tlevy_dask"):
        ds = tl.run(**bucket.at, **WHOLE)
    shown = [ds, ds.encoding, ds.value.encoding, dict(ds.value.data.dask), ds._repr_html_()]
    assert_no_credential(
        repr([*shown, caplog.text, storage.describe(**bucket.at), bucket.contents()])
    )


@pytest.mark.parametrize(
    ("kind", "error", "message"),
    [
        ("denied", PermissionError, r"Cannot read .*\*\*\*"),
        ("down", OSError, r"Cannot read .*\*\*\*"),
        ("absent", FileNotFoundError, "Cannot write .*bucket does not exist"),
    ],
)
def test_a_lasting_fault_is_a_clear_error_without_credentials(
    kind, error, message, server, monkeypatch
):
    monkeypatch.setattr(remote, "PAUSES", (0.01,))
    bucket = Bucket(server, kind)
    with pytest.raises(error, match=message) as caught:
        tl.run(store=bucket.url, storage_options=bucket.options | NO_RETRIES, **WHOLE)
    assert bucket.url in str(caught.value)
    assert caught.value.__context__ is None
    assert_no_credential("".join(traceback.format_exception(caught.value)))


@pytest.mark.slow
def test_a_failing_worker_logs_no_credential(server, client):
    bucket = Bucket(server)
    tl.run(**bucket.at, **SPLIT)
    bucket.fs.rm(f"{bucket.root}/value/c/0/1")
    bucket.fs.pipe_file(f"{bucket.root}/tlevy/starts/c/0/1/0", bytes(12 * 2 * 8 + 4))
    with pytest.raises(ValueError, match="is damaged"):
        tl.resume(**bucket.at)
    logs = repr([client.get_worker_logs(), client.get_scheduler_logs(), client.get_events()])
    assert "is damaged" in logs
    assert_no_credential(logs)


def test_a_login_in_the_url_is_refused_and_not_repeated(server):
    url = "s3://{key}:{secret}@bucket/run.zarr".format(**CREDENTIALS)
    with pytest.raises(ValueError, match=r"that of s3://bucket/run\.zarr does") as caught:
        tl.open_run(url, storage_options=Bucket(server).options)
    assert_no_credential(str(caught.value))


def test_a_missing_extra_names_its_install_command(server, monkeypatch):
    def missing(*_, **__):
        raise ImportError("Install s3fs to access S3")

    at = Bucket(server).at
    monkeypatch.setattr(fsspec, "url_to_fs", missing)
    with pytest.raises(ImportError, match=r'pip install "\.\[s3\]"'):
        tl.open_run(**at)
