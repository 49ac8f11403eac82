"""Normal quantiles and means over descendants against their twins."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import descendant_inputs as cases
import descendant_twins
import kernel_inputs as inputs
import twins
from descendant_inputs import check_means
from ilcore.clusters import normals
from kernel_inputs import FEATURE_MAPS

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


@pytest.mark.parametrize("name", FEATURE_MAPS)
def test_means_for_every_feature_map(name, rng):
    check_means(cases.case(rng, FEATURE_MAPS[name], edges=[0, 1, 4]))


# Dense loadings are applied to four assets at a time.
@pytest.mark.parametrize("name", ["one-asset", "basket", "lowest", "product", "third"])
@pytest.mark.parametrize("n_shocks", [1, 4, 11])
def test_means_with_dense_loadings(name, n_shocks, rng):
    move = cases.driven_by(rng, len(FEATURE_MAPS[name]["units"]), n_shocks)
    check_means(cases.case(rng, FEATURE_MAPS[name], move, [0, 2, 3], 96))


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
    check_means(cases.case(rng, FEATURE_MAPS["lowest"], edges=[0, 3, 8]) | change)


@pytest.mark.parametrize("edges", [[0], [0, 0], [0, 0, 2, 2, 3, 3], [0, 70]], ids=str)
@cases.each_move
def test_sets_may_have_any_number_of_parents(edges, make_move, rng):
    check_means(cases.case(rng, FEATURE_MAPS["spread"], make_move(rng, 2), edges))


@cases.each_move
@pytest.mark.parametrize("name", ["lowest", "spread-traits", "ratio"])
def test_factors_multiply_the_prices_after_the_move(name, make_move, rng):
    d = len(FEATURE_MAPS[name]["units"])
    case = cases.case(rng, FEATURE_MAPS[name], make_move(rng, d))
    check_means(case | {"factors": rng.uniform(0.6, 1.5, d)})


@cases.each_move
def test_parents_may_have_any_strides(make_move, rng):
    case = cases.case(rng, FEATURE_MAPS["basket"], make_move(rng, 3))
    check_means(case | {"parents": np.asfortranarray(case["parents"])[::-1]})


@cases.each_move
@pytest.mark.parametrize("extreme", [np.nan, np.inf, -np.inf, 1e300, 1e-300, 0.0, -1.0])
@pytest.mark.parametrize("column", [0, -1])
def test_an_extreme_parent_harms_no_other(make_move, extreme, column, rng):
    # With 5 assets the band's indices reach past the last one.
    options = cases.rank_map(rng, 5, 1, -1)
    case = cases.case(rng, options, make_move(rng, 5), [0, 4], band=cases.band(rng, 5, 1))
    expected, masses = cases.kernel_means(case)
    case["parents"][0, column] = case["parents"][2] = extreme
    found = cases.kernel_means(case)
    assert (found[0][1::2] == expected[1::2]).all()
    assert (found[1] == masses).all()
    if np.isnan(extreme):
        assert np.isnan(found[0][::2]).all()


@cases.each_move
def test_a_value_and_a_move_own_their_tables(make_move, rng):
    options = cases.rank_map(rng, 3, 0, 1)
    case = cases.case(rng, options, make_move(rng, 3), band=cases.band(rng, 3, 1))
    expected, arguments = descendant_twins.means(case), cases.arguments(case)
    for table in [*case["move"].values(), *case["band"].values(), case["params"], case["center"]]:
        if isinstance(table, np.ndarray):
            table[...] = 0
    del case
    gc.collect()
    cases.assert_close(cases.means(**arguments, n_threads=1), expected)


@pytest.mark.parametrize("width", [1.0, 1.3])
def test_the_mean_of_a_put_is_blacks_formula(width, rng):
    n, vol, spots = 4096, 0.25, np.array([0.8, 1.0, 1.2])
    move = {"kind": "lognormal", "mean": [-(vol**2) / 2], "loadings": [[vol]], "variances": [0]}
    case = cases.case(rng, {"kind": "rank", "units": np.ones(1)}, move, [0, 3]) | {
        "payoff": (-1.0, 1.0),
        "limits": (0, 0),
        "parents": spots[:, None],
        "widths": [width],
        "points": (np.arange(n)[None] * (2**32 // n)).astype(np.uint32),
        "shifts": np.array([[2**31 // n]], np.uint32),
        "additive": True,
    }
    found, masses = cases.kernel_means(case)
    d = np.log(spots) / vol + vol / 2
    assert_allclose(found[:, 0], ndtr(vol - d) - spots * ndtr(-d), atol=1e-5)
    assert_allclose(masses, 1, atol=1e-5)
