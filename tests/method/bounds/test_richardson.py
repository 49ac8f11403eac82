"""The one rule for Americans and for time steps, on sequences whose limit is known."""

import numpy as np
import pytest

from ilattice.method.bounds.extrapolation import ContinuousExercise
from ilattice.method.bounds.moments import Moments
from ilattice.method.bounds.richardson import Richardson, tail

RULE = Richardson(usual=1.5, slowest=1.0)


@pytest.mark.parametrize("n_levels", [2, 3, 4])
@pytest.mark.parametrize("order", [1, 1.5, 2])
def test_every_order_from_the_slowest_up_is_covered(order, n_levels):
    prices = 1 - 0.5 ** (order * np.arange(n_levels))
    increments = np.diff(prices)
    allowance = RULE.allowance(increments, np.zeros((n_levels - 1, n_levels - 1)))
    assert abs(prices[-1] + tail(1.5) * increments[-1] - 1) < allowance < 1.1 * increments[-1] * 2


def test_a_movement_that_noise_explains_is_left_to_the_margins():
    increments = np.array([4.0, 1.0])
    assert RULE.allowance(increments, np.eye(2)) == 0.25 < RULE.allowance(increments, 0 * np.eye(2))


def test_too_few_bermudans_leave_the_whole_extrapolation_in_doubt():
    short = ContinuousExercise(is_corrected=True, is_convex=True, n_halvings=1)
    interval = short.interval(np.array([1.0, 1.1, 0, 0]), np.zeros((4, 4)), 3.0)
    assert interval.low < 1.0 and interval.high > 1.3


def test_a_variance_that_one_draw_makes_has_few_degrees_of_freedom():
    draws = np.random.default_rng(0).standard_normal((2, 1000))
    draws[1, 0] = 300
    moments = Moments(2)
    moments.add(draws)
    assert moments.freedom[0] > 800 and moments.freedom[1] < 3
