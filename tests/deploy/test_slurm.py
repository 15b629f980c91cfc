"""deploy/slurm on a real Slurm of one node. Run with `make test-slurm`, as root."""

import contextlib
import os
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import pytest

import tlevy_dask as tl
from tests.cli.programs import assert_same_paths, background, call, free_port, listening, wait_until
from tests.deploy.templates import DEPLOY, LOOPBACK

pytestmark = [pytest.mark.slow, pytest.mark.slurm]

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MpiDefault=none
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8192
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@pytest.fixture(scope="module")
def slurm():
    """Start the daemons, and yield the environment in which Slurm's commands find them."""
    if os.geteuid() != 0 or not shutil.which("slurmd"):
        pytest.skip("needs root, and `apt-get install slurm-wlm`")
    host = socket.gethostname().partition(".")[0]
    # Slurm listens either everywhere or on the address of the host's name.
    if not socket.gethostbyname(host).startswith("127."):
        pytest.skip("the host's name must resolve to loopback")
    with contextlib.ExitStack() as stack:
        # Not tmp_path: munged wants a short path to its socket, which everyone may enter.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        ports = {"controller_port": free_port(), "node_port": free_port()}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder, **ports))
        env = {"SLURM_CONF": folder / "slurm.conf"}
        call("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munged = ("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        stack.enter_context(background(*munged))
        wait_until((folder / "munge.socket").exists)
        daemons = [
            stack.enter_context(background(d, "-D", env=env)) for d in ("slurmctld", "slurmd")
        ]
        wait_until(lambda: "idle\n" in call("sinfo", "-h", "-o%t", env=env, check=False).stdout)
        assert all(ip.startswith("127.") for daemon in daemons for ip, _ in listening(daemon))
        yield env
        call("scancel", "--partition=all", env=env)
        wait_until(lambda: not call("squeue", "-h", env=env).stdout)


def test_the_job_array_completes_the_store(tmp_path, small_run, slurm):
    call("tlevy", "create", "run.toml", cwd=tmp_path)
    script = DEPLOY / "slurm/array.sbatch"
    call("sbatch", "--wait", "--array=1-3", script, "paths.zarr", env=slurm, cwd=tmp_path)
    assert tl.open_run(tmp_path / "paths.zarr").value.shape == small_run.value.shape
    assert_same_paths(tmp_path / "paths.zarr", small_run)


def test_workers_from_dask_jobqueue_write_the_run_over_tls(tmp_path, small_run, tls, slurm):
    command = (sys.executable, DEPLOY / "slurm/jobqueue.py", "run.toml", "--host", "127.0.0.1")
    options = ("--interface", LOOPBACK, "--output", "other.zarr")
    call(*command, *options, env=slurm | {"DASK_CONFIG": tls}, cwd=tmp_path)
    assert_same_paths(tmp_path / "other.zarr", small_run)
    assert any("tls://127.0.0.1" in log.read_text() for log in tmp_path.glob("slurm-*.out"))
