"""A call takes the sampler that release 1.1.0 took for it, and is refused if it was then."""

import re

import pytest

from tests.release.comparison import assert_answers_as_recorded
from tests.release.releases import CHOICES
from tests.release.v1_1.choices import TABLES, tree
from tests.release.v1_1.runs import KINDS

RECORD = CHOICES["1.1.0"]
QUICK_PROCESSES = (
    *("brownian", "stable", "gamma", "nig", "tweedie", "merton", "isotropic"),
    *("reverting, kou", "reverting, poisson", "reverting, frequent jumps"),
)


def test_every_question_has_an_answer():
    assert RECORD.answers.keys() == set(RECORD.questions)


def test_every_kind_of_sampler_is_chosen_for_some_call():
    text = " ".join(answer["samplers"] for answer in RECORD.answers.values())
    assert KINDS - set(re.findall(r"\w+", text)) == set(TABLES)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        pytest.param(name, call, marks=() if name in QUICK_PROCESSES else pytest.mark.slow)
        for name, call in RECORD.answers
    ],
)
def test_a_call_takes_the_sampler_of_the_release(name, call):
    assert_answers_as_recorded(RECORD, name, call)


def test_a_tree_shows_kinds_and_whole_numbers_but_no_tables():
    nodes = [
        {"kind": "grid", "edges": {"array": "ae72"}},
        {"kind": "stable", "alpha": 0.5},
        {"kind": "rejection", "proposal": {"node": 1}, "acceptance": {"node": 0}, "pieces": 3},
        {"kind": "linear", "parts": [{"node": 2}, {"node": 1}], "location": 0.0},
    ]
    assert tree(nodes) == "linear(rejection(pieces=3, stable), stable)"
