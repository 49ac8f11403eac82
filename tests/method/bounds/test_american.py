"""Extrapolation to continuous exercise, and exercise today."""

import math

import numpy as np
import pytest

import cases
import formulas
import honesty_study
import ilattice as il
import quantlib_reference
import ridge_tree
import ridge_tree_of_three
from ilattice.method.bounds.extrapolation import ContinuousExercise


def extrapolated(prices, is_convex, error=0.0):
    """The interval from four Bermudans with no gap, each with that standard error."""
    extrapolation = ContinuousExercise(is_corrected=False, is_convex=is_convex, n_halvings=3)
    n = extrapolation.n_bermudans
    covariance = np.diag([error**2] * n + [0.0] * n)
    return extrapolation.interval(np.array([*prices[-n:], *[0] * n]), covariance, 3.0)


@pytest.mark.parametrize(
    ("shortfall", "is_convex"),
    [
        (lambda n: 0.2 / n, True),
        (lambda n: 0.2 / n - 0.1 / n**1.5, True),
        (lambda n: 0.2 / n + 0.15 / n**1.5, True),
        (lambda n: 0.2 / n, False),
        (lambda n: 0.3 / n**0.5, False),
        (lambda n: 0.3 / n**0.5 + 0.5 / n, False),
        (lambda n: 0.01 / n**0.5 + 0.5 / n, False),
        (lambda n: 0.3 / n**0.5 - 0.1 / n, False),
        (lambda n: 0.3 / n**0.35, False),
    ],
)
def test_the_limit_of_a_known_sequence_is_held(shortfall, is_convex):
    prices = [1 - shortfall(n) for n in (16, 32, 64, 128)]
    found = extrapolated(prices, is_convex)
    assert found.low <= 1 <= found.high
    # It reaches down to the finest Bermudan only where that falls short at half order or slower.
    assert found.width < (1.25 if shortfall(64) < 1.5 * shortfall(128) else 0.75) * shortfall(128)


@pytest.mark.parametrize("spot", [60, 80, 80.8, 82])
def test_the_price_is_never_under_todays_payoff(spot):
    result = il.price(
        il.Option(il.Put(100), il.American(1)), il.BlackScholes(spot, 0.2, 0.05), rtol=5e-3
    )
    assert result.price >= result.interval[0] >= 100 - spot
    assert result.lower.value >= 100 - spot - 1e-9
    assert result.price == 100 - spot or spot > 80


def test_a_bermudan_is_exercised_today_only_if_zero_is_listed():
    model = il.BlackScholes(40, 0.1, 0.1)
    now, later = (il.price(il.Option(il.Put(100), il.Bermudan(t)), model) for t in ([0, 1], [1]))
    assert now.price == 60
    assert later.price == pytest.approx(100 * math.exp(-0.1) - 40, rel=1e-5)


@pytest.mark.parametrize("exercise", [il.European(0), il.Bermudan([0]), il.American(0)])
def test_at_expiry_the_price_is_the_payoff(exercise):
    result = il.price(
        il.Option(il.Put(100, on=il.Min()), exercise), il.BlackScholes([97, 93], 0.2, 0.05)
    )
    assert result.interval == (7, 7)
    assert result.lattice.value([90, 99]) == 10
    assert result.greeks().delta == pytest.approx([0, -1])


def test_with_no_vol_the_best_moment_is_found_between_dates():
    # S exp(-q t) - K exp(-r t) peaks where q S exp(-q t) = r K exp(-r t).
    best = math.log(0.1 * 80 / (0.05 * 100)) / 0.05
    result = il.price(il.Option(il.Call(80), il.American(20)), il.BlackScholes(100, 0, 0.1, 0.05))
    assert result.price == pytest.approx(
        100 * math.exp(-0.05 * best) - 80 * math.exp(-0.1 * best), 1e-9
    )


