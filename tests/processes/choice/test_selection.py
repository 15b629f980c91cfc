"""The order of the candidate samplers, and the loop that takes the first accurate one."""

import math

import pytest

import tlevy_dask as tl
from tests.statistics import assert_mean
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.choice.candidate import Candidate, OnFailure, first_accurate
from tlevy_dask.processes.choice.selection import candidates
from tlevy_dask.processes.steps.fixed import FixedStep
from tlevy_dask.processes.steps.step_range import StepRange

CGMY = tl.CGMY(1, 5, 9, 0.5)
BY_LENGTH = ["rejection of short steps", "inversion of long steps", "inversion of short steps"]


def failing(name, on_failure):
    def build():
        raise AccuracyError(name)

    return Candidate(name, build, on_failure)


def test_the_first_candidate_that_succeeds_is_taken_and_no_later_one_is_built():
    listed = [
        failing("inaccurate", OnFailure.TRY_NEXT),
        Candidate("does not apply", lambda: None),
        Candidate("accurate", lambda: "sampler"),
        Candidate("later", lambda: pytest.fail("A later candidate was built.")),
    ]
    assert first_accurate(listed) == "sampler"


def test_if_all_fail_the_last_error_that_is_not_ignored_is_raised():
    listed = [
        failing("first", OnFailure.TRY_NEXT),
        failing("second", OnFailure.TRY_NEXT),
        failing("third", OnFailure.IGNORE),
    ]
    with pytest.raises(AccuracyError, match="second"):
        first_accurate(listed)


def test_a_failure_can_end_the_choice():
    with pytest.raises(AccuracyError, match="final"):
        first_accurate([failing("final", OnFailure.RAISE), Candidate("later", lambda: "sampler")])


@pytest.mark.parametrize(
    ("process", "steps", "method", "expected"),
    [
        (CGMY, FixedStep(1), "auto", [*BY_LENGTH, "by parts"]),
        (CGMY, FixedStep(1), "rejection", ["rejection"]),
        (CGMY, FixedStep(1), "inversion", ["inversion", "by parts"]),
        (CGMY + CGMY, FixedStep(1), "rejection", ["rejection", "term by term"]),
        (CGMY, StepRange(1e-9, 1, True), "auto", ["by parts", "inversion", *BY_LENGTH, "by parts"]),
        (tl.Stable(1.5, 1, 1), FixedStep(1), "auto", ["direct stable", "inversion", "by parts"]),
        (tl.IsotropicStable(1, 2), FixedStep(1), "inversion", ["on its clock"]),
        (tl.OrnsteinUhlenbeck(1, driver=CGMY), FixedStep(1), "auto", ["inversion"]),
    ],
)
def test_the_candidates_are_listed_in_order(process, steps, method, expected):
    assert [candidate.name for candidate in candidates(process, steps, method, 1e-9)] == expected


def test_the_levy_process_behind_a_reverting_marginal_can_take_any_step():
    """Its X_1 is Y_2, whose mean is 3 exp(-2), so its X_t has t times that mean."""
    law = tl.OrnsteinUhlenbeck(1, driver=tl.BrownianMotion(), start=3).marginal(2)
    draws = law.process.marginal(0.25).rvs(20_000, random_state=1)
    variance = 0.25 * (1 - math.exp(-4)) / 2
    assert_mean(draws, 0.25 * 3 * math.exp(-2), variance)
    assert draws.var() == pytest.approx(variance, rel=0.05)
