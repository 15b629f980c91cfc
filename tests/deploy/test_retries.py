"""What is tried again, under the rules that the platforms document. No platform runs here."""

from fnmatch import fnmatchcase

import pytest
from dask.utils import parse_timedelta

from tests.deploy.templates import dask_pods, job_pod, load

(DEFINITION,) = load("aws-batch/job-definition.json")
RULES = DEFINITION["retryStrategy"]["evaluateOnExit"]
EXITED = "Essential container in task exited"


def batch_action(status_reason, reason, exit_code):
    """The first rule whose conditions all hold decides. If none does, Batch retries."""
    attempt = {"onStatusReason": status_reason, "onReason": reason, "onExitCode": exit_code}
    for rule in RULES:
        if all(fnmatchcase(attempt[key], rule[key]) for key in rule.keys() - {"action"}):
            return rule["action"]
    return "RETRY"


@pytest.mark.parametrize(
    ("status_reason", "reason", "exit_code", "action"),
    [
        ("Task failed to start", "CannotPullContainerError: timeout", "", "RETRY"),
        ("Task failed to start", "CannotStartContainerError: daemon", "1", "RETRY"),
        ("ResourceInitializationError: unable to pull secrets", "", "", "RETRY"),
        ("Host EC2 (instance i-0) terminated.", "", "", "RETRY"),
        ("Host EC2 (instance i-0) terminated.", "", "1", "RETRY"),
        (EXITED, "", "143", "RETRY"),
        (EXITED, "", "137", "RETRY"),
        (EXITED, "OutOfMemoryError: Container killed due to memory usage", "137", "EXIT"),
        (EXITED, "", "1", "EXIT"),
        (EXITED, "", "2", "EXIT"),
    ],
)
def test_batch_retries_its_own_faults_and_not_ours(status_reason, reason, exit_code, action):
    assert batch_action(status_reason, reason, exit_code) == action


def test_the_rules_of_batch_keep_to_the_limits_that_its_schema_leaves_out():
    assert len(RULES) <= 5
    assert 1 < DEFINITION["retryStrategy"]["attempts"] <= 10
    assert not any("*" in pattern[:-1] for rule in RULES for pattern in rule.values())


def test_no_pod_that_runs_tlevy_restarts_for_ever():
    # Only under Never does a container that fails put its pod in the phase Failed. That is what a
    # Job counts towards backoffLimit, and what makes the Dask operator remove the workers.
    for pod in dask_pods()["client"], job_pod("create"), job_pod("indexed"):
        assert pod["restartPolicy"] == "Never"


def test_the_one_attempt_of_a_dask_job_outlasts_the_start_of_a_node():
    (client,) = dask_pods()["client"]["containers"]
    env = {variable["name"]: variable["value"] for variable in client["env"]}
    assert parse_timedelta(env["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"]) >= 600