def test_with_no_vol_a_put_is_exercised_just_after_the_dividend():
    model = il.BlackScholes(100, 0, 0.05, cash_dividends=[(0, 0.37, 10)])
    result = il.price(il.Option(il.Put(100), il.American(1)), model)
    assert result.price == pytest.approx(110 * math.exp(-0.05 * 0.37) - 100, 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        il.BlackScholes(50, 0.1, il.Curve([0.26, 1], [-0.02, 0.08])),
        il.BlackScholes(50, 0.1, 0.05, il.Curve([0.26, 1], [0.3, 0])),
    ],
)
def test_the_best_moment_may_be_a_knot_of_a_curve(model):
    # So deep in the money, the holder waits while the carry pays and not a moment longer.
    forward = 50 * math.exp(-0.26 * model.instant(0)[1][0])
    low, high = il.price(il.Option(il.Put(100), il.American(1)), model).interval
    assert low <= 100 * model.discount(0.26) - forward <= high


def test_the_best_moment_may_be_just_before_a_payoff_drops():
    payoff = il.CustomPayoff(lambda s, t: np.maximum(s[:, 0] - 100, 0) * (t <= 0.26))
    option, model = il.Option(payoff, il.American(1)), il.BlackScholes(100, 0.2, 0.05)
    low, high = il.price(option, model, rtol=1e-2).interval
    assert low <= formulas.black_scholes("call", 100, 100, 0.2, 0.05, 0.26) <= high


def test_gains_that_still_grow_leave_the_limit_in_doubt():
    # Bermudans that pay 1 inside a narrow band; the American is worth 0.668.
    prices = np.cumsum([0.05, 0.039, 0.064, 0.096])
    found = extrapolated(prices, is_convex=False)
    assert found.low <= 0.668 <= found.high


def test_noise_does_not_hide_an_order_under_one_half():
    # A call on the min with 16 to 128 dates. The dense grid puts the limit at 16.107 +- 0.011.
    prices = [13.3442, 14.0944, 14.6535, 15.0637]
    found = extrapolated(prices, is_convex=False, error=0.008)
    assert found.low <= 16.096
    assert found.high >= 16.118


@pytest.mark.parametrize(
    "case",
    ["american-put-1", "american-put-near-boundary", "american-worst-put-2", "heston-put-s9"],
)
def test_corrected_bermudans_are_few_and_unbiased(case):
    results = [il.price(*cases.build(case), seed=seed) for seed in range(8)]
    assert max(len(result.diagnostics) for result in results) <= 40
    # The mean of eight has a standard error of a sixth of the bias that is allowed.
    results += [il.price(*cases.build(case), seed=seed) for seed in range(8, 16)]
    assert all(cases.agrees(result, case) for result in results)
    mean = np.mean([result.price for result in results])
    assert mean == pytest.approx(cases.CASES[case]["value"], rel=1.5e-4)


@pytest.mark.parametrize("index", [2, 6, 12, 19, 22, 26])
def test_random_americans_against_independent_prices(index):
    score = honesty_study.score(0, index, rtol=3e-3)
    assert score.is_held, score.line


@pytest.mark.parametrize(
    ("seed", "index"),
    [
        pytest.param(5401, 429, id="a put that the drift takes to its boundary after ten years"),
        pytest.param(6002, 1520, id="a call that it takes there after fifteen"),
        pytest.param(5401, 305, id="a put that is exercised within weeks of a dividend, or never"),
        pytest.param(5401, 462, id="a call whose coarser Bermudans are under today's payoff"),
        pytest.param(6002, 440, id="and such a put"),
        pytest.param(6001, 958, id="a product of prices that fall a million times"),
    ],
)
def test_what_all_the_first_bermudans_miss_alike(seed, index):
    score = honesty_study.score(seed, index)
    assert score.is_held, score.line


def test_rho_is_in_doubt_where_exercise_and_waiting_are_worth_the_same():
    score = honesty_study.score_greeks(5301, 65)  # deep in the money, at a rate of 0.3%
    assert score.is_held, score.line


