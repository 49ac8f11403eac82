"""What Greeks spend, and that their errors stay honest when they spend little."""

from dataclasses import replace

import numpy as np
import pytest

import cases
import dense_answers
import dense_modes
import formulas
import ilattice as il
from ilattice.method.budget import Budget

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ("delta", "gamma", "vega", "correlation", "rho", "theta")
PAIR = il.BlackScholes([100, 95], [0.2, 0.3], 0.05, 0.01, correlation=0.4)
WORST = il.Put(100, on=il.Min())
QUARTERS = [0.25, 0.5, 0.75, 1.0]
NOTE = il.Note([100, 95], QUARTERS, coupon=0.02, issuer_call=QUARTERS[:-1], knock_in=0.6)
CONTRACTS = {
    "bermudan": il.Option(WORST, il.Bermudan(QUARTERS)),
    "american": il.Option(WORST, il.American(1)),
    "note": NOTE,
}


@pytest.fixture
def counted(monkeypatch):
    """Calls a function, and returns its result with the operations that it counted."""
    counts = []
    spend = Budget.spend
    monkeypatch.setattr(Budget, "spend", lambda self, n: (counts.append(n), spend(self, n)))

    def call(function, *arguments, **keywords):
        counts.clear()
        return function(*arguments, **keywords), sum(counts)

    return call


def numbers(greeks):
    return [np.ravel(getattr(x, name)).tolist() for x in (greeks, greeks.stderr) for name in NAMES]


@pytest.mark.parametrize("kind", CONTRACTS)
def test_a_loose_prices_greeks_take_a_few_prices_and_repeat_exactly(kind, counted):
    result, price_work = counted(il.price, CONTRACTS[kind], PAIR, rtol=0.01)
    greeks, work = counted(result.greeks, n_threads=1)
    assert work < 10 * price_work
    assert greeks.stderr.delta.max() < 0.05 * np.abs(greeks.delta).max()
    assert numbers(result.greeks(n_threads=2, time_limit=1e4)) == numbers(greeks)


def test_a_loose_notes_errors_cover_the_dense_grids_greeks():
    found = il.price(*cases.build(dense_answers.CASES["phoenix-note-2"]), rtol=0.01).greeks()
    for name, expected in dense_answers.lookup("phoenix-note-2", "greeks").items():
        assert (np.abs(getattr(found, name) - expected) <= 4 * getattr(found.stderr, name)).all()


def test_greeks_near_zero_take_no_more_work_than_others(counted):
    """So deep in the money, gamma and vega are nothing but noise."""
    model = replace(PAIR, cash_dividends=[(0, 0.5, 1.0)])
    deep, usual = (
        counted(il.price(il.Option(il.Call(k, on=il.Basket()), il.European(1)), model).greeks)[1]
        for k in (20, 100)
    )
    assert deep <= usual


def test_errors_allow_for_a_barrier_that_hardly_any_path_meets():
    """A note that is watched at maturity alone loses a put and a digital at its barrier."""

    def price(vol):
        low, middle, high = (
            formulas.black_scholes("put", 100, 60 + x, vol, 0.04, 0.25) for x in (-0.01, 0, 0.01)
        )
        return -middle - 40 * (high - low) / 0.02

    note = il.Note(100, [0.25], knock_in=0.6)
    for seed in range(8):
        found = il.price(note, il.BlackScholes(100, 0.24, 0.04), rtol=0.01, seed=seed).greeks()
        expected = (price(0.2401) - price(0.2399)) / 2e-4
        assert abs(found.vega[0] - expected) <= 4 * found.stderr.vega[0]


def test_errors_allow_for_an_issuer_who_hardly_minds_calling():
    """The coupon is about the rate, so a coarse fit calls on the wrong paths at little cost."""
    terms = {"initial": [100.0], "times": QUARTERS, "issuer_call": QUARTERS[:-1]}
    terms |= {"coupon": 0.0106, "knock_in": 0.6}
    case = {"spot": [100.0], "vol": 0.17, "rate": 0.04, "maturity": 1.0, "note": terms}
    expected = dense_modes.greeks(case)
    for seed in range(3):
        found = il.price(*cases.build(case), rtol=0.01, seed=seed).greeks()
        assert abs(found.rho - expected.rho) <= 4 * found.stderr.rho


@pytest.mark.parametrize("kind", CONTRACTS)
def test_a_time_limit_leaves_a_first_estimate(kind):
    result = il.price(CONTRACTS[kind], PAIR, rtol=0.01)
    with pytest.warns(il.ConvergenceWarning, match="raise time_limit"):
        hurried = result.greeks(rtol=1e-5, time_limit=1e-6)
    usual = result.greeks(seed=1)
    errors = np.hypot(hurried.stderr.delta, usual.stderr.delta)
    assert (np.abs(hurried.delta - usual.delta) <= 4 * errors).all()


def test_a_bad_time_limit_is_refused():
    with pytest.raises(ValueError, match="time_limit"):
        il.price(CONTRACTS["bermudan"], PAIR, rtol=0.1).greeks(time_limit=0)
