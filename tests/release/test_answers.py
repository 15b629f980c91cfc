"""Programs of each release get its answers, and its paths to within the error of the grids."""

import numpy as np
import pytest

from tests.release.comparison import NAMED_ERROR, assert_agrees, assert_answers_as_recorded
from tests.release.processes import PROCESSES
from tests.release.releases import ANSWERS

QUICK_CALLS = "facts", "auto, short"
QUICK_PROCESSES = {
    "1.0.0": ("cgmy", "power", "factors", "normal"),
    "1.1.0": ("brownian", "gamma", "nig", "merton", "sum", "reverting, brownian", "poisson"),
}


def is_quick(version, name, call):
    plain_case = call in QUICK_CALLS and "," not in name
    return call == "facts" or name in QUICK_PROCESSES[version] or plain_case


def test_every_process_and_every_call_of_the_first_release_has_answers():
    """That release refused some calls of some processes, which have no record."""
    record = ANSWERS["1.0.0"]
    assert {name for name, _ in record.answers} == PROCESSES.keys()
    assert {call for _, call in record.answers} == record.asked.keys()


def test_every_question_to_the_second_release_has_an_answer():
    record = ANSWERS["1.1.0"]
    assert record.answers.keys() == set(record.questions)


@pytest.mark.parametrize(
    ("version", "name", "call"),
    [
        pytest.param(version, *key, marks=() if is_quick(version, *key) else pytest.mark.slow)
        for version, record in ANSWERS.items()
        for key in record.answers
    ],
)
def test_a_call_gives_the_answer_of_the_release(version, name, call):
    assert_answers_as_recorded(ANSWERS[version], name, call)


def test_draws_that_are_off_by_a_millionth_are_noticed():
    pinned = ANSWERS["1.0.0"].answers["power", "auto, short"]
    found = pinned | {"increment": (np.array(pinned["increment"]) * (1 + 1e-6)).tolist()}
    with pytest.raises(AssertionError, match="increment"):
        assert_agrees(found, pinned, NAMED_ERROR, "power")
