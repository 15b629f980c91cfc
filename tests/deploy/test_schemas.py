"""The manifests against the schemas that their platforms publish, and against our own rules."""

import json
from importlib.metadata import distribution

import botocore.session
import jsonschema
import kubernetes_validate
import pytest
import yaml
from botocore.exceptions import ParamValidationError
from botocore.validate import validate_parameters

from tests.deploy.templates import DEPLOY, dask_pods, dockerfile, job_pod, load

KUBERNETES = "1.31"  # the first release in which podFailurePolicy is stable


def shipped(package, ending):
    """The text of a data file of an installed package."""
    (file,) = [file for file in distribution(package).files if str(file).endswith(ending)]
    return file.read_text(encoding="utf-8")


def closed(schema):
    """A CRD's schema, made to refuse unknown keys as `kubectl apply --validate=strict` does."""
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {key: closed(part) for key, part in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    if "items" in schema:
        schema["items"] = closed(schema["items"])
    return schema


def check_kubernetes(document):
    kubernetes_validate.validate(document, KUBERNETES, strict=True)


def check_dask_job(document):
    crd = yaml.load(
        shipped("dask-kubernetes", "crds/daskjob.yaml"),
        getattr(yaml, "CSafeLoader", yaml.SafeLoader),
    )["spec"]
    (version,) = crd["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"])
    schema["properties"].update(
        apiVersion={"const": f"{crd['group']}/{version['name']}"},
        kind={"const": crd["names"]["kind"]},
        metadata={"required": ["name"]},
    )
    jsonschema.Draft7Validator(schema).validate(document)


def check_compose(document):
    jsonschema.validate(document, json.loads(shipped("check-jsonschema", "compose-spec.json")))


def check_batch(operation):
    def check(document):
        model = botocore.session.get_session().get_service_model("batch")
        validate_parameters(document, model.operation_model(operation).input_shape)

    return check


POD = ("spec", "template", "spec", "containers", 0)
WORKER = ("spec", "cluster", "spec", "worker", "spec", "containers", 0, "securityContext")
# The file, the document in it, its check, and a place deep inside it.
MANIFESTS = [
    ("docker/compose.yaml", 0, check_compose, ("services", "worker", "deploy")),
    ("kubernetes/daskjob.yaml", 0, check_dask_job, WORKER),
    ("kubernetes/daskjob.yaml", 1, check_kubernetes, ("spec", "ingress", 0)),
    ("kubernetes/create-job.yaml", 0, check_kubernetes, POD),
    ("kubernetes/indexed-job.yaml", 0, check_kubernetes, POD),
    ("aws-batch/job-definition.json", 0, check_batch("RegisterJobDefinition"), ("retryStrategy",)),
    ("aws-batch/create-job.json", 0, check_batch("SubmitJob"), ("containerOverrides",)),
    ("aws-batch/array-job.json", 0, check_batch("SubmitJob"), ("arrayProperties",)),
]


@pytest.mark.parametrize(
    ("name", "index", "check", "place"), MANIFESTS, ids=[f"{m[0]}-{m[1]}" for m in MANIFESTS]
)
def test_manifest_fits_a_schema_that_refuses_unknown_keys(name, index, check, place):
    document = inner = load(name)[index]
    check(document)
    for key in place:
        inner = inner[key]
    inner["misspelt"] = 1
    with pytest.raises((jsonschema.ValidationError, ParamValidationError), match="misspelt"):
        check(document)


def test_every_manifest_is_checked():
    names = [
        str(f.relative_to(DEPLOY)) for f in DEPLOY.rglob("*") if f.suffix in (".yaml", ".json")
    ]
    found = {(name, index) for name in names for index in range(len(load(name)))}
    assert found == {manifest[:2] for manifest in MANIFESTS}


def test_no_container_runs_as_root():
    (user,) = dockerfile("USER")
    assert int(user) > 0
    for service in load("docker/compose.yaml")[0]["services"].values():
        assert service["user"] == user
    assert load("aws-batch/job-definition.json")[0]["containerProperties"]["user"] == user
    for pod in [*dask_pods().values(), job_pod("create"), job_pod("indexed")]:
        assert pod["securityContext"]["runAsNonRoot"] is True
        assert pod["securityContext"]["runAsUser"] == int(user)
        assert pod["containers"][0]["securityContext"]["allowPrivilegeEscalation"] is False


def test_compose_publishes_no_port():
    (compose,) = load("docker/compose.yaml")
    assert compose["networks"] == {"default": {"internal": True}}
    for service in compose["services"].values():
        assert not {"ports", "network_mode", "networks"} & set(service)


def test_only_the_pods_of_a_dask_job_reach_its_scheduler():
    job, policy = load("kubernetes/daskjob.yaml")
    service = job["spec"]["cluster"]["spec"]["scheduler"]["service"]
    ours = {"matchLabels": {"dask.org/cluster-name": job["metadata"]["name"]}}
    assert service["type"] == "ClusterIP"
    assert service["selector"].items() >= ours["matchLabels"].items()
    assert policy["spec"]["podSelector"] == ours
    assert policy["spec"]["ingress"] == [{"from": [{"podSelector": ours}]}]
    assert not any(pod.get("hostNetwork") for pod in dask_pods().values())
