"""Adaptive bisection."""

import numpy as np
import pytest

from tlevy_dask.piecewise.refine import (
    AccuracyError,
    PanelFit,
    limit_log_variation,
    refine,
    subdivide,
)


def test_only_the_panels_that_miss_are_halved_and_they_come_back_in_order():
    def attempt(low, high):
        return PanelFit((high - low) * ((low <= 0.3) & (high > 0.3)), 0.07, 0.0, (high,))

    edges, _, (kept,) = refine(attempt, np.array([0.0, 1.0]))
    assert edges.tolist() == [0, 0.25, 0.3125, 0.375, 0.5, 1]
    assert kept.tolist() == edges[1:].tolist()


def test_noise_is_accepted_under_its_ceiling_and_is_an_error_above_it():
    def noisy(ceiling):
        return lambda low, high: PanelFit(np.ones(low.size), 0.0, ceiling, ())

    assert refine(noisy(2.0), np.array([1.0, 2.0]))[0].tolist() == [1, 1.5, 2]
    with pytest.raises(AccuracyError, match="could not be resolved"):
        refine(noisy(0.5), np.array([1.0, 2.0]))


def test_panels_are_cut_evenly_or_until_a_log_is_gentle():
    assert subdivide(np.array([0.0, 1, 4]), np.array([1, 3])).tolist() == [0, 1, 2, 3, 4]
    edges = limit_log_variation(lambda x: -x * x, np.array([0.0, 32.0]), -400, lambda x: 8 + 0 * x)
    assert np.diff(np.minimum(edges**2, 400)).max() <= 8
    assert edges[-2:].tolist() == [24, 32]
