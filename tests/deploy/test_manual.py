"""A scheduler and workers started by hand, with TLS."""

import os
import shutil
import stat

import dask.system
import pytest
from distributed import Client, Security

from tests.cli.programs import (
    assert_same_paths,
    background,
    call,
    free_port,
    listening,
    wait_until,
)
from tests.deploy.templates import DEPLOY


@pytest.fixture
def address(tmp_path, tls):
    """The address of a scheduler that deploy/manual/scheduler.sh started."""
    port = free_port()
    command = (DEPLOY / "manual/scheduler.sh", "127.0.0.1", port)
    with background(*command, env={"DASK_CONFIG": tls}, cwd=tmp_path) as scheduler:
        wait_until(lambda: ("127.0.0.1", port) in listening(scheduler))
        assert {ip for ip, _ in listening(scheduler)} == {"127.0.0.1"}
        yield f"tls://127.0.0.1:{port}"


@pytest.mark.slow
def test_workers_started_by_hand_write_the_run_over_tls(tmp_path, small_run, tls, address):
    where = {"env": {"DASK_CONFIG": tls}, "cwd": tmp_path}
    with background(DEPLOY / "manual/worker.sh", address, 2, **where) as workers:
        call("tlevy", "run", "run.toml", "--scheduler", address, **where)
        assert {ip for ip, _ in listening(workers)} == {"127.0.0.1"}
    assert_same_paths(tmp_path / "paths.zarr", small_run)


@pytest.mark.slow
@pytest.mark.skipif(
    dask.system.CPU_COUNT < 2 or not hasattr(os, "sched_setaffinity"), reason="pins two cores"
)
def test_there_is_a_worker_for_each_core_whatever_openmp_is_told(tmp_path, tls, address):
    cores = sorted(os.sched_getaffinity(0))[:2]
    command = "taskset", "--cpu-list", "{},{}".format(*cores), DEPLOY / "manual/worker.sh", address
    env = {"DASK_CONFIG": tls, "OMP_NUM_THREADS": 1, "OMP_THREAD_LIMIT": 1}
    security = Security(
        tls_ca_file=str(tls / "ca.pem"),
        tls_client_cert=str(tls / "cert.pem"),
        tls_client_key=str(tls / "key.pem"),
    )
    with background(*command, env=env, cwd=tmp_path), Client(address, security=security) as client:
        client.wait_for_workers(2, timeout=60)
        assert list(client.nthreads().values()) == [1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("client", ["plain TCP", "no certificate", "another key"])
def test_a_client_without_the_key_is_turned_away(tmp_path, small_run, tls, address, client):
    env = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    if client == "plain TCP":
        address = address.replace("tls:", "tcp:")
    elif client == "another key":
        env["DASK_CONFIG"] = tmp_path / "other"
        call(DEPLOY / "make-certificates.sh", tmp_path / "other")
        # This client trusts the scheduler, so it is the scheduler that refuses.
        shutil.copy(tls / "ca.pem", tmp_path / "other")
    done = call(
        "tlevy", "run", "run.toml", "--scheduler", address, env=env, cwd=tmp_path, check=False
    )
    assert done.returncode == 1
    assert address in done.stderr
    assert done.stderr.count("\n") == 1
    assert not (tmp_path / "paths.zarr").exists()


@pytest.mark.parametrize("script", ["scheduler.sh", "worker.sh"])
def test_the_scripts_do_not_start_without_certificates(script):
    done = call(DEPLOY / "manual" / script, env={"DASK_CONFIG": ""}, check=False)
    assert done.returncode != 0
    assert "make-certificates.sh" in done.stderr


def test_the_key_is_private_and_is_made_only_once(tls):
    key = (tls / "key.pem").read_bytes()
    call(DEPLOY / "make-certificates.sh", tls, "/mounted")
    assert (tls / "key.pem").read_bytes() == key
    assert stat.S_IMODE((tls / "key.pem").stat().st_mode) == 0o600
    assert "/mounted/key.pem" in (tls / "dask.yaml").read_text()
    assert {file.name for file in tls.iterdir()} == {"ca.pem", "cert.pem", "key.pem", "dask.yaml"}
