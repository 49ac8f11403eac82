"""Features and mixtures against their twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import descendant_inputs as cases
import kernel_inputs as inputs
import twins
from ilcore.mixture import Terms, evaluate
from kernel_inputs import FEATURE_MAPS, HINGE

pytestmark = pytest.mark.usefixtures("instruction_set")

# Around the vector widths of 4, 8 and 16, and the block of 64.
SIZES = [0, 1, 3, 4, 5, 7, 8, 9, 15, 16, 17, 63, 64, 65, 200]


@pytest.mark.parametrize("name", FEATURE_MAPS)
def test_features(name, rng):
    options = FEATURE_MAPS[name]
    for n in SIZES[1:]:
        prices = inputs.prices(rng, n, len(options["units"]))
        found, expected = (
            cases.stored(options, HINGE, prices),
            twins.features(options, HINGE, prices),
        )
        assert found[0].shape == (cases.feature_map(options).n_features, n)
        assert_allclose(found[0], expected[0], atol=3e-5)
        assert_allclose(found[1:], expected[1:], rtol=2e-6, atol=1e-6)


def test_indices_in_the_sort_leave_the_level_exact(rng):
    d = 600
    half = rng.random((d, d))
    options = {"kind": "rank", "units": np.ones(d), "n_squarings": 1}
    options |= {"pairs": half + half.T, "n_paired": 4}
    prices = rng.permuted(np.tile(1.01 ** np.arange(d), (70, 1)), axis=1)
    found, level, _ = cases.stored(options, None, prices, 1)
    assert_array_equal(level, prices.max(axis=1).astype(np.float32))
    assert_allclose(found, twins.features(options, None, prices)[0], atol=2e-4)


def test_soft_ranks_count_prices_far_above_the_level():
    options = {"kind": "rank", "units": np.ones(5), "rank": 3, "n_sorted": 0, "n_squarings": 6}
    found = cases.stored(options, None, np.array([[1e-9, 1, 3, 1e4, 1e18]]), 1)[0]
    assert_allclose(found[:, 0], [3.5, 0.25] * 3, atol=1e-6)


def test_prices_may_be_negative_without_logs(rng):
    options, prices = FEATURE_MAPS["no-logs"], 100 * rng.normal(size=(70, 3))
    expected = twins.features(options, None, prices)[0]
    assert_allclose(cases.stored(options, None, prices, 1)[0], expected, rtol=1e-6)


def test_prices_may_have_any_strides(rng):
    options, prices = FEATURE_MAPS["lowest"], inputs.prices(rng, 140, 8)
    prices.flags.writeable = False
    for view in prices[::-2, ::2], np.asfortranarray(prices)[:, :4]:
        expected = twins.features(FEATURE_MAPS["lowest"], None, view)[0]
        assert_allclose(cases.stored(options, None, view, 1)[0], expected, atol=1e-6)


@pytest.mark.parametrize("name", FEATURE_MAPS)
def test_extreme_prices_give_finite_features(name, rng):
    options = FEATURE_MAPS[name]
    prices = rng.choice([0, 1e-300, 1e-38, 100, 1e300, np.inf], (200, len(options["units"])))
    prices[0] = 0
    for found in cases.stored(options, HINGE, prices, 1):
        assert np.isfinite(found).all()


@pytest.mark.parametrize("name", ["pairs", "pairs-lowest", "pairs-of-one"])
def test_a_nan_price_harms_no_other_point(name, rng):
    # The sort keeps indices in the prices' low bits, and these NaNs have all of them set.
    options = FEATURE_MAPS[name]
    prices = inputs.prices(rng, 70, len(options["units"]))
    expected = twins.features(options, HINGE, prices[1::2])[0]
    prices[::2] = np.array(-1, np.int64).view(float)
    assert_allclose(cases.stored(options, HINGE, prices, 1)[0][:, 1::2], expected, atol=3e-5)


@pytest.mark.parametrize("n_features", [1, 2, 3, 4, 5, 6, 17])
@pytest.mark.parametrize(("n_terms", "rank"), [(0, 1), (1, 1), (9, 1), (5, 3)])
def test_evaluate(n_features, n_terms, rank, rng):
    params, center = inputs.params(rng, n_terms, rank, n_features), rng.normal(size=n_features)
    terms = Terms(params, center, rank)
    for n in SIZES:
        points = rng.normal(size=(n_features, n)).astype(np.float32)
        expected = twins.mixture(params, rank, points - center[:, None])
        assert_allclose(evaluate(terms, points, 1), expected, atol=5e-6)


def test_a_term_is_accurate_into_its_tail_and_vanishes_beyond():
    terms = Terms(np.array([0.0, 0, 1, 0, 1]), np.zeros(1), 1)
    x = np.linspace(-12, 12, 1001, dtype=np.float32)
    assert_allclose(evaluate(terms, x[None], 1), np.exp(-(x.astype(float) ** 2) / 2), rtol=3e-5)
    far = np.array([[14, -20, 1e3, 1e10, -1e30]], np.float32)
    assert_allclose(evaluate(terms, far, 1), 0, atol=1e-35)


def test_subnormal_numbers_still_work_afterwards():
    evaluate(Terms(np.zeros(2), np.zeros(1), 1), np.zeros((1, 1), np.float32), 1)
    assert (np.array([1], np.uint64).view(float) * 2).view(np.uint64) == 2
