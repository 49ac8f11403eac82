"""Small sets of descendants on a sphere: unbiased, and far less noisy than Sobol points."""

import numpy as np
import pytest
from scipy.special import ndtr

import ilattice as il
from ilattice.method.budget import Budget
from ilattice.method.choices import set_up
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.compile.modes.modes import LIVE
from ilattice.method.sampling import points
from ilattice.method.sampling.clusters import Cluster
from ilattice.method.sampling.spheres import sphere


def errors_on_a_quadratic(cluster, rng):
    d = len(cluster.widths)
    curvature = rng.normal(size=(d, d))
    z, weights = cluster.shocks(points.shifts(rng, 500, d), 1)
    values = np.einsum("asn,ab,bsn->sn", z, curvature, z) - curvature.trace()
    return (values * weights).mean(axis=1)


@pytest.mark.parametrize("d", [3, 5, 10, 20])
@pytest.mark.parametrize("n", [32, 128])
def test_a_sphere_has_nearly_exact_second_moments(d, n):
    plain = Cluster(points.sobol(d, n), np.ones(d))
    turned = plain._replace(sphere=sphere(d, n))
    ours, sobols = (errors_on_a_quadratic(c, np.random.default_rng(d)) for c in (turned, plain))
    assert ours.var() < sobols.var() / 20
    assert abs(ours.mean()) < 4 * ours.std() / np.sqrt(len(ours))


def descendants_of(payoff, model, barrier=None):
    setup = set_up(il.Option(payoff, il.European(1.0), barrier), model, il.Settings(), None)
    return setup.descendants.of(setup.problem, setup.problem.dynamics, Budget(2)), setup.problem


@pytest.mark.parametrize("is_fused", [True, False])
@pytest.mark.parametrize("size", [64, 256])
def test_means_over_a_sphere_give_black_scholes(is_fused, size):
    # The other assets are too far down ever to be the highest.
    model = il.BlackScholes([100, 1e-3, 1e-3, 1e-3], [0.6, 0.2, 0.3, 0.4], 0.0, correlation=0.3)
    descendants, problem = descendants_of(il.Call(100, on=il.Max()), model)
    descendants = descendants.sharing(1) if is_fused else descendants.in_double_precision()
    assert descendants.cluster(0.0, 1.0, size).sphere is not None
    parents, rng = problem.dynamics.today(8000), np.random.default_rng(0)
    means = descendants.means(parents, LIVE, 0.0, FittedDate(1.0, True), size, rng) * problem.scale
    error = means.std() / np.sqrt(means.size / descendants.n_sharing)
    assert abs(means.mean() - 100 * (2 * ndtr(0.3) - 1)) < 4 * error


@pytest.mark.parametrize(
    ("on", "step", "is_turned"),
    [
        (il.Min(), (0.5, 1.0), True),
        (il.Basket(), (0.0, 0.02), True),
        (il.Basket(), (0.98, 1.0), False),
        (il.Geometric(), (0.0, 0.02), False),
    ],
)
def test_a_shock_that_matters_most_is_not_turned(on, step, is_turned):
    model = il.BlackScholes([100] * 4, 0.3, 0.05, correlation=0.3)
    descendants, _ = descendants_of(il.Put(100, on=on), model)
    assert (descendants.cluster(*step, 64).sphere is not None) == is_turned


def test_nor_are_those_of_a_value_that_jumps():
    model = il.BlackScholes([100] * 4, 0.3, 0.05)
    barrier = il.Barrier("up-and-out", 150)
    knocked_out, _ = descendants_of(il.Call(100, on=il.Max()), model, barrier)
    digital, _ = descendants_of(il.CustomPayoff(lambda prices, time: prices[:, 0] > 100), model)
    assert knocked_out.cluster(0.5, 1.0, 64).sphere is None
    assert digital.cluster(0.5, 1.0, 64).sphere is None
