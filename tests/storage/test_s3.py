"""Stores on a real S3 server process."""

import logging
import secrets
import traceback
from unittest.mock import AsyncMock

import dask
import fsspec
import pytest
import s3fs
import xarray as xr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from obstore.store import S3Store
from zarr.storage import FsspecStore, LoggingStore, ObjectStore

import tlevy_dask as tl
from tests.storage.s3 import FAULTS, serving
from tests.storage.stores import SPLIT, TWEEDIE, WHOLE, contents, race, simulated
from tlevy_dask import storage
from tlevy_dask.storage import claim, remote, removal
from tlevy_dask.storage.address import locate

CREDENTIALS = {"key": "AKIADUMMYKEYID", "secret": "dummy/secret+1", "token": "dummy-session-token"}
ONE_CHUNK = WHOLE | {"process": TWEEDIE, "chunks": "auto", "variables": "value"}
NO_RETRIES = {"config_kwargs": {"retries": {"total_max_attempts": 1}}}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("s3") / "requests"
    with serving(log) as endpoint:
        yield endpoint, log


class Subclassed(FsspecStore):
    pass


each_kind = pytest.mark.parametrize("kind", ["url", "wrapped", "subclassed"])


class Bucket:
    def __init__(self, server, kind="sound"):
        endpoint, self.log = server
        self.name = f"{kind}-{secrets.token_hex(4)}"
        self.url, self.root = f"s3://{self.name}/a/run.zarr", f"{self.name}/a/run.zarr"
        self.options = CREDENTIALS | {"endpoint_url": endpoint}
        self.fs = fsspec.filesystem("s3", use_listings_cache=False, **self.options)
        self.at = {"store": self.url, "storage_options": self.options}
        if kind in ("sound", "flaky", "unconditional"):
            self.fs.mkdir(self.name)

    def contents(self):
        keys = self.fs.find(self.root)
        return {key.removeprefix(f"{self.root}/"): self.fs.cat_file(key, start=0) for key in keys}

    def given_as(self, kind, name="run.zarr"):
        """The arguments that name a store in this bucket, as a URL or as an object."""
        root = self.root.replace("run.zarr", name)
        if kind == "url":
            return self.at | {"store": f"s3://{root}"}
        fs = AsyncFileSystemWrapper(self.fs, asynchronous=True)
        if kind == "subclassed":
            return {"store": Subclassed(fs, path=root)}
        return {"store": LoggingStore(FsspecStore(fs, path=root), log_level="ERROR")}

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


@each_kind
@pytest.mark.parametrize("name", ["[r]un.zarr", "ru*.zarr", "paths[sigma=0.2].zarr"])
def test_a_name_that_looks_like_a_pattern_is_replaced_and_no_neighbour_is(name, kind, server):
    bucket = Bucket(server)
    keys = "value/c/0/0", "zarr.json", "tlevy/zarr.json", "tlevy/lock"
    neighbour = dict.fromkeys(keys, b"mine")
    bucket.fs.pipe({f"{bucket.root}/{key}": content for key, content in neighbour.items()})
    at, other = bucket.given_as(kind, name), ONE_CHUNK | {"seed": 8, "variables": ["value"]}
    tl.run(**at, **ONE_CHUNK)
    xr.testing.assert_identical(tl.run(**at, **other, overwrite=True), simulated(other))
    assert bucket.contents() == neighbour


@each_kind
def test_exactly_one_of_many_callers_wins_a_bucket(kind, server, store, monkeypatch):
    bucket = Bucket(server)
    calls = [ONE_CHUNK | {"seed": k, "n_steps": 5 + k} for k in range(3)]
    (winner,) = race(calls, monkeypatch, **bucket.given_as(kind))
    tl.create_run(store=store, **winner)
    assert bucket.contents() == contents(store)


@each_kind
def test_a_file_is_created_by_a_put_that_the_server_itself_refuses(kind, server):
    bucket = Bucket(server)
    given = bucket.given_as(kind)
    location = locate(given["store"], given.get("storage_options"))
    assert location.create("a", b"first")
    seen = len(bucket.requests())
    assert not location.create("a", b"second")
    assert bucket.requests()[seen][0] == "PUT"  # and no look before it
    assert bucket.contents() == {"a": b"first"}


def test_a_server_without_conditional_puts_will_do(server, undisturbed):
    bucket = Bucket(server, "unconditional")
    tl.run(**bucket.at, **WHOLE)
    assert "501" in {fault for *_, fault in bucket.requests()}
    assert bucket.contents() == undisturbed("whole")


def test_chunks_that_a_deletion_passed_over_never_join_the_next_run(server, monkeypatch):
    bucket = Bucket(server)
    tl.run(**bucket.at, **ONE_CHUNK)
    monkeypatch.setattr(remote, "RETRY_DELAYS", ())
    monkeypatch.setattr(s3fs.S3FileSystem, "_rm", AsyncMock())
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
    monkeypatch.setattr(remote, "RETRY_DELAYS", (0.01,) * 8)
    bucket = Bucket(server, "flaky")
    at = bucket.at | {"storage_options": bucket.options | settings}
    xr.testing.assert_identical(tl.run(**at, **WHOLE), simulated(WHOLE))
    assert {fault for *_, fault in bucket.requests()} == {"", *FAULTS}
    location = remote.FsspecLocation(bucket.url, at["storage_options"])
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
    monkeypatch.setattr(remote, "PAGE_SIZE", 5)
    tl.resume(**bucket.at, shard=(0, 2))
    assert storage.describe(**bucket.at)["chunks_done"] == 11


