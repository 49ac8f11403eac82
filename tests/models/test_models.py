"""Each model's step, against formulas and against QuantLib."""

import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.special import ndtr, ndtri
from scipy.stats import ncx2, poisson, qmc

from ilattice.models import (
    Bachelier,
    BlackScholes,
    Curve,
    Dividend,
    Heston,
    LocalVol,
    Merton,
    Model,
    factorize,
    nearest_correlation,
)


def start_state(model, n):
    return np.asfortranarray(np.tile(model.initial_state(), (n, 1)))


def simulate(model, maturity, n_steps, n=2**16):
    points = qmc.Sobol(model.n_shocks * n_steps, bits=52, seed=0).random(n)
    state, dt = start_state(model, n), maturity / n_steps
    for i, shocks in enumerate(np.hsplit(np.asfortranarray(ndtri(points)), n_steps)):
        state = model.step(state, i * dt, (i + 1) * dt, shocks)
    return state


def simulated_put(model, strike, maturity, n_steps, **sizes):
    prices = simulate(model, maturity, n_steps, **sizes)[:, 0]
    return model.discount(maturity) * np.maximum(strike - prices, 0).mean()


def black_put(forward, strike, variance):
    d1 = (np.log(forward / strike) + variance / 2) / np.sqrt(variance)
    return strike * ndtr(np.sqrt(variance) - d1) - forward * ndtr(-d1)


def cev(prices, time):
    return 3 / np.sqrt(prices)


