"""Runs behind links, caches, archives and web servers."""

import contextlib
import functools
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
import xarray as xr

import tlevy_dask as tl
from tests.storage.stores import SPLIT, WHOLE, contents, flip_a_bit, simulated
from tlevy_dask import storage
from tlevy_dask.storage import remote

OTHER = WHOLE | {"seed": 8}


@pytest.mark.parametrize("spelling", ["job/../paths.zarr", "file://{}/job/../x/../paths.zarr"])
def test_the_folder_above_a_link_is_the_one_that_the_system_means(spelling, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch/job").mkdir(parents=True)
    (tmp_path / "job").symlink_to("scratch/job")
    tl.run(store="paths.zarr", **WHOLE)
    before = contents("paths.zarr")
    tl.run(store=spelling.format(tmp_path), **OTHER, overwrite=True)
    assert contents("paths.zarr") == before
    assert tl.open_run("scratch/paths.zarr").attrs["seed"] == "8"


@pytest.mark.parametrize("cache", ["simplecache", "filecache", "blockcache"])
@pytest.mark.parametrize("protocol", ["file", "memory"])
def test_a_cached_url_never_shows_the_run_that_was_replaced(cache, protocol, store, tmp_path):
    url = f"{protocol}://{store}"
    at = {"store": f"{cache}::{url}", "storage_options": {cache: {"cache_storage": str(tmp_path)}}}
    tl.run(store=url, **WHOLE)
    tl.open_run(**at).value[:10].compute()
    tl.run(store=url, **OTHER, overwrite=True)
    xr.testing.assert_identical(tl.open_run(**at), simulated(OTHER))


@contextlib.contextmanager
def served(folder, index=200, chunks=200):
    """A web server's URL. Index pages, and chunks of values, get the answers that are given."""

    class Handler(SimpleHTTPRequestHandler):
        def list_directory(self, path):
            return super().list_directory(path) if index == 200 else self.send_error(index)

        def send_head(self):
            fails = chunks != 200 and "/value/c/" in self.path
            return self.send_error(chunks) if fails else super().send_head()

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), functools.partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextlib.contextmanager
def published(store, how):
    if how.startswith("http"):
        with served(store.parent, index=int(how[-3:])) as url:
            yield f"{url}/{store.name}"
    elif how == "folder in a zip":
        yield f"zip://{store.name}::{shutil.make_archive(store, 'zip', store.parent, store.name)}"
    elif how == "tar":
        yield f"tar://{store.name}::{shutil.make_archive(store, 'tar', store.parent, store.name)}"
    else:
        archive = shutil.make_archive(store, "zip", store)
        yield archive if how == "path of a zip" else f"zip://::{archive}"


@pytest.mark.parametrize(
    "how",
    [
        "root of a zip",
        "folder in a zip",
        "path of a zip",
        "tar",
        "http 200",
        "http 403",
        "http 404",
    ],
)
def test_a_published_run_is_complete_and_its_faults_are_found(how, store):
    tl.run(store=store, **SPLIT)
    with published(store, how) as url:
        xr.testing.assert_identical(tl.open_run(url), simulated(SPLIT))
    (store / "value/c/0/1").unlink()
    (store / "value/c/1/0").write_bytes(b"cut")
    flip_a_bit(store / "value/c/1/1")
    with published(store, how) as url:
        found = storage.verify(url)
        assert storage.describe(url)["chunks_done"] == found.checked - 2
    assert (found.missing, found.damaged) == (["value/c/0/1"], ["value/c/1/0", "value/c/1/1"])


def test_an_unfinished_run_in_a_zip_is_not_written_to(store):
    tl.create_run(store=store, **WHOLE)
    with pytest.raises(PermissionError, match="is read-only"):
        tl.resume(shutil.make_archive(store, "zip", store))


def test_a_web_server_that_fails_does_not_make_a_run_unfinished(store, monkeypatch):
    monkeypatch.setattr(remote, "RETRY_DELAYS", ())
    tl.run(store=store, **WHOLE)
    with served(store, chunks=503) as url, pytest.raises(OSError, match="503"):
        storage.describe(url)


@pytest.mark.parametrize("index", [200, 403, 404])
def test_a_web_address_with_no_run_says_so(index, tmp_path):
    with served(tmp_path, index) as url, pytest.raises(FileNotFoundError, match="no run at"):
        tl.open_run(url)