def test_a_listing_and_a_removal_take_one_request_for_each_page(server, monkeypatch):
    bucket = Bucket(server)
    tl.run(**bucket.at, **ONE_CHUNK | {"chunks": {"path": 1}})
    monkeypatch.setattr(remote, "PAGE_SIZE", 5)
    monkeypatch.setattr(s3fs.S3FileSystem, "_find", None)  # it is quadratic in folders
    location, seen = remote.FsspecLocation(bucket.url, bucket.options), len(bucket.requests())
    assert len(list(location.files("value/c"))) == 23
    monkeypatch.setattr(removal, "_KEYS_AT_ONCE", 5)
    removal.remove_array(location, "value", lambda: None)
    methods = [method for method, *_ in bucket.requests()[seen:]]
    assert methods == ["GET"] * 5 + ["GET", "POST"] * 5 + ["GET"]


@pytest.mark.parametrize("along", ["n_paths", pytest.param("n_steps", marks=pytest.mark.slow)])
def test_a_shards_requests_do_not_grow_with_the_store(along, server, monkeypatch):
    monkeypatch.setattr(claim, "TRUSTED", 60)

    def requests(shards):
        bucket = Bucket(server)
        size = {"n_paths": 1, "n_steps": 1, along: 3 * shards, "chunks": {"path": 1, "time": 1}}
        tl.create_run(**bucket.at, **ONE_CHUNK | size)
        tl.resume(**bucket.at, shard=(0, shards))
        seen = len(bucket.requests())
        with dask.config.set(scheduler="synchronous"):
            tl.resume(**bucket.at, shard=(1, shards))
        return sorted(bucket.requests()[seen:])

    many = requests(10_000)
    assert many == requests(2)
    assert all(key for _, key, _ in many), "A request with no key is a listing."
    if along == "n_paths":  # for the plan, for a worker's plan, before all chunks, and after each
        assert sum(key.endswith("tlevy/zarr.json") for _, key, _ in many) == 3 + 3


def test_a_bucket_that_may_be_read_but_not_listed_is_opened(server, undisturbed):
    bucket = Bucket(server, "unlisted")
    bucket.fs.call_s3("create_bucket", Bucket=bucket.name)
    bucket.fs.pipe({f"{bucket.root}/{key}": file for key, file in undisturbed("whole").items()})
    assert storage.describe(**bucket.at)["complete"]
    assert "403" in {fault for *_, fault in bucket.requests()}


def test_fresh_credentials_are_used_after_a_token_has_expired(server, monkeypatch):
    bucket = Bucket(server)
    at = bucket.at | {"storage_options": {"endpoint_url": server[0]}}
    tl.create_run(**bucket.at, **ONE_CHUNK)
    monkeypatch.setenv("AWS_SESSION_TOKEN", "expired")
    with pytest.raises(OSError, match="Cannot read"):
        tl.resume(**at)
    monkeypatch.setenv("AWS_SESSION_TOKEN", "renewed")
    xr.testing.assert_identical(tl.resume(**at), simulated(ONE_CHUNK | {"variables": ["value"]}))


@pytest.mark.parametrize("path", ["//a", "///a/b", "/a/../b", "/./a", "/a/.."])
def test_a_key_that_clients_spell_in_two_ways_is_refused(path, server):
    bucket = Bucket(server)
    seen = bucket.requests()
    with pytest.raises(ValueError, match="object stores do not resolve"):
        tl.run(**bucket.at | {"store": f"s3://{bucket.name}{path}"}, **ONE_CHUNK)
    assert bucket.requests() == seen


@pytest.mark.slow
@pytest.mark.parametrize("path", ["", "/", "/a//b", "/a b+c%20é/", "/a//"])
def test_any_other_key_will_do(path, server):
    bucket = Bucket(server)
    at = bucket.at | {"store": f"s3://{bucket.name}{path}"}
    tl.run(**at, **ONE_CHUNK | {"seed": 8})
    xr.testing.assert_identical(tl.run(**at, **WHOLE, overwrite=True), simulated(WHOLE))


@pytest.mark.slow
@pytest.mark.parametrize("library", ["fsspec", "obstore"])
def test_workers_share_zarrs_own_stores_of_a_bucket(library, server, undisturbed, client):
    bucket = Bucket(server)
    if library == "fsspec":
        store = FsspecStore(AsyncFileSystemWrapper(bucket.fs, asynchronous=True), path=bucket.root)
    else:
        keys = {"access_key_id": "dummy", "secret_access_key": "dummy", "region": "us-east-1"}
        http = {"endpoint": server[0], "client_options": {"allow_http": True}}
        store = ObjectStore(S3Store(bucket.name, prefix="a/run.zarr", **keys, **http))
    tl.run(store=store, **WHOLE)
    xr.testing.assert_identical(tl.run(store=store, **SPLIT, overwrite=True), simulated(SPLIT))
    assert not storage.verify(store).damaged
    assert bucket.contents() == undisturbed("split")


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
    monkeypatch.setattr(remote, "RETRY_DELAYS", (0.01,))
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
