"""A candidate sampler, and the loop that takes the first candidate to reach the tolerance.

Whether a table can reach a tolerance is known only by building it: the builder raises
`AccuracyError` if it cannot. So the choice of a sampler is an ordered list of candidates, which are
built one after another until one succeeds. ``selection.py`` has the list.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic

from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.steps.base import LengthTest, SamplerT


class OnFailure(Enum):
    """What follows when a candidate cannot reach the tolerance."""

    RAISE = auto()  # Its error goes to the user, and no other candidate is tried.
    TRY_NEXT = auto()  # If no candidate succeeds, the user gets the last error of this kind.
    IGNORE = auto()  # The next candidate is tried, and the user never sees this error.


@dataclass(frozen=True)
class Candidate(Generic[SamplerT]):
    """One way to draw some steps. It only describes the way: the work is all in ``build``.

    ``build`` returns the sampler, or raises `AccuracyError`. It returns None if the work shows
    that this way does not apply to the law. With ``for_lengths``, the candidate serves only the
    step lengths that pass that test, and a range of lengths is split where the answer changes.
    """

    name: str
    build: Callable[[], SamplerT | None]
    on_failure: OnFailure = OnFailure.RAISE
    for_lengths: LengthTest | None = None


def first_accurate(candidates: Iterable[Candidate[SamplerT]]) -> SamplerT:
    """Build the candidates in order, and return the first sampler that reaches the tolerance."""
    failure = AccuracyError("No sampler applies to this law at these step lengths.")
    for candidate in candidates:
        try:
            sampler = candidate.build()
        except AccuracyError as error:
            if candidate.on_failure is OnFailure.RAISE:
                raise
            if candidate.on_failure is OnFailure.TRY_NEXT:
                failure = error
        else:
            if sampler is not None:
                return sampler
    raise failure


def misses_tolerance(build: Callable[[], object]) -> bool:
    """Whether building a sampler raises `AccuracyError`."""
    try:
        build()
    except AccuracyError:
        return True
    return False
