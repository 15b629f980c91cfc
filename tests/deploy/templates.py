"""Load the templates of deploy/."""

import json
import sys

import yaml
from dockerfile_parse import DockerfileParser

from tests.cli.programs import ROOT

DEPLOY = ROOT / "deploy"
LOOPBACK = "lo" if sys.platform == "linux" else "lo0"


def load(name):
    """The documents of a YAML or JSON file, with no part shared between two places."""
    return json.loads(json.dumps(list(yaml.safe_load_all((DEPLOY / name).read_text()))))


def dockerfile(instruction):
    """The arguments of each use of one instruction in the Dockerfile."""
    with (DEPLOY / "docker/Dockerfile").open("rb") as file:
        steps = DockerfileParser(fileobj=file).structure
    return [step["value"] for step in steps if step["instruction"] == instruction]


def dask_pods():
    """The pod specifications of the DaskJob, by role."""
    spec = load("kubernetes/daskjob.yaml")[0]["spec"]
    cluster = spec["cluster"]["spec"]
    return {
        "scheduler": cluster["scheduler"]["spec"],
        "worker": cluster["worker"]["spec"],
        "client": spec["job"]["spec"],
    }


def job_pod(name):
    return load(f"kubernetes/{name}-job.yaml")[0]["spec"]["template"]["spec"]
