"""The three kernels on one thread, on every instruction set that the machine has."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from ilattice.method.sampling import points
from ilcore import quantiles, search, simd
from ilcore.clusters import Cluster
from ilcore.features import FeatureMap, Features
from ilcore.least_squares import Sample
from ilcore.legs import Leg
from ilcore.mixture import Fits, Terms, evaluate
from ilcore.plans import ENDED, Plan
from ilcore.refinement import refine
from ilcore.transitions import (
    LognormalTransition,
    SquareRootTransition,
    SteppedTransition,
    TabulatedTransition,
)
from measure import Stopwatch
from plan_twins import entry
from report import Target

N_FEATURES = 5
TABLE = "Kernels, on one thread"


@pytest.fixture(params=simd.available())
def instruction_set(request):
    before = simd.active()
    simd.select(request.param)
    with threadpool_limits(1, "blas"):
        yield request.param
    simd.select(before)


def _random_params(rng, n_terms):
    """A mixture of rank-1 terms in the kernels' flat layout."""
    return 0.5 * rng.normal(size=N_FEATURES + 1 + n_terms * (N_FEATURES + 2))


def _numpy_mixture(params, features, block):
    """NumPy at its best: single precision, in place, on blocks that stay in the cache."""
    params = params.astype(np.float32)
    terms = params[N_FEATURES + 1 :].reshape(-1, N_FEATURES + 2)
    rows, weights = terms[:, :-1] * np.float32(0.5**0.5), terms[:, -1].copy()
    values = params[:N_FEATURES] @ features + params[N_FEATURES]
    # A row of ones lets the product add the offsets.
    padded = np.ones((N_FEATURES + 1, block), np.float32)
    work = np.empty((len(terms), block), np.float32)
    for first in range(0, len(values), block):
        padded[:-1] = features[:, first : first + block]
        np.matmul(rows, padded, out=work)
        np.square(work, out=work)
        np.negative(work, out=work)
        np.exp(work, out=work)
        values[first : first + block] += weights @ work
    return values


def _add(report, kernel, instruction_set, watch, count, unit, **more):
    row = {"kernel": kernel, "set": instruction_set, "ms": 1e3 * watch.seconds}
    report.add(TABLE, row | {"millions a second": count / watch.seconds / 1e6, "of": unit} | more)


def test_mixture(meter, report, instruction_set):
    rng, n, n_terms = np.random.default_rng(0), meter.size(2**17, 2**13), 32
    params = _random_params(rng, n_terms)
    features = rng.normal(size=(N_FEATURES, n)).astype(np.float32)
    ours = Stopwatch(evaluate, Terms(params, np.zeros(N_FEATURES), 1), features, 1)
    rivals = [Stopwatch(_numpy_mixture, params, features, block) for block in (512, 2048, 8192)]
    meter.race(ours, *rivals, rounds=25)
    numpy = min(rivals, key=lambda watch: watch.seconds)
    np.testing.assert_allclose(ours.result, numpy.result, atol=2e-4)

    work, gain = "mixture, 32 terms on 5 features", numpy.seconds / ours.seconds
    _add(report, work, instruction_set, ours, n * n_terms, "terms", **{"times NumPy": gain})
    if instruction_set == "avx512":
        detail = f"{1e3 * ours.seconds:.3g} ms against {1e3 * numpy.seconds:.3g} ms"
        goal = "4 times NumPy in single precision"
        report.judge(Target(f"{work}, AVX-512", goal, gain, "times", at_least=4, detail=detail))


def _call_with_coupons(features, n_coupons):
    """A call at 1, after a coupon on each step whose highest price is above 1.2."""
    code, paid = [], []
    for part in range(n_coupons):
        code += [entry("level", part), entry("above", part, a=len(code), k1=-1.2)]
        paid.append(len(code) - 1)
    code += [entry("map level", n_coupons), entry("hinge", n_coupons, a=len(code), k1=-1.0)]
    return Plan(
        features,
        code,
        n_observations=n_coupons + 1,
        levels=[("rank", 1, 0, np.ones(3), np.zeros(3))] * bool(n_coupons),
        payments=[*paid, len(code) - 1],
        amounts=np.array([[0.01] * n_coupons + [pays] for pays in (0.0, 1.0)]),
        choices=[2],
        next_modes=[0, ENDED],
    )


