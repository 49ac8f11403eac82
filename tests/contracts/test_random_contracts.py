"""The interval of a random small contract holds the value of a brute-force tree."""

import math
import random

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import formulas
import ilattice as il
from brute_tree import Market, tree_value
from random_contracts import random_case

pytestmark = pytest.mark.filterwarnings("ignore::ilattice.ConvergenceWarning")
MARKET = Market("lognormal", (100.0,), (0.3,), 0.05)
# The random contracts may be of the two kinds that the library declines to price.
DECLINED = "also depends on prices", "may cancel the requirement"


def holds(case, n_leaves=60_000):
    """None if the contract is rightly refused."""
    value, error = tree_value(case.terms, case.market, case.spread, case.fixings, n_leaves)
    contract = il.Contract(case.terms, case.spread, case.fixings)
    try:
        result = il.price(contract, case.model, rtol=0.01, atol=0.05, n_threads=1)
    except ValueError as refusal:
        # Requirements that nothing meets are refused even if today's prices end the contract.
        is_unmet = math.isnan(value) or "observe(0.0)" in case.text
        if any(x in str(refusal) for x in DECLINED + ("no choices meet",) * is_unmet):
            return None
        raise
    low, high = result.interval
    # One interval in twenty may miss, but next to none by its own width.
    assert 2 * low - high - error <= value <= 2 * high - low + error, case
    return low - error <= value <= high + error


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(st.integers(0, 2**32).map(lambda seed: random_case(random.Random(seed))))
def test_the_interval_holds_the_value_of_a_tree(case):
    assume(holds(case) is not None)


@pytest.mark.exhaustive
def test_it_does_so_95_times_in_100():
    found = [holds(random_case(random.Random(seed)), 300_000) for seed in range(2000)]
    assert found.count(None) < 0.15 * len(found)
    assert found.count(False) < 0.05 * found.count(True)


def test_the_tree_has_the_value_of_a_formula():
    def chooser(c):
        c.observe(0.5)
        sign = c.choose([1, -1])
        c.pay(np.maximum(sign * (c.observe(1)[..., 0] - 100), 0))

    # Rubinstein (1991): a call, and a put that ends at the choice.
    expected = formulas.black_scholes("call", 100, 100, 0.3, 0.05, 1)
    expected += formulas.black_scholes("put", 100, 100 * math.exp(-0.025), 0.3, 0.05, 0.5)
    value, error = tree_value(chooser, MARKET)
    assert abs(value - expected) < error < 0.02 * expected


def put(c, time, strike=100):
    return np.maximum(strike - c.observe(time)[..., 0], 0)


def call(c, time, strike=100):
    return np.maximum(c.observe(time)[..., 0] - strike, 0)


def issuer_ends_for_nothing(c):
    for time, party in ((0.25, "issuer"), (0.5, "holder")):
        paid = put(c, time)
        c.end(c.choose(by=party), pay=paid)
    c.pay(put(c, 1))


def exercise_needs_notice(c):
    c.observe(0.25)
    gives_notice = c.choose()
    price = c.observe(1)[..., 0]
    c.end(gives_notice & (price > 90), pay=np.maximum(price - 100, 0))


def first_date_pays_nothing(c):
    c.observe(0.1)
    c.end(c.choose())
    c.pay(put(c, 2, strike=200))


def waiting_is_cut_short(c):
    is_in = c.observe(0.25)[..., 0] > 80
    c.end(c.choose() & is_in, pay=call(c, 0.25))
    c.end(is_in, pay=call(c, 0.5, strike=150))
    paid = call(c, 1)
    c.end(c.choose() & is_in, pay=paid)


def must_end_by_choice(c):
    for time in (0, 0.5):
        paid = put(c, time, strike=90) - 20
        c.end(c.choose(), pay=paid)
    c.pay(call(c, 1))
    c.require(False)


def ends_before_what_nothing_meets(c):
    c.observe(0.25)
    volume = c.choose([1, 2])
    c.end(volume > 0, pay=volume * put(c, 0.5))
    c.pay(volume * put(c, 1))
    c.require(volume > 2)


def divides_by_a_count_that_may_be_0(c):
    c.observe(0.5)
    count = c.choose([0, 1, 2], by="issuer")
    price = c.observe(1)[..., 0]
    c.pay(np.maximum(np.where(count > 0, price / count, 60), 55))


def knocks_out_before_each_choice(c):
    taken = 0
    for time in (0.5, 1):
        price = c.observe(time)[..., 0]
        c.end(price > 130)
        volume = c.choose([0, 1])
        c.pay(volume * (price - 100))
        taken = taken + volume
    c.require(taken == 1)


@pytest.mark.parametrize(
    "terms",
    [
        issuer_ends_for_nothing,
        exercise_needs_notice,
        first_date_pays_nothing,
        waiting_is_cut_short,
        must_end_by_choice,
        ends_before_what_nothing_meets,
        divides_by_a_count_that_may_be_0,
        knocks_out_before_each_choice,
    ],
)
def test_what_is_nearly_another_kind_of_contract(terms):
    value, error = tree_value(terms, MARKET)
    result = il.price(il.Contract(terms), il.BlackScholes(100, 0.3, 0.05), rtol=0.01, n_threads=1)
    assert result.interval[0] - error <= value <= result.interval[1] + error
    assert result.lattice.value(100) == pytest.approx(value, rel=0.02, abs=error)