RATE = Curve([0.3, 1], [0.02, 0.07])  # its integral to 1 is 0.055
MARKET = {"spot": [100, 80], "rate": RATE, "dividend_yield": [0, 0.03], "correlation": -0.4}
HESTON = {
    "variance": [0.04, 0.09],
    "mean_reversion": 2,
    "long_variance": 0.06,
    "vol_of_variance": [0.3, 0.9],
    "spot_variance_correlation": [-0.7, 0.3],
}
MODELS = {
    "black-scholes": (BlackScholes(vol=[0.2, 0.3], **MARKET), [100, 80 * math.exp(-0.03)]),
    "bachelier": (Bachelier([-5, 80], [3, 20], RATE, -0.4), np.exp(-0.055) * np.array([-5, 80])),
    "heston": (Heston(**HESTON, **MARKET), [100, 80 * math.exp(-0.03)]),
    "local-vol": (LocalVol(vol=cev, **MARKET), [100, 80 * math.exp(-0.03)]),
    "merton": (Merton(100, 0.2, 0.05, 1, -0.1, 0.2), [100]),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_keeps_the_protocol(name):
    model = MODELS[name][0]
    state = start_state(model, 50)
    shocks = np.random.default_rng(0).normal(size=(model.n_shocks, 50)).T
    state.flags.writeable = shocks.flags.writeable = False
    moved = model.step(state, 0.1, 0.2, shocks)
    assert isinstance(model, Model)
    assert (moved.shape, moved.dtype, moved.flags.f_contiguous) == (state.shape, np.float64, True)
    assert model.prices(moved).shape == (50, model.n_assets)
    assert model.step(state.copy("C"), 0.1, 0.2, shocks.copy("C")) == pytest.approx(moved)
    assert np.array_equal(model.step(moved, 0.2, 0.2, shocks), moved)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_keeps_the_forward(name):
    model, expected = MODELS[name]
    prices = model.prices(simulate(model, 1, 2))
    assert model.discount(1) * prices.mean(axis=0) == pytest.approx(expected, rel=1e-3)


def test_black_scholes_put():
    expected = math.exp(-0.055) * black_put(100 * math.exp(0.055), 105, 0.04)
    price = simulated_put(MODELS["black-scholes"][0], 105, 1, 1)
    assert price == pytest.approx(expected, rel=1e-4)


def test_a_dividend_is_paid_as_the_step_after_it_begins():
    dividends = [Dividend(0, 0.5, 3), (0, 0.5, 1), (1, 0.5, 50), (1, 0.25, 0), (0, 2, 1)]
    model = BlackScholes([100, 20], 0, 0, cash_dividends=dividends)
    shocks = np.ones((1, 2))
    before = model.step(start_state(model, 1), 0, 0.5, shocks)
    assert model.event_times == (0.5, 2)
    assert model.cash_drop(0.5).tolist() == [4, 50]
    assert before.tolist() == [[100, 20]]
    assert model.step(before, 0.5, 1, shocks).tolist() == [[96, 0]]
    with pytest.raises(ValueError, match=r"passes the dividend at 0\.5"):
        model.step(before, 0.4, 0.6, shocks)


@pytest.mark.parametrize("sign", [1, -1])
def test_perfect_correlation(sign):
    model = BlackScholes(1, [0.2, 0.4], 0, correlation=sign)
    normals = (np.log(simulate(model, 1, 1, n=64)) + np.array([0.02, 0.08])) / [0.2, 0.4]
    assert normals[:, 1] == pytest.approx(sign * normals[:, 0], abs=1e-12)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_factorize_handles_any_rank_and_scale(rank):
    scale = np.array([1, 1e-9, 0, 5, 0.2, 1])[:, None]
    root = scale * np.random.default_rng(rank).normal(size=(6, rank))
    factor = factorize(root @ root.T)
    np.testing.assert_allclose(factor @ factor.T, root @ root.T, rtol=1e-10)


@pytest.mark.parametrize("d", [5, 200])
def test_a_matrix_rounded_in_the_eighth_digit_is_accepted(d):
    angles = np.random.default_rng(2).uniform(0, 6, d)
    matrix = np.cos(angles - angles[:, None]).round(7)
    matrix[0, 1] += 1e-8
    assert np.linalg.eigvalsh(matrix, "U")[0] < -1e-9
    model = BlackScholes(1, 1, 0, correlation=matrix)
    factor = factorize(model.log_step(0, 1)[1])
    assert np.abs(factor @ factor.T - matrix).max() < 1e-6


def test_nearest_correlation_agrees_with_quantlib():
    upper = np.triu(np.random.default_rng(0).uniform(-1, 1, (6, 6)), 1)
    matrix = upper + upper.T + np.eye(6)
    root = ql.pseudoSqrt(ql.Matrix(matrix.tolist()), ql.SalvagingAlgorithm.Higham)
    root = np.array([list(root[i]) for i in range(6)])
    nearest = nearest_correlation(matrix)
    assert np.abs(nearest - matrix).max() > 0.1
    assert nearest == pytest.approx(root @ root.T, abs=1e-4)
    assert BlackScholes(1, 1, 0, correlation=nearest).n_assets == 6


def test_nearest_correlation_keeps_a_valid_matrix_and_its_labels():
    frame = pd.DataFrame([[1, 0.3], [0.3, 1]], ["b", "a"], ["b", "a"])
    pd.testing.assert_frame_equal(nearest_correlation(frame), frame)


FULL = np.array([[1, 0.8, -0.2], [0.8, 1, 0.3], [-0.2, 0.3, 1]])
BELOW = np.tri(3, dtype=bool)


@pytest.mark.parametrize(
    "matrix",
    [
        np.tril(FULL),
        np.triu(FULL).tolist(),
        np.tril(FULL, -1),
        np.tril(FULL)[np.ix_([1, 0, 2], [1, 0, 2])],
        np.where(BELOW, FULL, np.nan),
        np.ma.masked_array(FULL, BELOW),
        [[1, ""], [0.05, 1]],
        [[1, 0.8], [None, 1]],
        [[1, 0, -0.2], [0.8, 1, 0.3], [-0.2, 0.3, 1]],
        pd.DataFrame(np.tril(FULL), list("abc"), list("abc")),
        pd.DataFrame(FULL).where(BELOW),
        pd.DataFrame(FULL).astype("Float64").where(BELOW),
    ],
    ids=range(12),
)
def test_one_triangle_is_refused_rather_than_halved(matrix):
    with pytest.raises(ValueError, match=r"matrix has .*only one triangle.*across the diagonal"):
        nearest_correlation(matrix)
    with pytest.raises(ValueError, match=r"correlation has .*only one triangle") as caught:
        BlackScholes(1, 1, 0, correlation=matrix)
    assert "nearest_correlation" not in str(caught.value)


@pytest.mark.parametrize("matrix", [np.triu(FULL), pd.DataFrame(FULL).where(BELOW)])
def test_the_remedy_for_one_triangle_gives_the_whole_matrix(matrix):
    with pytest.raises(ValueError, match="only one triangle") as caught:
        nearest_correlation(matrix)
    remedy = str(caught.value).partition(", as ")[2].partition(" does")[0]
    assert nearest_correlation(eval(remedy, {"np": np, "m": matrix})) == pytest.approx(FULL)


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 0.52], [0.5, 1]],
        [[1, 0.004], [0, 1]],
        [[1, 0, 0.5], [0.04, 1, 0.3], [0.48, 0.3, 1]],
        [[1, 0], [0, 1]],
    ],
)
def test_a_slightly_asymmetric_estimate_is_averaged(matrix):
    assert nearest_correlation(matrix) == pytest.approx((matrix + np.transpose(matrix)) / 2)