def _time_descendants(meter, report, instruction_set, move, n_assets, label, n_coupons=0):
    rng, n, size, n_sharing = np.random.default_rng(1), meter.size(2048, 64), 128, 8
    rows = 0.5 * rng.normal(size=(16, 1, N_FEATURES + 1))
    fit = rows, 0.5 * rng.normal(size=(1, N_FEATURES + 17)), np.array([[0.0, 10.0]])
    prices = np.exp(0.2 * rng.normal(size=(n, n_assets)))
    variances = np.full((n, move.n_columns - n_assets), 0.04)
    # Too few assets to sort make up the features with their own prices.
    own = n_assets < N_FEATURES
    feature_map = FeatureMap("rank", n_assets, own=own, n_sorted=N_FEATURES - own * n_assets)
    features = Features(feature_map, np.ones(n_assets), np.zeros(n_assets))
    frame = np.tile([[1], [0], [0], [1]], move.n_columns)
    ends = range(move.n_stops - 1 - n_coupons, move.n_stops)
    watch = Stopwatch(
        Leg(move, _call_with_coupons(features, n_coupons), ends, frame).means,
        Fits(np.zeros(N_FEATURES), [fit]),
        Cluster(*points.sobol(move.n_dims, size // 2), np.ones(move.n_dims)),
        np.hstack([prices, variances]),
        np.ones((n, 1), np.uint8),
        points.shifts(rng, n // n_sharing, move.n_dims),
        np.arange(0, n + 1, n_sharing),
        1,
    )
    meter.race(watch, rounds=5)
    values, masses = watch.result
    np.testing.assert_allclose(masses, 1, rtol=1e-5)
    # Prices are martingales and the payoff is convex, so waiting is worth at least the payoff.
    assert np.all(values[:, 0] >= prices.max(axis=1) - 1.01)
    _add(report, f"descendants, 16 terms, {label}", instruction_set, watch, n * size, "descendants")


@pytest.mark.parametrize(
    ("n_assets", "is_dense"), [(5, False), (100, False), (100, True)], ids=["5", "100", "100-dense"]
)
def test_descendants(meter, report, instruction_set, n_assets, is_dense):
    loadings = np.full((1, n_assets), 0.1)
    if is_dense:
        loadings = 0.1 * np.linalg.cholesky(0.7 * np.eye(n_assets) + 0.3)
    move = LognormalTransition(np.full(n_assets, -0.005), loadings, np.full(n_assets, 0.01))
    label = f"{n_assets} {'correlated ' * is_dense}assets"
    _time_descendants(meter, report, instruction_set, move, n_assets, label)


def _one_step_of_three_assets():
    """The lengths, loadings and carry."""
    return [0.125], np.linalg.cholesky(0.7 * np.eye(3) + 0.3), np.zeros((1, 3))


def test_square_root_descendants(meter, report, instruction_set):
    # About an eighth of a year of Heston's model, with kappa 2, theta 0.04, xi 0.3 and rho -0.5.
    row = [0.0088, 0.78, 0.0005, 0.086, 0.0, 0.047, 0.047, 0.3, -0.56, -0.5]
    move = SquareRootTransition(*_one_step_of_three_assets(), np.tile(row, (1, 3, 1)))
    _time_descendants(meter, report, instruction_set, move, 3, "3 assets, square-root step")


def test_tabulated_descendants(meter, report, instruction_set):
    lengths, loadings, _ = _one_step_of_three_assets()
    vols = np.tile(np.linspace(0.3, 0.1, 79), (3, 1))
    deviations = np.sqrt(lengths) * vols[..., None]
    returns = np.expm1(deviations * np.linspace(-7, 7, 41) - deviations**2 / 2).astype(np.float32)
    origins, scales = np.ones((2, 3)), np.full((2, 3), 0.5)
    move = TabulatedTransition(lengths, loadings, [returns], 7.0, origins, scales, vols)
    _time_descendants(meter, report, instruction_set, move, 3, "3 assets, tabulated step")


def test_quantiles(meter, report, instruction_set):
    # A year in which the vol is 0.3 under today's price, and 0.2 over it.
    starts, n_shocks, n_steps = np.linspace(-1, 1, meter.size(1024, 32))[None], 113, 12
    lines = np.array([[[[0, 0.3**-2], [0, 0.2**-2]]]])
    frames, carry, paces = np.array([[[0.0, 0.5]]]), np.zeros((1, 1)), np.ones((1, 1))
    pieces = lines, frames, np.ones(1), carry, paces, np.array([n_steps], np.intp)
    watch = Stopwatch(quantiles.log_returns, starts, n_shocks, 7.0, *pieces)
    meter.race(watch, rounds=5)
    weights = np.exp(-(np.linspace(-7, 7, n_shocks) ** 2) / 2)
    # Prices are martingales.
    np.testing.assert_allclose(np.exp(watch.result) @ weights / weights.sum(), 1, atol=2e-3)
    work = f"quantiles, {n_shocks} shocks in {n_steps} steps"
    _add(report, work, instruction_set, watch, watch.result.size, "quantiles")


def test_observed_descendants(meter, report, instruction_set):
    loadings = np.linalg.cholesky(0.7 * np.eye(3) + 0.3)
    move = SteppedTransition(
        np.full(16, 1 / 128), loadings, np.zeros((16, 3)), np.full((16, 3), 0.2)
    )
    _time_descendants(meter, report, instruction_set, move, 3, "3 assets, 16 observed steps", 15)


@pytest.fixture
def problem(meter):
    """A sample of a smooth function, its size, 12 terms fitted to it, and 48 candidates."""
    rng, n = np.random.default_rng(2), meter.size(4096, 512)
    features = rng.normal(size=(N_FEATURES, n))
    sample = Sample(features, np.logaddexp.reduce(features), np.ones(n), 1)
    first, second = 0.5 * rng.normal(size=(2, 48, 1, N_FEATURES + 1))
    return sample, n, search.extend(sample, np.zeros(N_FEATURES + 1), 1, first, 12), second


def test_greedy_search(meter, report, instruction_set, problem):
    sample, n, params, candidates = problem
    watch = Stopwatch(search.extend, sample, params, 1, candidates, 4)
    meter.race(watch, rounds=25)
    assert sample.error(watch.result, 1) < sample.error(params, 1)
    _add(report, "search, 4 terms from 48 candidates", instruction_set, watch, n, "points")


def test_refinement(meter, report, instruction_set, problem):
    sample, n, params, _ = problem
    watch = Stopwatch(refine, sample, params, 1, 256, 1e-2, 20)
    meter.race(watch, rounds=25)
    assert watch.result[1] < sample.error(params, 1)
    _add(report, "search, 20 steps of refinement of 12 terms", instruction_set, watch, n, "points")
