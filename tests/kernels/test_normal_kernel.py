"""Maps without logs and the normal move, on prices of any sign, against their twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import descendant_inputs as cases
import descendant_twins
import twins
from kernel_inputs import FEATURE_MAPS, HINGE
from plan_inputs import with_plan

pytestmark = pytest.mark.usefixtures("instruction_set")

NAMES = "one-asset basket spread lowest third powers pairs pairs-lowest soft soft-two-rows"
MAPS = {name: FEATURE_MAPS[name] | {"logs": False, "envelope": (1, 0)} for name in NAMES.split()}
each_map = pytest.mark.parametrize("options", MAPS.values(), ids=MAPS)


def signed(rng, n, options):
    return 40 * rng.normal(size=(n, len(options["units"])))


def case(rng, options, n_steps=2, dense=True, **value):
    d = len(options["units"])
    return cases.case(rng, options, cases.normal(rng, d, n_steps, dense), **value) | {
        "parents": signed(rng, 3, options),
        "factors": rng.uniform(0.9, 1.1, d),
        "payoff": (-1.0, 0.2),
    }


@each_map
def test_features(options, rng):
    for n in 1, 15, 17, 200:
        prices = signed(rng, n, options)
        found = cases.stored(options, HINGE, prices, 1)
        for ours, theirs in zip(found, twins.features(options, HINGE, prices), strict=True):
            assert_allclose(ours, theirs, atol=5e-5)


@each_map
def test_prices_far_apart_give_finite_features(options, rng):
    prices = rng.choice([-1e15, -1e4, 0, 100, 1e4, 1e15], (200, len(options["units"])))
    for found in cases.stored(options, HINGE, prices, 1):
        assert np.isfinite(found).all()


@each_map
@pytest.mark.parametrize(("n_steps", "dense"), [(1, False), (1, True), (2, False), (5, True)])
def test_means(options, n_steps, dense, rng):
    cases.check_means(case(rng, options, n_steps, dense))


@pytest.mark.parametrize("ends", [[0], [0, 2, 3]], ids=str)
@pytest.mark.parametrize("name", ["spread", "third"])
def test_observations(name, ends, rng):
    plain = case(rng, MAPS[name], ends[-1] + 1)
    cases.check_means(with_plan(rng, plain, ends))


@pytest.mark.parametrize(("d", "rank", "side"), [(2, 0, 1), (5, 2, -1), (9, 7, 1)])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_band_is_at_a_difference_of_0(d, rank, side, direction, rng):
    options = cases.rank_map(rng, d, rank, direction) | {"logs": False}
    band = cases.band(rng, d, side)
    prices, variances = signed(rng, 200, options), rng.uniform(200, 2000, (200, d))
    levels = cases.stored(options, HINGE, prices, 1)[1]
    found = cases.stored(options, HINGE, prices, 1, band, variances)[1]
    expected = descendant_twins.band_levels(options, prices, variances, **band)
    assert_allclose(found, expected, atol=3e-6)
    assert 0.05 < np.mean((found != levels)[levels < 0]) < 0.95
    for n_steps in 1, 3:
        cases.check_means(case(rng, options, n_steps, band=band) | {"limits": (0, 0.1)})
