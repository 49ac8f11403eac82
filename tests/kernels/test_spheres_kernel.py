"""Turned sets of shocks: against their twin, against the normal law, and inside `means`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import descendant_inputs as cases
import kernel_inputs as inputs
import sphere_twins
from ilcore.clusters import Cluster, Sphere
from kernel_inputs import FEATURE_MAPS

pytestmark = pytest.mark.usefixtures("instruction_set")


def half_of(sphere, d, n, shifts):
    """Each set's shocks and weights, less their mirror images."""
    every = np.zeros((len(shifts), d), np.uint32)
    every[:, :3] = shifts[:, :3]
    shocks, weights = Cluster(np.zeros((d, n), np.uint32), False, np.ones(d), sphere).shocks(every)
    assert (shocks[..., n:] == -shocks[..., :n]).all()
    return shocks[..., :n], weights[:, :n]


def test_the_twin_has_the_published_stream():
    # From Vigna's splitmix64.c with the seed 1234567, as tabulated by Rosetta Code.
    assert list(sphere_twins.split_mix(1234567, 2)) == [6457827717110365317, 3203168211198807973]


# The turn's normals are made 32 at a time: 7 dimensions need 28, and 8 need 36.
@pytest.mark.parametrize(("d", "n"), [(3, 32), (7, 64), (8, 32), (40, 128)])
def test_shocks(d, n, rng):
    sphere, shifts = cases.sphere(rng, d, n), inputs.bits(rng, 5, 3)
    shifts[:2, 0] = 0, 2**32 - 1
    shocks, weights = half_of(Sphere(**sphere), *sphere["directions"].shape, shifts)
    for g, own in enumerate(shifts):
        expected_shocks, expected_weights = sphere_twins.shocks(**sphere, shifts=own)
        assert_allclose(shocks[:, g], expected_shocks, atol=2e-5)
        assert_allclose(weights[g], expected_weights, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("d", [3, 4, 11])
def test_weighted_means_are_unbiased_even_if_all_directions_are_one(d, rng):
    directions = np.tile(np.eye(d)[:, 1:2], 32)
    z, weights = half_of(
        Sphere(directions, np.sqrt(d + 1)), *directions.shape, inputs.bits(rng, 40_000, 3)
    )
    z = z.astype(float)
    known = [
        (np.ones(z.shape[1:]), 1),
        (z[0], 0),
        (z[1] ** 2, 1),
        (z[0] * z[-1], 0),
        (z[-1] ** 4, 3),
        (np.exp(z[1]), np.exp(0.5)),
        (z[0] - z[2] > 2, ndtr(-np.sqrt(2))),
    ]
    for values, expected in known:
        means = (values * weights).mean(axis=1)
        assert abs(means.mean() - expected) < 4 * means.std() / np.sqrt(len(means)) + 1e-6


@pytest.mark.parametrize("fraction", [2**31 - 1, 2**31])
def test_a_first_mirror_that_rounds_to_nothing_still_turns(fraction, rng):
    seed = sphere_twins.seed_that_starts_with(12345 << 32 | fraction)
    assert next(sphere_twins.split_mix(seed, 1)) % 2**32 == fraction
    sphere, shifts = cases.sphere(rng, 4, 32), np.array([[9, seed >> 32, seed % 2**32]], np.uint32)
    shocks, _ = half_of(Sphere(**sphere), *sphere["directions"].shape, shifts)
    assert_allclose(shocks[:, 0], sphere_twins.shocks(**sphere, shifts=shifts[0])[0], atol=2e-5)


@cases.each_move
@pytest.mark.parametrize("n_pairs", [32, 128])
def test_means_over_a_sphere(make_move, n_pairs, rng):
    case = cases.case(rng, FEATURE_MAPS["lowest"], make_move(rng, 4), [0, 3, 4], n_pairs)
    cases.check_means(case | {"sphere": cases.sphere(rng, 3, n_pairs)})


@pytest.mark.parametrize(
    ("directions", "mean_radius", "message"),
    [
        (np.ones(32), 2, "3 rows"),
        (np.full((2, 32), 0.5**0.5), 2, "3 rows"),
        *[(np.full((4, n), 0.5), 2, "columns") for n in (0, 16, 96)],
        *[(np.full((4, 32), x), 2, "length 1") for x in (0, 0.6, np.nan)],
        *[(np.full((4, 32), 0.5), x, "mean_radius") for x in (0, np.inf, np.nan)],
    ],
)
def test_a_sphere_that_makes_no_sense(directions, mean_radius, message):
    with pytest.raises(ValueError, match=message):
        Sphere(directions, mean_radius)


def test_too_few_shifts(rng):
    with pytest.raises(ValueError, match="must have 3 columns"):
        Cluster(inputs.bits(rng, 3, 32), False, np.ones(3)).shocks(inputs.bits(rng, 1, 2))


@pytest.mark.parametrize(("d", "n"), [(5, 32), (4, 64)])
def test_a_sphere_that_does_not_fit_the_points(d, n, rng):
    case = cases.case(rng, FEATURE_MAPS["lowest"]) | {"sphere": cases.sphere(rng, d, n)}
    with pytest.raises(ValueError, match="32 points in up to 4 shocks"):
        cases.kernel_means(case)
