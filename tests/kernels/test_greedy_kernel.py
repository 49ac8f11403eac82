"""The whole search at one date, judged by the twins of its parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kernel_inputs as inputs
import twins
from ilcore.greedy import Search, Whitened

pytestmark = pytest.mark.usefixtures("instruction_set")


def features(rng, n_features=3, n=1280):
    mixed = rng.normal(size=(n_features, n_features)) @ rng.normal(size=(n_features, n))
    return (mixed + 5).astype(np.float32)


@pytest.mark.parametrize("n_features", [1, 2, 7])
def test_whitening_drops_what_repeats_and_keeps_every_mixture(n_features, rng):
    own = features(rng, n_features)
    raw = np.vstack([own, own[:1] * 2, np.ones_like(own[:1])])
    points = Whitened(raw, 1024)
    whitened = np.hstack([points.training, points.validation])
    assert points.n_features == n_features
    assert_allclose(np.cov(whitened, bias=True), np.eye(n_features), atol=0.6)
    params, center = inputs.params(rng, 4, 2, len(raw)), rng.normal(size=len(raw)) + 5
    affine, rows, weights = twins.split(params, len(raw), 2)
    expected = twins.mixture(params, 2, raw - center[:, None])
    flat = points.params_of(center, rows, np.append(affine, weights))
    assert_allclose(twins.mixture(flat, 2, whitened), expected, atol=1e-4)
    rows, coefficients = points.mixture_of(flat, 2)
    back = twins.join(coefficients[:-4], rows, coefficients[-4:])
    assert_allclose(twins.mixture(back, 2, raw - points.center[:, None]), expected, atol=1e-4)


@pytest.mark.parametrize("rank", [1, 2])
def test_the_search_meets_its_goal_and_reports_its_true_error(rank, rng):
    """About one search in 12 stalls short of it, and rounding decides which."""
    assert sum(error_of_a_search(rank, rng) <= 0.003 for _ in range(8)) >= 6


def error_of_a_search(rank, rng):
    points = Whitened(features(rng, 2), 1024)
    whitened = np.hstack([points.training, points.validation])
    targets = twins.mixture(inputs.params(rng, 5, rank, 2), rank, whitened)
    weights = rng.uniform(0.5, 1.5, 1280)
    found = []
    for n_threads in 1, 2:
        search = Search(points, targets, weights, rank, 0.003, 1.0, 9, n_threads)
        params, history = search.run(None, 0.0, 30, 3, 1.0)
        found.append(params.tobytes())
    held_out = twins.Problem(points.validation, targets[1024:], weights[1024:])
    assert found[0] == found[1]
    assert_allclose(np.sqrt(held_out.error(params, rank) / 256), history[-1][1], rtol=0.5)
    assert (np.diff(history, axis=0) * [1, -1] > 0).all()
    error = max(history[-1][1], 0.003)
    again = Search(points, 2 * targets, weights, rank, 10 * error, 1.0, 9, 1).run(
        params, error, 30, 3, 1.0
    )
    assert len(again[1]) == 1 and len(again[0]) == len(params)
    return history[-1][1]


def test_the_search_keeps_to_its_terms_where_no_goal_can_be_met(rng):
    search = Search(
        Whitened(features(rng), 1024), rng.normal(size=1280), np.ones(1280), 1, 1e-6, 1, 0, 1
    )
    params, history = search.run(None, 0.0, 5, 1, 1.0)
    assert search.n_terms(params) <= 5 and 0.8 < history[-1][1] < 1.2


@pytest.mark.parametrize(("n", "n_points"), [(64, 64), (100, 64), (128, 0)])
def test_sizes_that_make_no_sense(n, n_points, rng):
    with pytest.raises(ValueError):
        Search(Whitened(features(rng, 2, n), n_points), np.ones(n), np.ones(n), 1, 0.1, 1.0, 0, 1)
