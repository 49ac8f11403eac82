"""The Brownian bridge from a move's runs of shocks to those of its steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ilcore.transitions import bridge
from transition_twins import bridge_matrix

each_count = pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 7, 8, 9, 21, 64])


def assert_is_a_bridge(lengths):
    matrix = bridge_matrix(lengths)
    assert_allclose(matrix @ matrix.T, np.eye(len(lengths)), atol=1e-12)
    # The motion's end is the first run times the root of the time, and owes nothing to the others.
    end = np.sqrt(lengths) @ matrix
    assert_allclose(end, np.sqrt(np.sum(lengths)) * np.eye(len(lengths))[0], atol=1e-9)


@each_count
def test_it_is_orthogonal_and_the_first_run_is_the_scaled_sum(n, rng):
    assert_is_a_bridge(rng.uniform(0.01, 1, n))


@pytest.mark.parametrize(
    "lengths", [[0], [0, 0, 0], [0, 1], [1, 0, 0, 0, 2], [1, 1e-20, 1e-20, 1e-20]], ids=str
)
def test_steps_may_be_empty_or_too_short_to_show(lengths):
    assert_is_a_bridge(lengths)


@each_count
def test_each_run_fixes_the_motion_at_one_more_time(n, rng):
    lengths = rng.uniform(0.01, 1, n)
    motion = np.cumsum(np.sqrt(lengths)[:, None] * bridge_matrix(lengths), axis=0)
    last_runs = [np.flatnonzero(np.abs(at_a_time) > 1e-12)[-1] for at_a_time in motion]
    assert sorted(last_runs) == list(range(n))


@each_count
def test_halving_every_step_keeps_the_leading_splits(n, rng):
    lengths = rng.uniform(0.01, 1, n)
    halves = lengths.repeat(2) / 2
    (splits, turns), (finer_splits, finer_turns) = bridge(lengths), bridge(halves)
    assert_array_equal(finer_splits[: n - 1], 2 * splits)
    assert_allclose(finer_turns[: n - 1], turns, rtol=1e-10)
    # So the same leading runs give the same motion at the old times, whatever the new runs are.
    joined = bridge_matrix(halves).reshape(n, 2, 2 * n).sum(axis=1) / np.sqrt(2)
    assert_allclose(joined, np.pad(bridge_matrix(lengths), [(0, 0), (0, n)]), atol=1e-10)
