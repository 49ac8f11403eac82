"""The refinement of all parameters, against its twin and on mixtures that are known."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import kernel_inputs as inputs
import twins
from fit_inputs import both, shapes
from ilcore.least_squares import Sample
from ilcore.refinement import refine

pytestmark = pytest.mark.usefixtures("instruction_set")


def near_a_known_mixture(rng, n, n_features, rank, distance):
    points, _, weights = inputs.problem(rng, n, n_features)
    rows = 1.5 * inputs.rows(rng, 2, rank, n_features)
    truth = twins.join(rng.normal(size=n_features + 1), rows, [1.0, -1.5])
    start = truth + distance * rng.normal(size=len(truth))
    return *both(points, twins.mixture(truth, rank, points), weights), start


@shapes
@pytest.mark.parametrize("affine", [True, False])
def test_a_lightly_damped_first_step_is_gauss_newton(n, n_features, rank, affine, rng):
    sample, twin, start = near_a_known_mixture(rng, n, n_features, rank, 0.01)
    first = 0 if affine else n_features + 1
    found, error, n_gradients = refine(sample, start, rank, n, 1e-5, 1, affine=affine)
    # Turning a term's rows changes nothing, so compare the steps' effects and not the steps.
    slopes = twin.slopes(start, rank)
    moved, exact = (found - start) @ slopes, twin.gauss_newton(start, rank, first) @ slopes
    assert twin.norm(moved - exact) < 0.01 * twin.norm(exact)
    assert error == pytest.approx(twin.error(found, rank), rel=0.02)
    assert n_gradients == 2
    assert_array_equal(found[:first], start[:first])


@shapes
def test_refine_recovers_a_known_mixture_from_the_curvature_of_few_points(n, n_features, rank, rng):
    sample, twin, start = near_a_known_mixture(rng, n, n_features, rank, 0.1)
    before = start.copy()
    found, _, _ = refine(sample, start, rank, 64, 1e-2, 400)
    assert twin.error(found, rank) < 1e-8 * twin.error(start, rank)
    assert_array_equal(start, before)


# With no penalty there need be no lowest point, as terms can grow without end.
@pytest.mark.parametrize("penalty", [1.0, 3.0])
def test_refine_ends_where_the_error_of_all_the_points_is_level(penalty, rng):
    points, targets, weights = inputs.problem(rng, 1024, 2)
    twin, start = twins.Problem(points, targets, weights), inputs.params(rng, 2, 1, 2)

    def error(params):
        return twin.error(params, 1) + penalty * np.sum(twins.split(params, 2, 1)[2] ** 2)

    def steepness(params):
        bumps = 1e-6 * np.eye(len(params))
        return np.linalg.norm([error(params + h) - error(params - h) for h in bumps])

    found, _, _ = refine(Sample(points, targets, weights, 1, penalty), start, 1, 64, 1e-2, 400)
    assert steepness(found) < 2e-3 * steepness(start)


def test_refine_stops_on_steps_on_a_small_gain_or_on_enough(rng):
    sample, twin = both(*inputs.problem(rng, 512, 3))
    arguments = sample, (start := inputs.params(rng, 4, 1, 3)), 1, 128, 1.0
    none, one, five, many = (refine(*arguments, n_steps) for n_steps in (0, 1, 5, 20))
    assert_array_equal(none[0], start)
    errors = [twin.error(each[0], 1) for each in (none, one, five, many)]
    assert (np.diff(errors) < 0).all()
    assert_array_equal(refine(*arguments, 20, least_gain=1)[0], five[0])
    assert_array_equal(refine(*arguments, 20, enough=one[1])[0], one[0])


def test_refine_keeps_params_that_it_cannot_improve(rng):
    points, _, weights = inputs.problem(rng, 64, 2)
    sample, exact = Sample(points, np.ones(64), weights, 1), np.array([0.0, 0, 1])
    for affine in True, False:
        found, error, _ = refine(sample, exact, 1, 64, 1e-3, 5, affine=affine)
        assert_array_equal(found, exact)
        assert error == 0


@pytest.mark.parametrize("damping", [1e-2, 1e-30])
def test_refine_survives_repeated_and_idle_terms(damping, rng):
    sample, twin = both(*inputs.problem(rng, 256, 2))
    (rows,), far = inputs.rows(rng, 1, 1, 2), [[1, 0, 1e3]]
    start = twins.join(np.zeros(3), np.array([rows, rows, far, rows]), [1, 1, 1, 0])
    found, error, _ = refine(sample, start, 1, 64, damping, 20)
    assert error == pytest.approx(twin.error(found, 1), rel=1e-3)
    assert error < twin.error(start, 1)


def test_refine_is_not_lost_where_the_first_points_have_no_weight(rng):
    points, targets, weights = inputs.problem(rng, 256, 2)
    weights[:64] = 0
    sample, twin = both(points, targets, weights)
    start = inputs.params(rng, 2, 1, 2)
    found, _, _ = refine(sample, start, 1, 64, 1e-2, 20)
    assert twin.error(found, 1) <= twin.error(start, 1)
