"""Normal quantiles and means over descendants against their twins."""

import kernel_inputs as inputs
import numpy as np
import pytest
import twins
from kernel_inputs import FEATURE_MAPS
from numpy.testing import assert_allclose
from scipy.special import ndtr

from ilcore.descendants import lognormal_means, normals
from ilcore.mixture import FeatureMap, Terms

pytestmark = pytest.mark.usefixtures("instruction_set")


@pytest.mark.parametrize("additive", [False, True])
@pytest.mark.parametrize(("n_shocks", "n_sets", "n"), [(1, 1, 32), (3, 5, 96), (2, 0, 64)])
def test_normals(n_shocks, n_sets, n, additive, rng):
    points, shifts = inputs.bits(rng, n_shocks, n), inputs.bits(rng, n_sets, n_shocks)
    expected = twins.normals(points, shifts, additive)
    assert_allclose(normals(points, shifts, additive, 1), expected, rtol=2e-6, atol=2e-7)


def test_normals_reach_both_tails_symmetrically():
    low = np.geomspace(1, 2**31, 1024).astype(np.uint32) - np.uint32(1)
    points, shifts = np.array([low, ~low]), np.zeros((1, 2), np.uint32)
    found = normals(points, shifts, False, 1)
    assert_allclose(found, twins.normals(points, shifts, False), rtol=2e-6, atol=2e-7)
    assert (found[0] == -found[1]).all()


def check_means(options, arguments, value_of):
    names = "hinge", "payoff", "limits", "parents", "mean", "loadings", "widths", "edges"
    draws = twins.normals(arguments["points"], arguments["shifts"], arguments["additive"])
    shared = {name: arguments[name] for name in names}
    expected = twins.lognormal_means(options, value_of, draws=draws, **shared)
    assert_allclose(lognormal_means(**arguments, n_threads=1), expected, rtol=1e-5, atol=2e-6)


@pytest.mark.parametrize("name", FEATURE_MAPS)
def test_means_for_every_feature_map(name, rng):
    check_means(FEATURE_MAPS[name], *inputs.step(rng, FEATURE_MAPS[name], [0, 1, 4]))


# Dense loadings are applied to four assets at a time.
@pytest.mark.parametrize("name", ["one-asset", "basket", "lowest", "product", "third"])
@pytest.mark.parametrize("n_shocks", [1, 4, 11])
def test_means_with_dense_loadings(name, n_shocks, rng):
    check_means(FEATURE_MAPS[name], *inputs.step(rng, FEATURE_MAPS[name], [0, 2, 3], 96, n_shocks))


@pytest.mark.parametrize(
    "change",
    [
        {"additive": True},
        {"payoff": (0.0, 0.0)},
        {"payoff": (-2.0, 1.5)},
        {"limits": (0.3, np.inf)},
        {"limits": (0.0, 0.1)},
        {"widths": np.ones(4, np.float32)},
        {"widths": np.array([0.9, 1, 1.5, 2], np.float32)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_means_under_each_option(change, rng):
    arguments, value_of = inputs.step(rng, FEATURE_MAPS["lowest"], [0, 3, 8])
    check_means(FEATURE_MAPS["lowest"], arguments | change, value_of)


@pytest.mark.parametrize("edges", [[0], [0, 0], [0, 0, 2, 2, 3, 3], [0, 70]], ids=str)
def test_sets_may_have_any_number_of_parents(edges, rng):
    check_means(FEATURE_MAPS["spread"], *inputs.step(rng, FEATURE_MAPS["spread"], edges))


@pytest.mark.parametrize("width", [1.0, 1.3])
def test_the_mean_of_a_put_is_blacks_formula(width):
    n, vol, spots = 4096, 0.25, np.array([0.8, 1.0, 1.2])
    means, masses = lognormal_means(
        FeatureMap("rank", [1.0]),
        Terms(np.zeros(2), np.zeros(1), 1),
        None,
        (-1, 1),
        (0, np.inf),
        spots[:, None],
        np.array([-(vol**2) / 2], np.float32),
        np.array([[vol]], np.float32),
        np.array([width], np.float32),
        (np.arange(n)[None] * (2**32 // n)).astype(np.uint32),
        np.array([[2**31 // n]], np.uint32),
        True,
        np.array([0, 3], np.intp),
        1,
    )
    d = np.log(spots) / vol + vol / 2
    assert_allclose(means, ndtr(vol - d) - spots * ndtr(-d), atol=1e-5)
    assert_allclose(masses, 1, atol=1e-5)
