"""The greedy searches against their twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kernel_inputs as inputs
import twins
from fit_inputs import both, shapes
from ilcore.least_squares import Sample
from ilcore.refinement import refine
from ilcore.search import extend, prune, relax

pytestmark = pytest.mark.usefixtures("instruction_set")


@shapes
@pytest.mark.parametrize("n_terms", [0, 7])
def test_error(n, n_features, rank, n_terms, rng):
    sample, twin = both(*inputs.problem(rng, n, n_features))
    params = inputs.params(rng, n_terms, rank, n_features)
    assert sample.error(params, rank) == pytest.approx(twin.error(params, rank), rel=1e-5)


# The Gram matrix is built in tiles of four rows, so try every remainder.
@shapes
@pytest.mark.parametrize(("n_terms", "n_new"), [(0, 1), (1, 3), (2, 0), (3, 2)])
def test_extend(n, n_features, rank, n_terms, n_new, rng):
    sample, twin = both(*inputs.problem(rng, n, n_features))
    params = inputs.params(rng, n_terms, rank, n_features)
    candidates, before = 2 * inputs.rows(rng, 6, rank, n_features), params.copy()
    found = extend(sample, params, rank, candidates, n_new)
    expected = twin.extend(params, rank, candidates, n_new)
    assert_array_equal(*(twins.split(flat, n_features, rank)[1] for flat in (found, expected)))
    # The kernel's small ridge shrinks the weights of similar terms, at almost no cost in error.
    assert twin.error(found, rank) == pytest.approx(twin.error(expected, rank), rel=1e-4)
    assert_array_equal(params, before)


@shapes
def test_a_penalty_on_the_weights_is_ridge_regression(n, n_features, rank, rng):
    points, targets, weights = inputs.problem(rng, n, n_features)
    sample, twin = Sample(points, targets, weights, 1, 3.0), twins.Problem(points, targets, weights)
    params = inputs.params(rng, 4, rank, n_features)

    def penalised(flat):
        return twin.error(flat, rank) + 3.0 * np.sum(twins.split(flat, n_features, rank)[2] ** 2)

    assert sample.error(params, rank) == pytest.approx(penalised(params), rel=1e-5)
    best = twin.solve(twins.split(params, n_features, rank)[1], penalty=3.0)
    found = extend(sample, params, rank, np.zeros((0, rank, n_features + 1)), 0)
    assert penalised(found) == pytest.approx(penalised(best), rel=1e-4)
    refined, error, _ = refine(sample, best, rank, 64, 1e-2, 3)
    assert error == pytest.approx(penalised(refined), rel=1e-4)
    assert error < penalised(best)


@shapes
@pytest.mark.parametrize("share", [0, 0.01, 0.2, 1e9])
def test_prune(n, n_features, rank, share, rng):
    sample, twin = both(*inputs.problem(rng, n, n_features))
    params = twin.solve(2 * inputs.rows(rng, 6, rank, n_features))
    budget = share * twin.error(params, rank)
    found, expected = prune(sample, params, rank, budget), twin.prune(params, rank, budget)
    assert_array_equal(*(twins.split(flat, n_features, rank)[1] for flat in (found, expected)))
    assert twin.error(found, rank) == pytest.approx(twin.error(expected, rank), rel=1e-3)


def test_extend_passes_over_useless_candidates(rng):
    sample, twin = both(*inputs.problem(rng, 256, 2))
    params, useful = inputs.params(rng, 1, 1, 2), inputs.rows(rng, 1, 1, 2)
    far, constant, repeated = [[1, 0, 1e3]], [[0, 0, 0]], [params[3:6]]
    found = extend(sample, params, 1, np.array([far, constant, repeated, *useful]), 2**31 - 1)
    assert_allclose(found, twin.extend(params, 1, useful, 1), atol=2e-3)


def test_extend_survives_a_repeated_term(rng):
    sample, twin = both(*inputs.problem(rng, 256, 2))
    rows = inputs.rows(rng, 1, 1, 2)
    params = twins.join(np.zeros(3), [*rows, *rows], [1, 1])
    found = extend(sample, params, 1, np.zeros((0, 1, 3)), 0)
    assert twin.error(found, 1) == pytest.approx(twin.error(twin.solve(rows), 1), rel=1e-5)


def test_extend_keeps_the_coefficient_of_a_pivot_lost_to_rounding(rng):
    # Constant features are collinear, and long sums of equal numbers round all one way.
    n, values = 2**18, rng.uniform(1, 2, 20)
    sample = Sample(np.broadcast_to(values[:, None], (20, n)), np.ones(n), np.ones(n), 1)
    found = extend(sample, np.full(21, 0.5), 1, np.zeros((0, 1, 21)), 0)
    assert (found[:-1] == 0.5).any()
    assert found[:-1] @ values + found[-1] == pytest.approx(1, abs=1e-3)


@shapes
@pytest.mark.parametrize("budget", [0.5, 100, np.inf])
def test_relax(n, n_features, rank, budget, rng):
    sample, twin = both(*inputs.problem(rng, n, n_features))
    params = np.zeros(n_features + 1)
    params[-1] = 3
    for _ in range(3):
        candidates = inputs.rows(rng, 5, rank, n_features)
        found = relax(sample, params, rank, candidates, budget)
        params = twin.relax(params, rank, candidates, budget)
        assert_allclose(found[-1], params[-1], rtol=1e-3, atol=1e-5)
        assert_allclose(
            twins.mixture(found, rank, twin.points),
            twins.mixture(params, rank, twin.points),
            atol=1e-3,
        )


@pytest.mark.parametrize("budget", [3.0, np.inf])
def test_relax_gives_no_weight_to_a_term_that_misses_the_points(budget, rng):
    sample, params = Sample(*inputs.problem(rng, 64, 1), 1), np.array([0.5, 0.25])
    found = relax(sample, params, 1, np.array([[[1, 1e3]]]), budget)
    assert_array_equal(found, [0.5, 0.25, 1, 1e3, 0])
