"""Spreads, fixings, today's choices and the timetable."""

import functools
import math
import textwrap

import numpy as np
import pytest

import formulas
import ilattice as il
import written
from brute_tree import Market, tree_value

pytestmark = pytest.mark.filterwarnings("error::ilattice.ConvergenceWarning")
MODEL = il.BlackScholes(100, 0.3, 0.05, 0.02)
MARKET = Market("lognormal", (100.0,), (0.3,), 0.05, 0.02)


def check(contract, value, error=1e-9, model=MODEL):
    low, high = il.price(contract, model, rtol=3e-3, atol=1e-3, n_threads=1).interval
    assert low - error <= value <= high + error


def black_scholes(kind, strike, maturity):
    return formulas.black_scholes(kind, 100, strike, 0.3, 0.05, maturity, 0.02)


@pytest.mark.parametrize(
    ("spread", "integrals"),
    [
        (0.03, (0.03, 0.045)),
        (il.Curve([0.5, 2], [0.01, 0.04]), (0.025, 0.045)),
        (-0.02, (-0.02, -0.03)),
    ],
)
def test_a_spread_discounts_each_payment_and_moves_no_forward(spread, integrals):
    def terms(c):
        price = c.observe(1)[0]
        c.pay(price)
        c.pay(np.maximum(price - 100, 0), at=1.5)

    value = 100 * math.exp(-0.02 - integrals[0])
    value += black_scholes("call", 100, 1) * math.exp(-0.025 - integrals[1])
    check(il.Contract(terms, spread), value)


def test_a_spread_makes_a_call_worth_exercising_early():
    def terms(c):
        for time in (0.5, 3):
            price = c.observe(time)[..., 0]
            c.end(c.choose(), pay=np.maximum(price - 60, 0))

    value, error = tree_value(terms, MARKET._replace(dividend_yield=0), spread=0.2)
    assert value - error > 1.2 * math.exp(-0.6) * formulas.black_scholes(
        "call", 100, 60, 0.3, 0.05, 3
    )
    check(il.Contract(terms, 0.2), value, error, il.BlackScholes(100, 0.3, 0.05))


def test_what_was_paid_drops_out_and_what_is_still_due_stays():
    def terms(c):
        first = c.observe(-0.5)[0]
        c.pay(1000)
        c.pay(2000, at=-0.1)
        c.pay(first, at=0)
        c.pay(first / 10, at=0.25)
        c.pay(np.maximum((first + c.observe(1)[0]) / 2 - 100, 0))

    value = 90 + 9 * math.exp(-0.0125) + black_scholes("call", 110, 1) / 2
    check(il.Contract(terms, fixings={-0.5: 90}), value)


@pytest.mark.parametrize(("due", "value"), [(-0.1, 0), (0.5, 105 * math.exp(-0.025))])
def test_a_contract_that_has_ended_is_worth_what_it_still_owes(due, value):
    def terms(c):
        c.end(c.observe(-0.25)[0] > 100, pay=105, at=due)
        c.pay(c.observe(1)[0])

    check(il.Contract(terms, fixings={-0.25: 101}), value)
    check(il.Contract(terms, fixings={-0.25: 99}), 100 * math.exp(-0.02))


def test_a_fixing_is_found_though_its_time_was_worked_out_another_way():
    check(il.Contract(lambda c: c.pay(c.observe(0.1 - 0.4)[0], at=0), fixings={-0.3: 7}), 7)


@pytest.mark.parametrize(("party", "best"), [("holder", max), ("issuer", min)])
def test_a_choice_today_takes_the_best_price(party, best):
    def terms(c):
        sign = c.choose([1, -1], by=party)
        c.pay(np.maximum(sign * (c.observe(1)[0] - 100), 0))

    check(il.Contract(terms), best(black_scholes(kind, 100, 1) for kind in ("call", "put")))


@pytest.mark.parametrize("cash", [5, 20])
def test_an_offer_today_is_taken_if_it_is_better(cash):
    def terms(c):
        c.end(c.choose(), pay=cash)
        c.pay(np.maximum(c.observe(1)[0] - 100, 0))

    check(il.Contract(terms), max(cash, black_scholes("call", 100, 1)))


def test_the_later_of_two_choices_today_sees_the_earlier():
    def pennies(c, first, second):
        c.pay(np.where(c.choose(by=first) == c.choose(by=second), 1, -1))

    check(il.Contract(lambda c: pennies(c, "holder", "issuer")), -1)
    check(il.Contract(lambda c: pennies(c, "issuer", "holder")), 1)


def test_a_contract_that_ends_today_has_the_greeks_of_its_payment():
    def terms(c):
        price = c.observe(0)[0]
        c.end(price > 90, pay=price**2 / 100, at=0.5)
        c.pay(c.observe(1)[0])

    result = il.price(il.Contract(terms), MODEL)
    value = 100 * math.exp(-0.025)
    assert result.interval == pytest.approx((value, value))
    greeks = result.greeks()
    found = greeks.delta[0], greeks.gamma[0, 0], greeks.vega[0], greeks.rho, greeks.theta
    assert found == pytest.approx((value / 50, value / 5000, 0, -value / 2, 0.05 * value), 1e-3)


def test_with_no_vol_storage_buys_at_the_lowest_forward_and_sells_at_the_highest():
    terms = functools.partial(written.storage, maturity=1, n=4, capacity=2, cost=0.1)
    forwards = 100 * np.exp(0.2 * np.array([0.25, 0.5, 1]))
    check(il.Contract(terms), forwards @ [-1, -1, 2] - 0.4, model=il.BlackScholes(100, 0, 0, -0.2))


def test_the_timetable_reads_as_a_term_sheet():
    def note(c):
        start = c.observe(-0.25)
        for k in range(1, 8):
            worst = np.min(c.observe(k / 4) / start)
            c.pay(np.where(worst >= 0.7, 2, 0))
            if k == 6:
                c.end(c.choose(by="issuer") & (worst > 1), pay=101, at=1.6)
        volume = c.choose([0, 1, 2])
        c.require(volume != 1)
        c.pay(volume * (100 - (1 - worst) * 100))

    expected = """\
        Contract(note, funding_spread=0.01)
        time                   with S the prices at that time
        -0.25                  x1 = [100, 90]
        0.25 to 1.25, 5 dates  pay where(min(S / x1) >= 0.7, 2, 0)
        1.5                    x2 = min(S / x1)
                               pay where(x2 >= 0.7, 2, 0)
                               choice1 = the issuer's choice, no or yes
                               end if choice1 and x2 > 1, paying 101 at 1.6
        1.75                   x1 = min(S / x1)
                               pay where(x1 >= 0.7, 2, 0)
                               choice1 = the holder's choice, from [0, 1, 2]
                               require choice1 != 1
                               pay choice1 * (100 - (1 - x1) * 100)"""
    assert str(il.Contract(note, 0.01, {-0.25: [100, 90]})) == textwrap.dedent(expected)
