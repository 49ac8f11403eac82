"""The terms of notes, barriers and swing options: what they keep, and what they refuse."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import ilattice as il

TIMES = [0.25, 0.5, 0.75, 1]
DATES = il.Bermudan(TIMES)
UP_AND_OUT = il.Barrier("up-and-out", 170)
WATCHED = {"coupon": 0.02, "coupon_barrier": 0.7, "coupon_watch": TIMES}


def note(**changes):
    return il.Note(**{"initial": [80, 250], "times": TIMES} | changes)


@pytest.mark.parametrize(
    ("on", "levels"),
    [(il.Min(), [0.5, 1]), (il.Max(), [1.2, 1.5]), (il.Basket(), [0.85, 1.25])],
    ids=repr,
)
def test_the_level_is_taken_of_the_performances(on, levels):
    assert note(on=on).level([[40, 300], [120, 250]]) == pytest.approx(levels)


def test_lists_arrays_and_pandas_give_equal_notes():
    plain = note(coupon=[0.25] * 4, autocall=[1, 1, 0.5, 0.5], issuer_call=[0.5], memory=True)
    other = il.Note(
        pd.Series([80, 250], ["a", "b"]),
        np.array(TIMES),
        coupon=np.full(4, 0.25, np.float32),
        autocall=pd.Series([1, 1, 0.5, 0.5]),
        issuer_call=(0.5,),
        memory=np.True_,
    )
    assert (other, hash(other)) == (plain, hash(plain))


def test_every_term_tells_two_notes_apart():
    base = note(knock_in=0.6, memory=True)
    # Some terms count only with others, or only without.
    other = note(autocall=1, participation=0.5, coupon_barrier=0.7, coupon_watch=TIMES)
    changes = {
        "initial": [80, 251],
        "times": [0.5, 1],
        "on": il.Max(),
        "notional": 1000,
        "coupon": 0.02,
        "coupon_barrier": 0.7,
        "memory": False,
        "autocall": [None, 1, 1, 1],
        "issuer_call": [0.5],
        "knock_in": 0.65,
        "watch": TIMES,
        "strike": 0.9,
        "knocked_in": True,
        "missed_coupons": 1,
        "payment_times": [0.3, 0.6, 0.8, 1.1],
        "funding_spread": 0.01,
        "call_price": 1.01,
        "participation": 1,
        "cap": 0.2,
        "buffer": 0.1,
        "coupon_watch": [0.1, *TIMES],
        "accrual": True,
        "average": TIMES,
    }
    assert list(changes) == [field.name for field in dataclasses.fields(il.Note)]
    notes = [base, other]
    for key, value in changes.items():
        is_of_other = key in ("call_price", "cap", "buffer", "coupon_watch", "accrual")
        notes.append(dataclasses.replace(other if is_of_other else base, **{key: value}))
    assert len(set(notes)) == len(notes)


def test_dates_that_differ_by_rounding_are_one_date():
    times = [0.1, 0.2, 0.3]
    rounded = note(times=times, issuer_call=[0.1 + 0.2], knock_in=0.6, watch=[0.15, 0.1 * 3])
    assert (rounded.issuer_call, rounded.watch) == ((0.3,), (0.15, 0.3))


def test_a_note_keeps_its_own_copy_of_the_prices():
    prices = np.array([80.0, 250.0])
    struck = note(initial=prices)
    prices[0] = 1
    assert struck.initial.tolist() == [80, 250]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"issuer_call": [0.6]}, "issuer_call has 0.6, which is not one of times; .* is 0.5"),
        ({"issuer_call": [2]}, "issuer_call has 2.0, which is not one of times"),
        ({"issuer_call": 0.5}, "issuer_call must be a sequence"),
        ({"coupon": [0.01] * 3}, "coupon has 3 entries, .* for 4 date"),
        ({"coupon_barrier": [0.7] * 5}, "coupon_barrier has 5 entries"),
        ({"autocall": [None, 1]}, "autocall has 2 entries"),
        ({"autocall": [np.nan, 1, 1, 1]}, r"autocall\[0\] must be finite"),
        ({"knock_in": 60}, "knock_in has the level 60, .* 0.6 for 60%"),
        ({"knock_in": 60, "initial": 100}, "knock_in has the level 60"),
        ({"knock_in": -0.6}, "knock_in has the level -0.6"),
        ({"knock_in": "60%"}, "knock_in must be a number"),
        ({"coupon_barrier": 70}, "coupon_barrier has the level 70"),
        ({"autocall": [None, 1, 95, 0.9]}, "autocall has the level 95"),
        ({"knock_in": 0.6, "strike": 100}, "strike has the level 100"),
        ({"coupon": 2}, "0.02 for 2%"),
        ({"coupon": -0.01}, "coupon must be at least 0"),
        ({"knock_in": 0.6, "watch": [0.5, 1.5]}, r"watch has times after maturity=1.0: \[1.5\]"),
        ({"knock_in": 0.6, "watch": 252}, "watch must be a sequence"),
        ({"knock_in": 0.6, "watch": []}, "watch is empty"),
        ({"watch": TIMES}, "no barrier to watch"),
        ({"strike": 0.9}, "strike=0.9 counts only once"),
        ({"missed_coupons": 1}, "never paid without memory"),
        ({"missed_coupons": -1, "memory": True}, "missed_coupons must be at least 0"),
        ({"memory": "no"}, "memory must be True or False"),
        ({"knocked_in": 1}, "knocked_in must be True or False"),
        ({"times": [1, 0.5]}, "times must be strictly increasing"),
        ({"times": [-0.25, 1]}, r"times\[0\] must be at least 0"),
        ({"initial": [80, 0]}, r"initial\[1\] must be above 0"),
        ({"notional": 0}, "notional must be above 0"),
        ({"knock_in": 0.6, "watch": "daily"}, "watch='daily' is unknown; pass 'continuous'"),
        ({"watch": "continuous"}, "no barrier to watch"),
        (
            {"payment_times": [0.3, 0.4, 0.8, 1.1]},
            r"payment_times\[1\]=0.4 is before its date, 0.5",
        ),
        ({"payment_times": 0.02}, "payment_times has 1 entries, .* for 4 date"),
        ({"funding_spread": [0.01, 0.02]}, "funding_spread must be one number or a Curve"),
        ({"call_price": 1.02}, "call_price=1.02 is never paid, as nothing calls"),
        ({"call_price": 0.9, "issuer_call": [1]}, "call_price=0.9 is never paid"),
        ({"autocall": 1, "call_price": 102}, "call_price=102.0 is far from the notional"),
        ({"autocall": 1, "call_price": 0.02}, "1.02 for a premium of 2%"),
        ({"autocall": 1, "call_price": [1, 1]}, "call_price has 2 entries"),
        ({"participation": 150}, "participation=150 is 15000%"),
        ({"participation": -1}, "participation must be at least 0"),
        ({"cap": 0.2}, "cap=0.2 has no upside to cap"),
        ({"buffer": 20}, "0.2 for 20%"),
        ({"buffer": 0.2, "knock_in": 0.6}, "buffer=0.2 and knock_in=0.6 each say what is lost"),
        ({"buffer": 0.2, "knocked_in": True}, "buffer=0.2 and knocked_in=True"),
        ({"buffer": 0.2, "strike": 0.9}, "strike=0.9 counts only once"),
        ({"accrual": True}, "no times to accrue over"),
        ({"coupon_watch": TIMES}, "has no barrier to watch; give coupon_barrier"),
        (WATCHED | {"accrual": True, "memory": True}, "accrual=True pays part of a coupon"),
        (WATCHED | {"coupon_watch": [0.1, 0.4, 1]}, "no time for the coupon at 0.75"),
        (WATCHED | {"coupon_watch": [-0.1, *TIMES]}, "has times before today"),
        ({"average": [0.9, 1.1]}, "average has times after maturity"),
        ({"on": "min"}, "on must be"),
        ({"on": il.Basket([1, 1, 1])}, "weights"),
    ],
)
def test_a_bad_term_of_a_note_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        note(**changes)


def test_initial_must_match_the_assets():
    with pytest.raises(ValueError, match=r"initial has 2 prices, .* for 3 asset"):
        note().check_assets(3)


def test_levels_are_judged_by_the_size_of_the_underlying():
    assert note(on=il.Basket([1, -1]), knock_in=-0.3).knock_in == -0.3
    assert note(on=il.Basket([50, 50]), knock_in=60, strike=100).knock_in == 60
    with pytest.raises(ValueError, match="knock_in has the level 60"):
        note(initial=100, on=il.Basket(0.5), knock_in=60).check_assets(2)


@pytest.mark.parametrize(
    ("kind", "is_up", "knocks_out"),
    [
        ("up-and-out", True, True),
        ("down-and-out", False, True),
        ("up-and-in", True, False),
        ("down-and-in", False, False),
    ],
)
def test_a_barriers_kind(kind, is_up, knocks_out):
    barrier = il.Barrier(kind, 100)
    assert (barrier.is_up, barrier.knocks_out) == (is_up, knocks_out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("up", 170), "kind='up' is unknown; choose from"),
        ((170, "up-and-out"), "kind=170 is unknown"),
        (("up-and-out", np.inf), "level must be finite"),
        (("up-and-out", 170, [1, 0.5]), "watch must be strictly increasing"),
        (("up-and-out", 170, 12), "watch must be a sequence"),
        (("up-and-out", 170, "always"), "watch='always' is unknown"),
        (("up-and-out", 170, "continuous", -1), "rebate must be at least 0"),
    ],
)
def test_a_bad_barrier_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        il.Barrier(*arguments)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"barrier": 170}, "barrier must be a Barrier"),
        ({"barrier": il.Barrier("up-and-in", 170, [2])}, "watch has times after maturity"),
        ({"barrier": UP_AND_OUT, "exercise": il.American(1)}, "pass watch=.continuous."),
        ({"barrier": UP_AND_OUT, "payoff": il.CustomPayoff(max)}, "not supported on a CustomPay"),
        ({"n_rights": 2, "exercise": il.American(1)}, "n_rights=2 is not supported with American"),
        ({"n_rights": 2, "exercise": il.European(1)}, "n_rights=2 is not supported with European"),
        ({"n_rights": 0}, "n_rights must be at least 1"),
        ({"n_rights": 2.5}, "n_rights must be a whole number"),
    ],
)
def test_an_option_names_what_it_does_not_support(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        il.Option(**{"payoff": il.Call(100), "exercise": DATES} | changes)


def test_one_right_and_no_barrier_is_the_plain_option():
    assert il.Option(il.Call(100), DATES, None, np.int64(1)) == il.Option(il.Call(100), DATES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("exercise", [il.European(1), DATES])
def test_a_barrier_with_no_watch_gets_a_warning_at_the_users_line(exercise):
    with pytest.warns(UserWarning, match="on the exercise dates alone") as caught:
        option = il.Option(il.Call(100), exercise, UP_AND_OUT)
    assert [warning.filename for warning in caught] == [__file__]
    watched = dataclasses.replace(UP_AND_OUT, watch=exercise.times)
    assert dataclasses.replace(option, barrier=watched).barrier.watch == exercise.times
