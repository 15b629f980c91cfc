"""The very commands of the manifests, run as local processes in place of containers.

The tests stand in for each platform: they expand its variables, and point its host names at
loopback and its mounts at a temporary folder.
"""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest

import tlevy_dask as tl
from tests.cli.programs import ROOT, assert_same_paths, background, call, free_port, listening
from tests.deploy.templates import LOOPBACK, dask_pods, dockerfile, job_pod, load

pytestmark = pytest.mark.slow


@pytest.fixture
def home(tmp_path, small_run):
    """The working folder of the image, with the files that the Dockerfile puts there."""
    (workdir,) = dockerfile("WORKDIR")
    (sources,) = [c.split()[:-1] for c in dockerfile("COPY") if c.endswith(f" {workdir}/")]
    assert "deploy/run.toml" in sources
    for source in set(sources) - {"deploy/run.toml"}:
        shutil.copy(ROOT / source, tmp_path)
    return tmp_path


def localiser(home, scheduler_name):
    port = free_port()

    def localise(text):
        text = re.sub(r"^/(data|tls)\b", lambda mount: f"{home}{mount[0]}", text)
        text = text.replace("=eth0", f"={LOOPBACK}")
        return text.replace(f"//{scheduler_name}:", "//127.0.0.1:").replace(":8786", f":{port}")

    return localise


def container_process(pod, given, localise=str):
    """The command and the environment of a pod, where Kubernetes supplies ``given``."""
    (container,) = pod["containers"]
    env = {key: value for key, value in given.items() if key != "STORE" or "envFrom" in container}
    for variable in container.get("env", []):
        env[variable["name"]] = localise(variable.get("value", "127.0.0.1"))
    args = [re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], arg) for arg in container["args"]]
    return [localise(arg) for arg in args], env


def run_cluster(home, scheduler, worker, client):
    with (
        background(*scheduler[0], env=scheduler[1], cwd=home) as scheduler_process,
        background(*worker[0], env=worker[1], cwd=home) as worker_process,
    ):
        call(*client[0], env=client[1], cwd=home)
        addresses = listening(scheduler_process) | listening(worker_process)
        assert {ip for ip, _ in addresses} == {"127.0.0.1"}


def run_array(store, size, run_one):
    """Run the last and the first member; those between are filled here, which is far quicker."""
    for index in range(1, size - 1):
        tl.resume(store, shard=(index, size))
    run_one(size - 1)
    with pytest.raises(ValueError, match="unfinished"):
        tl.open_run(store)
    run_one(0)
    tl.open_run(store)


def test_the_compose_services_write_the_run(home, small_run):
    localise = localiser(home, "scheduler")
    services = {
        name: (
            [localise(arg) for arg in service["command"]],
            {key: localise(value) for key, value in service["environment"].items()},
        )
        for name, service in load("docker/compose.yaml")[0]["services"].items()
    }
    (home / "data").mkdir()
    call(*services.pop("certificates")[0], cwd=home)
    run_cluster(home, **services)
    assert_same_paths(home / "data/paths.zarr", small_run)


def test_the_pods_of_the_dask_job_write_the_run(home, small_run, tls):
    name = load("kubernetes/daskjob.yaml")[0]["metadata"]["name"]
    localise = localiser(home, f"{name}-scheduler")
    given = {"STORE": str(home / "paths.zarr"), "DASK_WORKER_NAME": "worker-0"}
    run_cluster(
        home, **{role: container_process(pod, given, localise) for role, pod in dask_pods().items()}
    )
    assert_same_paths(home / "paths.zarr", small_run)


def test_a_bad_run_file_ends_the_dask_job_without_waiting_for_a_scheduler(home, tls):
    (home / "run.toml").write_text("[process")
    localise = localiser(home, "tlevy-scheduler")
    args, env = container_process(dask_pods()["client"], {"STORE": "paths.zarr"}, localise)
    done = call(*args, env=env, cwd=home, check=False)
    assert done.returncode == 1
    assert "not valid TOML" in done.stderr


def test_the_indexed_job_completes_the_store(home, small_run):
    def run_pod(name, **given):
        args, env = container_process(job_pod(name), {"STORE": str(home / "paths.zarr"), **given})
        call(*args, env=env, cwd=home)

    run_pod("create")
    completions = load("kubernetes/indexed-job.yaml")[0]["spec"]["completions"]
    store = home / "paths.zarr"
    run_array(store, completions, lambda i: run_pod("indexed", JOB_COMPLETION_INDEX=str(i)))
    assert_same_paths(store, small_run)


def test_the_batch_array_completes_the_store(home, small_run):
    (definition,) = load("aws-batch/job-definition.json")
    (create,), (array,) = load("aws-batch/create-job.json"), load("aws-batch/array-job.json")
    env = {
        entry["name"]: entry["value"] for entry in definition["containerProperties"]["environment"]
    }
    assert env["STORE"].startswith("s3://")
    env["STORE"] = home / "my paths.zarr"

    def submit(job, **given):
        assert job["jobDefinition"] == definition["jobDefinitionName"]
        call(*job["containerOverrides"]["command"], env=env | given, cwd=home)

    submit(create)
    size = array["arrayProperties"]["size"]
    run_array(env["STORE"], size, lambda i: submit(array, AWS_BATCH_JOB_ARRAY_INDEX=i))
    assert_same_paths(env["STORE"], small_run)


def test_the_files_that_the_dockerfile_copies_build_the_whole_package(tmp_path):
    allowed = (ROOT / ".dockerignore").read_text().split()
    for copy in dockerfile("COPY"):
        *sources, target = copy.split()
        folder = tmp_path / target.lstrip("/")
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            assert f"!{source}" in allowed
            if (ROOT / source).is_dir():
                shutil.copytree(ROOT / source, folder, dirs_exist_ok=True)
            else:
                shutil.copy(ROOT / source, folder)
    call(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=tmp_path / "src")
    (wheel,) = (tmp_path / "src/dist").iterdir()
    with zipfile.ZipFile(wheel) as archive:
        packed = set(archive.namelist())
    modules = {str(file.relative_to(ROOT)) for file in (ROOT / "tlevy_dask").rglob("*.py")}
    assert packed >= modules | {"tlevy_dask/py.typed"}


def test_the_image_compiles_all_that_its_run_needs(tmp_path):
    (step,) = [line for line in dockerfile("RUN") if "precompile" in line]
    (settings,), (default,) = dockerfile("ENV"), dockerfile("ARG")
    level = default.removeprefix("CPU=") if platform.machine() == "x86_64" else "generic"
    env = dict(word.split("=") for word in shlex.split(settings.replace("$CPU", level)))
    env = os.environ | env | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, *step.split()[1:]], env=env, check=True)

    def cached():
        return {file.name: file.stat().st_mtime_ns for file in tmp_path.glob("cache/*/*")}

    before, store = cached(), tmp_path / "paths.zarr"
    run = {"n_paths": 50, "n_steps": 300, "dt": 0.02, "seed": 3}
    code = f"import tlevy_dask as tl; tl.run(tl.PowerTemperedStable(0.6, 2), '{store}', **{run})"
    subprocess.run([sys.executable, "-c", code], env=env, check=True)
    assert before
    assert cached() == before
    assert tl.open_run(store).value.equals(tl.simulate(tl.PowerTemperedStable(0.6, 2), **run).value)
