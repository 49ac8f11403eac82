"""Small sets of descendants on a sphere: unbiased, and far less noisy than Sobol points."""

import numpy as np
import pytest
from scipy.special import ndtr

import ilattice as il
from ilattice.method.budget import Budget
from ilattice.method.choices import set_up
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.spheres import sphere
from ilcore.clusters import Cluster


def errors_on_a_quadratic(cluster, d, rng):
    curvature = rng.normal(size=(d, d))
    z, weights = cluster.shocks(points.shifts(rng, 500, d))
    values = np.einsum("asn,ab,bsn->sn", z, curvature, z) - curvature.trace()
    return (values * weights).mean(axis=1)


@pytest.mark.parametrize("d", [3, 5, 10, 20])
@pytest.mark.parametrize("n", [32, 128])
def test_a_sphere_has_nearly_exact_second_moments(d, n):
    plain = points.sobol(d, n).fractions, False, np.ones(d)
    both = Cluster(*plain, sphere(d, n)), Cluster(*plain)
    ours, sobols = (errors_on_a_quadratic(each, d, np.random.default_rng(d)) for each in both)
    assert ours.var() < sobols.var() / 20
    assert abs(ours.mean()) < 4 * ours.std() / np.sqrt(len(ours))


def descendants_of(payoff, model, barrier=None):
    setup = set_up(il.Option(payoff, il.European(1.0), barrier), model, il.Settings(), None)
    return Descendants.of(setup.problem, setup.problem.dynamics, Budget(2)), setup.problem


def is_turned(descendants, start, end, size=64):
    cluster = descendants.clusters.for_move(descendants.dynamics, start, end, size)
    return cluster is descendants.clusters(descendants.dynamics.n_shocks, size, "sphere")


@pytest.mark.parametrize("size", [64, 256])
def test_means_over_a_sphere_give_black_scholes(size):
    # The other assets are too far down ever to be the highest.
    model = il.BlackScholes([100, 1e-3, 1e-3, 1e-3], [0.6, 0.2, 0.3, 0.4], 0.0, correlation=0.3)
    descendants, problem = descendants_of(il.Call(100, on=il.Max()), model)
    assert is_turned(descendants, 0.0, 1.0, size)
    descendants, last = descendants.sharing(1), FittedDate(1.0, True)
    hop, rng = descendants.hop(problem.course([last]), 0), np.random.default_rng(0)
    means = descendants.means(hop, problem.start(8000), [0], last, size, rng) * problem.scale
    error = means.std() / np.sqrt(means.size / descendants.n_sharing)
    assert abs(means.mean() - 100 * (2 * ndtr(0.3) - 1)) < 4 * error


@pytest.mark.parametrize(
    ("on", "step", "expected"),
    [
        (il.Min(), (0.5, 1.0), True),
        (il.Basket(), (0.0, 0.02), True),
        (il.Basket(), (0.98, 1.0), False),
        (il.Geometric(), (0.0, 0.02), False),
    ],
)
def test_a_shock_that_matters_most_is_not_turned(on, step, expected):
    model = il.BlackScholes([100] * 4, 0.3, 0.05, correlation=0.3)
    descendants, _ = descendants_of(il.Put(100, on=on), model)
    assert is_turned(descendants, *step) == expected


def test_nor_are_those_of_a_value_that_jumps():
    model = il.BlackScholes([100] * 4, 0.3, 0.05)
    barrier = il.Barrier("up-and-out", 150)
    knocked_out, _ = descendants_of(il.Call(100, on=il.Max()), model, barrier)
    digital, _ = descendants_of(il.CustomPayoff(lambda prices, time: prices[:, 0] > 100), model)
    assert not is_turned(knocked_out, 0.5, 1.0)
    assert not is_turned(digital, 0.5, 1.0)