def heston_put(strike, days, rate, *parameters):
    """From the characteristic function, on a spot of 100."""
    today = ql.Settings.instance().evaluationDate
    rates, yields = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual360())) for x in (rate, 0.0)
    )
    process = ql.HestonProcess(rates, yields, ql.QuoteHandle(ql.SimpleQuote(100)), *parameters)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    return option.NPV()


@pytest.mark.parametrize(
    ("parameters", "rtol"),
    [
        ((0.0625, 5, 0.16, 0.9, 0.1), 2e-3),
        ((0.09, 2, 0.04, 0.3, 0.6), 2e-3),
        ((0.04, 1.5, 0.04, 0.5, -0.7), 5e-3),
        ((0.04, 0.5, 0.04, 1.0, -0.9), 2e-2),  # far from Feller's condition
    ],
)
def test_heston_put(parameters, rtol):
    price = simulated_put(Heston(100, *parameters, rate=0.05), 100, 0.5, 8)
    assert price == pytest.approx(heston_put(100, 180, 0.05, *parameters), rel=rtol)


@pytest.mark.parametrize("variance", [0.0, 0.002, 0.04, 0.3])
def test_heston_step_matches_the_moments_of_the_variance(variance):
    kappa, theta, xi, dt = 1.5, 0.04, 0.8, 0.125
    scale = xi**2 * -math.expm1(-kappa * dt) / (4 * kappa)
    law = ncx2(4 * kappa * theta / xi**2, variance * math.exp(-kappa * dt) / scale, scale=scale)
    state = simulate(Heston(100, variance, kappa, theta, xi, -0.7, 0), dt, 1)
    assert state[:, 0].mean() == pytest.approx(100, rel=3e-5)
    assert state[:, 1].mean() == pytest.approx(law.mean(), rel=2e-3)
    assert state[:, 1].var() == pytest.approx(law.var(), rel=1e-2)


@pytest.mark.parametrize("kappa", [0, 3])
def test_heston_without_vol_of_variance_is_black_scholes(kappa):
    model = Heston([1, 1], 0.09, kappa, 0.04, 0, [-0.7, 0.4], 0, correlation=0.6)
    total = 0.04 * 0.125 + 0.05 * (-math.expm1(-kappa * 0.125) / kappa if kappa else 0.125)
    returns = np.log(model.step(start_state(model, 5), 0, 0.125, np.eye(5, 4, -1))[:, :2])
    loadings = returns[1:] - returns[0]
    assert returns[0] == pytest.approx([-total / 2] * 2, rel=1e-5)
    assert loadings.T @ loadings / total == pytest.approx(np.array([[1, 0.6], [0.6, 1]]), abs=1e-4)


def test_heston_correlations_over_a_short_step():
    c, a, b = -0.4, -0.7, 0.3
    expected = [
        [1, c, a, c * b],
        [c, 1, c * a, b],
        [a, c * a, 1, a * b * c],
        [c * b, b, a * b * c, 1],
    ]
    state = simulate(MODELS["heston"][0], 1e-3, 1, n=2**13)
    assert np.corrcoef(state.T) == pytest.approx(np.array(expected), abs=3e-3)


@pytest.mark.parametrize("rho", [-1, 0, 1])
@pytest.mark.parametrize("xi", [0, 1e-30, 1e-6, 5])
@pytest.mark.parametrize(("variance", "kappa", "theta"), [(0, 0, 0), (0, 50, 0.04), (4, 0, 0)])
def test_heston_corners_stay_finite(variance, kappa, theta, xi, rho):
    model = Heston(100, variance, kappa, theta, xi, rho, 0)
    state = simulate(model, 4 * model.max_step, 4, n=2**10)
    assert np.isfinite(state).all()
    assert state.min() >= 0
    assert np.median(state[:, 0]) == pytest.approx(100, rel=0.7 if variance + theta else 1e-7)


