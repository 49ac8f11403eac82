"""A note's lags, spread, call price, upside, buffer, accrual and average, by other means."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import formulas
import ilattice as il
import written_cases

ONE = il.BlackScholes(100, 0.3, 0.04, 0.01)
TWO = il.BlackScholes([100, 95], [0.25, 0.35], 0.04, 0.01, correlation=0.5)
QUARTERS, MONTHS = np.arange(1, 5) / 4, np.arange(1, 13) / 12


def check(note, model, value, accuracy=0.0):
    result = il.price(note, model, rtol=5e-4)
    assert result.converged
    assert result.interval[0] - accuracy <= value <= result.interval[1] + accuracy, result


def option(kind, strike):
    return formulas.black_scholes(kind, 100, strike, 0.3, 0.04, 1, 0.01)


def above(level, time):
    return ndtr((-math.log(level) + (0.03 - 0.045) * time) / (0.3 * math.sqrt(time)))


@pytest.mark.parametrize("cap", [None, 0.3])
def test_upside_and_a_buffer_are_calls_and_a_put(cap):
    note = il.Note(100, [1], participation=1.5, cap=cap, buffer=0.2)
    calls = option("call", 100) - (option("call", 120) if cap else 0)
    check(note, ONE, 100 * math.exp(-0.04) + 1.5 * calls - option("put", 80))


def test_upside_is_paid_with_an_autocall_on_the_last_date():
    note = il.Note(100, [1], autocall=1, participation=1)
    check(note, ONE, 100 * math.exp(-0.04) + option("call", 100))


def test_lags_and_a_spread_discount_each_payment_and_move_no_forward():
    spread = il.Curve([0.6, 2], [0.01, 0.03])
    terms = {"coupon": 0.05, "autocall": [1.1, None], "call_price": [1.04, 1]}
    note = il.Note(100, [0.5, 1], payment_times=[0.6, 1.3], funding_spread=spread, **terms)
    first, last = math.exp(-0.05 * 0.6), math.exp(-0.05 * 0.6 - 0.07 * 0.7)
    called = above(1.1, 0.5)
    check(note, ONE, first * (5 + 104 * called) + last * 105 * (1 - called))


def test_the_issuer_pays_the_call_price():
    """With 20% a year to pay, it calls at once."""
    note = il.Note(100, QUARTERS, coupon=0.05, issuer_call=[0.25], call_price=1.02)
    check(note, ONE, 107 * math.exp(-0.01), 1e-9)


def test_accrual_is_a_sum_of_digitals():
    note = il.Note(
        100, QUARTERS, coupon=0.09, coupon_barrier=0.9, coupon_watch=MONTHS, accrual=True
    )
    coupons = [3 * above(0.9, t) * math.exp(-0.04 * QUARTERS[k // 3]) for k, t in enumerate(MONTHS)]
    check(note, ONE, 100 * math.exp(-0.04) + sum(coupons))


def by_paths(pays):
    """The mean of ``pays(performances (n, 12, 2))`` under `TWO`, and three standard errors."""
    vols, means = np.array([0.25, 0.35]), []
    for seed in range(16):
        shocks = ndtri(qmc.Sobol(24, seed=seed).random_base2(13)).reshape(-1, 12, 2)
        shocks = shocks @ np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
        logs = np.cumsum((0.03 - vols**2 / 2) / 12 + vols * shocks / math.sqrt(12), axis=1)
        means.append(pays(np.exp(logs) * [1, 0.95]).mean())
    return np.mean(means), 3 * np.std(means, ddof=1) / 4


@pytest.mark.parametrize("memory", [False, True])
def test_a_coupon_needs_its_barrier_on_every_day_that_is_watched(memory):
    def pays(performances):
        is_paid = (performances.min(axis=2).reshape(-1, 4, 3) >= 0.8).all(axis=2)
        n_paid = np.maximum.accumulate(is_paid * np.arange(1, 5), axis=1)
        counts = np.diff(n_paid, prepend=0) if memory else is_paid
        return 5 * counts @ np.exp(-0.04 * QUARTERS) + 100 * math.exp(-0.04)

    terms = {"coupon": 0.05, "coupon_barrier": 0.8, "coupon_watch": MONTHS, "memory": memory}
    check(il.Note(100, QUARTERS, **terms), TWO, *by_paths(pays))


def test_the_last_level_is_that_of_each_asset_s_mean():
    def pays(performances):
        level = performances[:, 6:].mean(axis=1).min(axis=1)
        repaid = np.where(level <= 0.8, level, np.maximum(level, 1))
        return 100 * (repaid + 0.05 * (level >= 0.9)) * math.exp(-0.04)

    terms = {"coupon": 0.05, "coupon_barrier": 0.9, "knock_in": 0.8, "participation": 1}
    check(il.Note(100, [1], average=MONTHS[6:], **terms), TWO, *by_paths(pays))


@pytest.mark.parametrize("key", written_cases.AS_NOTES)
def test_callable_notes_agree_with_the_written_ones(key):
    case = written_cases.CASES[key]
    result = il.price(written_cases.as_note(case), written_cases.build(case)[1])
    assert result.converged
    assert written_cases.holds(result, case), result


def test_every_term_is_saved(tmp_path):
    note = il.Note(
        *(100, QUARTERS),
        **{"coupon": 0.02, "coupon_barrier": 0.8, "coupon_watch": MONTHS, "accrual": True},
        **{"issuer_call": [0.5], "call_price": 1.01, "payment_times": QUARTERS + 0.02},
        **{"participation": 1, "cap": 0.2, "buffer": 0.1, "average": MONTHS[-3:]},
        funding_spread=il.Curve([1, 2], [0.01, 0.02]),
    )
    result = il.price(note, TWO, rtol=0.02)
    result.lattice.save(tmp_path / "note.ilattice")
    loaded = il.load(tmp_path / "note.ilattice")
    assert loaded.option == note
    assert loaded.value([100, 95]) == pytest.approx(result.price, rel=0.01)
    assert result.outcomes(n_paths=1000).end_probabilities.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match=r"depends on the prices at 0\.333333, by coupon_watch"):
        loaded.value([100, 95], 0.5)


@pytest.mark.parametrize(
    ("terms", "chance"),
    [
        # At the level 1.059 the upside makes up for the loss.
        ({"knocked_in": True, "strike": 1.2, "participation": 2}, 1 - above(3 / (2 + 1 / 1.2), 1)),
        ({"autocall": [1.1, None], "call_price": 0.9}, above(1.1, 0.5)),
        ({"autocall": [None, 1.1], "call_price": 0.9}, above(1.1, 1)),
        ({"buffer": 0.2, "payment_times": [0.6, 1.5], "funding_spread": 0.05}, 1 - above(0.8, 1)),
    ],
)
def test_a_loss_is_getting_back_less_than_the_notional(terms, chance):
    found = il.price(il.Note(100, [0.5, 1], coupon=0.15, **terms), ONE, rtol=0.01).outcomes()
    assert found.loss_probability == pytest.approx(chance, abs=3.5 * found.stderr.loss_probability)
