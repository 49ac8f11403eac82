"""Bands, on stored prices and inside `means`, against their twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import descendant_inputs as cases
import descendant_twins
import kernel_inputs as inputs

pytestmark = pytest.mark.usefixtures("instruction_set")

each_direction = pytest.mark.parametrize("direction", [1, -1])
# Sorts of more than 6 entries share a loop, and tables are padded to a power of 2.
each_place = pytest.mark.parametrize(
    ("d", "rank", "side"),
    [(2, 0, 1), (2, 1, -1), (3, 1, 1), (4, 3, -1), (5, 2, 1), (5, 2, -1), (9, 7, 1), (17, 8, -1)],
)


def both(options, band, prices, variances):
    """The levels before, after the kernel, and after its twin."""
    levels = cases.stored(options, inputs.HINGE, prices)[1]
    found = cases.stored(options, inputs.HINGE, prices, 1, band, variances)[1]
    return levels, found, descendant_twins.band_levels(options, prices, variances, **band)


@each_place
@each_direction
@pytest.mark.parametrize("mix", [0, 0.7, 1])
def test_levels(d, rank, side, direction, mix, rng):
    options = cases.rank_map(rng, d, rank, direction)
    band = cases.band(rng, d, side) | {"mix": mix, "width": 1.5 / d}
    for n in 1, 3, 4, 5, 7, 8, 9, 15, 16, 17, 63, 64, 65, 200:
        prices, variances = inputs.prices(rng, n, d), rng.uniform(0.02, 0.2, (n, d))
        levels, found, expected = both(options, band, prices, variances)
        assert_allclose(found, expected, rtol=3e-6)
    assert 0.05 < np.mean(found != levels) < 0.95


@each_place
@each_direction
@cases.each_move
def test_means(d, rank, side, direction, make_move, rng):
    options, band = cases.rank_map(rng, d, rank, direction), cases.band(rng, d, side)
    case = cases.case(rng, options, make_move(rng, d), band=band)
    case |= {"payoff": (1.0, 0.0), "factors": rng.uniform(0.9, 1.1, d), "limits": (0, 0.7)}
    cases.check_means(case)
    with_band, without = (descendant_twins.means(c)[0] for c in (case, case | {"band": None}))
    assert np.abs(with_band - without).max() > 1e-4


def test_the_features_see_the_level_before_it_moves(rng):
    value = {"band": cases.band(rng, 9, -1), "n_squarings": 1, "vols": cases.vols(rng, 9)}
    move = cases.square_root(rng, 9)
    cases.check_means(cases.case(rng, inputs.FEATURE_MAPS["third"], move, **value))


def test_two_assets_that_move_as_one_have_no_band(rng):
    options = cases.rank_map(rng, 2, 0, 1) | {"units": np.full(2, 0.01)}
    band = cases.band(rng, 2, 1) | {"correlation": np.ones((2, 2))}
    prices, variances = inputs.prices(rng, 500, 1), rng.uniform(0.02, 0.2, (500, 1))
    levels, found, _ = both(options, band, prices.repeat(2, axis=1), variances.repeat(2, axis=1))
    assert_array_equal(found, levels)


@each_direction
def test_prices_of_zero_have_no_band(direction, rng):
    options, prices = cases.rank_map(rng, 4, 1, direction), inputs.prices(rng, 500, 4)
    prices[:, 1:] = 0
    _, found, _ = both(options, cases.band(rng, 4, 1), prices, rng.uniform(0.02, 0.2, (500, 4)))
    assert_array_equal(found, 0)


@pytest.mark.parametrize(("width", "variance"), [(0, 0.1), (1, 0.0)])
def test_no_width_or_no_variance_moves_nothing(width, variance, rng):
    options, band = cases.rank_map(rng, 3, 0, 1), cases.band(rng, 3, 1) | {"width": width}
    levels, found, _ = both(options, band, inputs.prices(rng, 70, 3), np.full((70, 3), variance))
    assert_array_equal(found, levels)


@each_direction
@pytest.mark.parametrize("extreme", [np.nan, np.inf, -np.inf, 1e300, 0.0, -1.0])
@pytest.mark.parametrize("name", ["prices", "variances"])
def test_an_extreme_point_harms_no_other(name, extreme, direction, rng):
    options, band = cases.rank_map(rng, 5, 3, direction), cases.band(rng, 5, 1)
    arrays = {"prices": inputs.prices(rng, 70, 5), "variances": rng.uniform(0.02, 0.2, (70, 5))}
    expected = cases.stored(options, inputs.HINGE, band=band, **arrays)[1]
    arrays[name][::2, 2] = arrays[name][::4] = extreme
    found = cases.stored(options, inputs.HINGE, band=band, **arrays)[1]
    assert_array_equal(found[1::2], expected[1::2])
