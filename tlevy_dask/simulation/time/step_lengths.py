"""Group the steps of a mesh by their length, so that steps of one length can share a sampler.

Steps between dates are equal if they last the same whole number of ticks. Steps between floats,
such as 0.3 - 0.2 and 0.2 - 0.1, are equal if they differ only by the rounding of the times. Either
way, groups are numbered in the order in which they first occur, and each takes the length of its
first step. So no step's length depends on later times, and a longer run begins with the shorter.

A *tick* is the resolution of the dates, such as a nanosecond.

Statistics and fits are given steps whose times they do not know, and use `merge_close_steps`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats, Ints

_ROUNDING_EPSILONS = 2  # a step inherits an error of up to this many epsilons of its later time
_MAX_RELATIVE_ERROR = 1e-3  # no step is taken to be more uncertain, however coarse the times are


class StepGroups(NamedTuple):
    """The first step of each group, and the group of each step (None if there is only one)."""

    first_steps: Ints
    groups: Ints | None


def group_equal_steps(lengths: np.ndarray) -> StepGroups:
    """Group the steps whose lengths are exactly equal."""
    _, first_steps, inverse = np.unique(lengths, return_index=True, return_inverse=True)
    return _numbered(first_steps[inverse])


def group_rounded_steps(lengths: Floats, ends: Floats, epsilon: float) -> StepGroups:
    """Group steps that end at the times ``ends``, which have the relative precision ``epsilon``.

    Each distinct length has an error bound, from the time at which it first occurs. The lengths are
    visited in the order of first occurrence. One that is in no group yet starts a new group, and
    takes in every other such length that differs from it by no more than their two bounds together.
    """
    distinct, first_steps, inverse = np.unique(lengths, return_index=True, return_inverse=True)
    errors = np.minimum(
        _ROUNDING_EPSILONS * epsilon * ends[first_steps], _MAX_RELATIVE_ERROR * distinct
    )
    radius = 2 * errors.max()  # lengths that are farther apart never share a group
    # A length with no neighbour within the radius is a group by itself, and skips the loop.
    is_close = np.diff(distinct) <= radius
    has_neighbour = np.append(is_close, False) | np.append(False, is_close)
    # The leader of a distinct length is the index of the length that started its group.
    leaders = np.where(has_neighbour, -1, np.arange(len(distinct)))  # -1 while in no group
    for k in np.flatnonzero(has_neighbour)[np.argsort(first_steps[has_neighbour])]:
        if leaders[k] < 0:
            low = distinct.searchsorted(distinct[k] - radius)
            high = distinct.searchsorted(distinct[k] + radius, "right")
            near = slice(low, high)
            matches = np.abs(distinct[near] - distinct[k]) <= errors[near] + errors[k]
            leaders[near][matches & (leaders[near] < 0)] = k
    return _numbered(first_steps[leaders][inverse])


def _numbered(leader_of_step: Ints) -> StepGroups:
    """Number the groups 0, 1, ... in order of time, given the first step of each step's group."""
    is_leader = leader_of_step == np.arange(len(leader_of_step))
    groups = (np.cumsum(is_leader) - 1)[leader_of_step]
    return StepGroups(np.flatnonzero(is_leader), groups if groups.any() else None)


def merge_close_steps(lengths: ArrayLike, rtol: float) -> Floats:
    """Replace each length by the smallest of its group, in an array of any shape.

    In increasing order, a length joins the group of the one before if it is within ``rtol`` of it.
    """
    steps = np.asarray(lengths, float)
    distinct, distinct_index = np.unique(steps, return_inverse=True)
    starts_group = np.append(True, distinct[1:] > distinct[:-1] * (1 + rtol))
    merged = distinct[starts_group][np.cumsum(starts_group) - 1]
    return merged[distinct_index].reshape(steps.shape)


def members_of_groups(groups: Ints) -> list[tuple[int, Ints]]:
    """Return each group number that occurs in ``groups``, with the positions at which it does."""
    order = np.argsort(groups, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    return [(int(groups[members[0]]), members) for members in runs if members.size]