@pytest.mark.parametrize(
    "index", [47, *(pytest.param(i, marks=pytest.mark.exhaustive) for i in (0, 10, 35, 44, 48, 55))]
)
def test_uneven_vols_on_a_ridge_do_not_overshoot(index):
    case = ridge_tree.random_case(0, index)
    result = il.price(*cases.build(case), rtol=8e-3)
    assert cases.agrees(result, case | ridge_tree.price(case, 400)._asdict())


@pytest.mark.parametrize("rtol", [2e-3, 1e-2])
def test_like_vols_with_a_dear_wait_do_not_overshoot(rtol):
    case = cases.CASES["american-max-put-2"] | {"accuracy": 0.0}
    assert cases.agrees(il.price(*cases.build(case), rtol=rtol), case)


@pytest.mark.parametrize(
    "index", [2, *(pytest.param(i, marks=pytest.mark.exhaustive) for i in (3, 9, 12, 16, 24))]
)
def test_ridges_of_three_prices_against_a_tree(index):
    case = ridge_tree_of_three.random_case(0, index)
    result = il.price(*cases.build(case), rtol=2e-2)
    assert cases.agrees(result, case | ridge_tree_of_three.price(case, 128)._asdict())


@pytest.mark.parametrize(
    "index", [4, *(pytest.param(i, marks=pytest.mark.exhaustive) for i in (18, 25, 32, 39, 53))]
)
def test_one_vol_several_times_the_other(index):
    score = honesty_study.score(0, index, ridges=2, rtol=2e-2)
    assert score.is_held, score.line


@pytest.mark.parametrize("index", [13, 38])
def test_a_lean_that_leaves_the_bermudans_short(index):
    case = ridge_tree.random_case(14, index)
    result = il.price(*cases.build(case), rtol=2e-2)
    assert cases.agrees(result, case | ridge_tree.price(case, 400)._asdict())


def test_a_put_with_dividends_is_exercised_just_after_them():
    case = cases.CASES["american-put-1"] | {"rate": 0.1, "spot": [33.0]}
    case["cash_dividends"] = [(0, time, 0.5) for time in (0.05, 0.3, 0.55, 0.8)]
    coarse, fine = (quantlib_reference.one_asset(case, 800, n) for n in (1000, 2000))
    low, high = il.price(*cases.build(case)).interval
    assert low <= 2 * fine - coarse <= high


@pytest.mark.parametrize(
    ("maturity", "period", "share"), [(2, 0.25, 0.55), (2, 0.25, 0.7), (5, 1, 0.55)]
)
def test_a_put_whose_exercise_pays_for_less_than_a_step_after_each_dividend(
    maturity, period, share
):
    # A dividend is this share of the interest on the strike; exercise pays for the rest.
    case = cases.CASES["american-put-1"] | {"maturity": maturity, "spot": [37.0]}
    day, amount = maturity / 5040, share * case["strike"] * case["rate"] * period
    times = np.arange(0.6 * period, maturity, period)
    case["cash_dividends"] = [(0, day * (2 * round(t / day / 2) + 1), amount) for t in times]
    coarse, fine = (quantlib_reference.one_asset(case, 800, n) for n in (1000, 2000))
    low, high = il.price(*cases.build(case), rtol=5e-4).interval
    assert low <= 2 * fine - coarse <= high


@pytest.mark.exhaustive
@pytest.mark.parametrize("index", range(12))
def test_many_dividends_with_short_gaps_between_some(index):
    rng = np.random.default_rng([7, index])
    days = np.unique(2 * rng.integers(0, 2520, rng.integers(15, 60)) + 1)
    amount = rng.uniform(0.5, 4) / len(days)
    case = cases.CASES["american-put-1"] | {"spot": [rng.uniform(34, 44)]}
    case["type"] = ("put", "put", "call")[index % 3]
    case["cash_dividends"] = [(0, day / 5040, amount) for day in days]
    # QuantLib interpolates at each dividend, so it needs many points too.
    coarse, fine = (quantlib_reference.one_asset(case, n, 2000) for n in (1600, 3200))
    low, high = il.price(*cases.build(case)).interval
    assert low - 1e-4 <= fine + (fine - coarse) / 3 <= high + 1e-4