def test_local_vol_converges_at_second_order():
    # Under dS = r S dt + 3 sqrt(S) dW, the variance of S is 9 S e^(rt) (e^(rt) - 1) / r. Products
    # of Gauss-Hermite rules give the scheme's own variance with no sampling noise.
    model = LocalVol(100, cev, 0.05)
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(12)
    errors = []
    for n_steps in (1, 2, 4):
        state, weights = start_state(model, 1), np.ones(1)
        for _ in range(n_steps):
            shocks = np.tile(nodes, len(state))[:, None]
            state = model.step(state.repeat(12, axis=0), 0, 0.5 / n_steps, shocks)
            weights = np.kron(weights, node_weights / node_weights.sum())
        variance = weights @ (state[:, 0] - 100 * math.exp(0.025)) ** 2
        errors.append(variance / (900 * math.exp(0.025) * math.expm1(0.025) / 0.05) - 1)
    assert abs(errors[2]) < 2e-4
    assert abs(errors[0]) > 3 * abs(errors[1]) > 9 * abs(errors[2])


@pytest.mark.parametrize(
    ("alpha", "beta", "n_steps", "rtol"), [(3, 0.5, 8, 2e-3), (70, 0, 64, 2e-2)]
)
def test_local_vol_cev_put(alpha, beta, n_steps, rtol):
    # In the second case 15% of the paths are absorbed at zero, where the vol is infinite.
    # The scheme is then only of first order.
    today = ql.Settings.instance().evaluationDate
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual360()))
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 90)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 360))
    option.setPricingEngine(ql.AnalyticCEVEngine(100, alpha, beta, rates))
    model = LocalVol(100, lambda prices, time: alpha * prices ** (beta - 1), 0)
    price = simulated_put(model, 90, 1, n_steps, n=2**15)
    assert price == pytest.approx(option.NPV(), rel=rtol)


@pytest.mark.parametrize(
    "vol",
    [
        lambda prices, time: np.array([2 * time, 0]),
        [lambda prices, time: np.full(len(prices), 2 * time), lambda prices, time: 0],
    ],
)
def test_local_vol_that_ignores_prices_is_black_scholes_at_mid_step(vol):
    flat = simulate(BlackScholes(vol=[0.1, 0], **MARKET), 0.1, 1, n=64)
    assert simulate(LocalVol(vol=vol, **MARKET), 0.1, 1, n=64) == pytest.approx(flat, rel=1e-13)


@pytest.mark.parametrize("jumps", [(0, -0.9, 0.45), (0.1, -0.9, 0.45), (60, -0.01, 0.03)])
def test_merton_put_against_the_series(jumps):
    intensity, mean, sd = jumps
    n, growth = np.arange(150), mean + sd**2 / 2
    forwards = 100 * np.exp((0.05 - intensity * math.expm1(growth)) * 0.5 + n * growth)
    puts = black_put(forwards, 100, 0.15**2 * 0.5 + n * sd**2)
    expected = math.exp(-0.025) * poisson.pmf(n, intensity * 0.5) @ puts
    price = simulated_put(Merton(100, 0.15, 0.05, *jumps), 100, 0.5, 1)
    assert price == pytest.approx(expected, rel=1e-3)


def test_hestons_steps_keep_the_covariance_of_two_assets():
    """With independent variances it is the correlation times the integral of (E sqrt(v))^2."""
    kappa, theta, xi, rho = 1.5, 0.05, 0.7, 0.8
    model = Heston([1, 1], theta, kappa, theta, xi, 0, 0, correlation=rho)

    def mean_root(time):
        unit = xi**2 * -np.expm1(-kappa * time) / (4 * kappa)
        law = ncx2(4 * kappa * theta / xi**2, theta * np.exp(-kappa * time) / unit, 0, unit)
        return np.sqrt(law.ppf((np.arange(2000) + 0.5) / 2000)).mean()

    expected = rho * np.mean([mean_root(time) ** 2 for time in (np.arange(20) + 0.5) / 20])
    rng = np.random.default_rng(0)
    states = np.tile(model.initial_state(), (400_000, 1))
    for k in range(8):
        states = model.step(states, k / 8, (k + 1) / 8, rng.standard_normal(states.shape))
    # Steps with the plain correlation come out 17% too high.
    assert np.cov(np.log(states[:, :2].T))[0, 1] == pytest.approx(expected, rel=0.03)
