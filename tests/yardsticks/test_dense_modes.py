"""The dense grid for notes, barriers and rights, before it judges anything else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import multivariate_normal, norm
from threadpoolctl import threadpool_limits

import cases
import dense_grid
import dense_modes
import formulas
import plain_paths
import random_modes

slow = pytest.mark.exhaustive

MARKET = {"rate": 0.04, "maturity": 1.0}
ONE = MARKET | {"spot": [100.0], "vol": 0.3, "dividend_yield": 0.02}
PAIR = MARKET | {
    "spot": [100.0, 92.0],
    "vol": [0.2, 0.35],
    "dividend_yield": [0.01, 0.05],
    "correlation": 0.4,
}
PUT = {"type": "put", "on": "min", "strike": 95.0, "exercise": "european"}


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    with threadpool_limits(1):
        yield


def check(case, exact, error=0.0, rtol=1e-4, **sizes):
    value, accuracy = dense_modes.price(case, **sizes)
    assert abs(value - exact) <= accuracy + error
    assert accuracy <= rtol * value


def stulz(case, **changes):
    case = case | changes
    keys = ["spot", "strike", "vol", "correlation", "rate", "maturity", "dividend_yield"]
    return formulas.stulz(case["type"], case["on"], *(case[key] for key in keys))


def distances(case, levels, time):
    """By how many standard deviations each median price is above its level."""
    vol = cases.per_asset(case, "vol")
    drift = case["rate"] - cases.per_asset(case, "dividend_yield") - vol**2 / 2
    return (np.log(np.divide(case["spot"], levels)) + drift * time) / (vol * np.sqrt(time))


def both_below(points, correlation):
    return multivariate_normal.cdf(points, cov=[[1, correlation], [correlation, 1]])


def assert_close_to_largest(actual, desired, share):
    assert_allclose(actual, desired, rtol=0, atol=share * np.abs(desired).max())


@pytest.mark.parametrize(
    "name",
    [
        "phoenix-note-2",
        "seasoned-note-2",
        "swing-max-call-2",
        "perfect-correlation",
        pytest.param("callable-note-2", marks=slow),
        pytest.param("down-and-in-min-put-2", marks=slow),
        pytest.param("up-and-out-max-call-2", marks=slow),
        pytest.param("swing-spread-2", marks=slow),
        pytest.param("callable-phoenix-note-3", marks=slow),
        pytest.param("american-put-1", marks=slow),
        pytest.param("american-worst-put-2", marks=slow),
        pytest.param("large-dividend-put", marks=slow),
    ],
)
def test_reference_prices(name):
    case = cases.CASES[name]
    check(name, case["value"], case["accuracy"], rtol=3e-4)


def digital_note(case):
    """One conditional coupon: a bond and a digital on both assets."""
    chance = both_below(distances(case, [90.0, 72.0], case["maturity"]), case["correlation"])
    return 100 * np.exp(-case["rate"] * case["maturity"]) * (1 + 0.5 * chance)


DIGITAL = {"initial": [100.0, 80.0], "times": 1, "coupon": 0.5, "coupon_barrier": 0.9}


def test_a_conditional_coupon_is_a_digital():
    check(PAIR | {"note": DIGITAL}, digital_note(PAIR), rtol=2e-5)


def test_a_note_that_has_knocked_in_is_a_bond_less_a_put():
    note = {"initial": 100.0, "times": 1, "knocked_in": True, "strike": 0.95}
    check(PAIR | {"note": note}, 100 * np.exp(-0.04) - stulz(PAIR | PUT) / 0.95, rtol=2e-5)


def test_a_barrier_at_maturity_cuts_off_a_put_and_a_digital():
    case = ONE | PUT | {"barrier": {"kind": "down-and-in", "level": 80.0}}
    put = formulas.black_scholes("put", 100.0, 80.0, 0.3, 0.04, 1.0, 0.02)
    check(case, put + 15 * np.exp(-0.04) * ndtr(-distances(ONE, 80.0, 1.0)[0]), rtol=1e-5)


@pytest.mark.parametrize(("side", "level"), [("up", 105.0), ("down", 75.0)])
def test_in_and_out_add_up_to_the_european(side, level):
    barriers = [{"kind": f"{side}-and-{e}", "level": level, "watch": 6} for e in ("in", "out")]
    value, accuracy = np.sum([dense_modes.price(PAIR | PUT | {"barrier": b}) for b in barriers], 0)
    assert abs(value - stulz(PAIR | PUT)) <= accuracy <= 1e-4 * value


def test_rights_on_every_date_are_a_strip_of_europeans():
    case = PAIR | PUT | {"exercise": [0.0, 0.4, 1.0], "n_rights": 3}
    check(case, 95 - 92 + stulz(case, maturity=0.4) + stulz(case))


def test_a_dividend_comes_after_exercise_at_the_same_time():
    dividends = [[0, 0.0, 0.02], [0, 0.5, 0.05], [1, 1.0, 0.3]]
    case = PAIR | PUT | {"exercise": 2, "n_rights": 2, "proportional_dividends": dividends}
    check(case, stulz(case, spot=[98, 92], maturity=0.5) + stulz(case, spot=[98 * 0.95, 92]))


def test_an_american_is_exercised_just_before_it_is_knocked_out():
    # It is certain to be knocked out, and a call with no dividends is not worth exercising sooner.
    barrier = {"kind": "up-and-out", "level": 1.0, "watch": [0.6]}
    case = ONE | PUT | {"type": "call", "dividend_yield": 0.0, "exercise": "american"}
    exact = formulas.black_scholes("call", 100.0, 95.0, 0.3, 0.04, 0.6)
    check(case | {"barrier": barrier}, exact, rtol=3e-4, n_dates=16)
    assert dense_modes.price(case | {"barrier": barrier | {"watch": [0.0]}}, n_dates=8).value == 0


def test_an_american_is_held_where_it_will_not_be_knocked_out():
    # With no interest, a put is exercised early only to escape the barrier.
    case = ONE | PUT | {"rate": 0.0, "dividend_yield": 0.0, "exercise": "american"}
    deviation, edge = 0.3 * np.sqrt(0.5), -distances(case, 80.0, 0.5)[0]

    def weighted(z):
        spot = 80 * np.exp(deviation * (z - edge))
        held = formulas.black_scholes("put", spot, 95.0, 0.3, 0.0, 0.5)
        return (95 - spot if z <= edge else held) * norm.pdf(z)

    barrier = {"kind": "down-and-out", "level": 80.0, "watch": [0.5]}
    check(case | {"barrier": barrier}, quad(weighted, -9, 9, points=[edge])[0], n_dates=16)


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ({"autocall": 1.0}, 109.0),
        ({"autocall": 1.0, "coupon_barrier": 1.01}, 100.0),
        ({"issuer_call": [0.0]}, 109.0),
        ({}, 9.0 + 105 * np.exp(-0.04)),
    ],
)
def test_a_date_today(terms, value):
    note = {"times": [0.0, 1.0], "coupon": [0.03, 0.05], "memory": True, "missed_coupons": 2}
    check(ONE | {"note": note | terms}, value, rtol=1e-5)


def without_choices(case):
    """The case as plain paths can price it: no issuer call, and a right on every date."""
    if "note" in case:
        return case | {"note": case["note"] | {"issuer_call": []}}
    if case["exercise"] == "american":
        case = case | {"exercise": "european"}
    return case | {"n_rights": len(cases.exercise_times(case))}


QUICK_SEEDS = (1, 4, 7, 18)
SEEDS = [pytest.param(seed, marks=[slow] * (seed not in QUICK_SEEDS)) for seed in range(40)]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_prices_against_plain_paths(seed):
    case = without_choices(random_modes.random_case(seed))
    paid = plain_paths.follow(case, 100_000, seed).paid
    value, accuracy = dense_modes.price(case, fineness=0.8)
    assert abs(value - paid.mean()) <= accuracy + 4 * paid.std() / np.sqrt(len(paid))


@pytest.mark.parametrize("seed", [2, pytest.param(5, marks=slow)])
def test_outcomes_against_plain_paths(seed):
    case = without_choices(random_modes.random_note(seed))
    case["note"]["autocall"] = 0.98
    paths, times = plain_paths.follow(case, 100_000, seed), np.array(case["note"]["times"])
    ending, loss, life = dense_modes.outcomes(case, fineness=0.8)
    counts = np.bincount(paths.last_date, minlength=len(times))
    # No chance has a standard error above 0.0016.
    assert_allclose([*ending, loss], [*counts / counts.sum(), paths.lost.mean()], atol=5e-3)
    assert life == pytest.approx(times[paths.last_date].mean(), abs=5e-3 * times[-1])
    assert ending.sum() == pytest.approx(1, abs=1e-5)


def test_outcomes_in_closed_form():
    case = ONE | {"note": {"times": 2, "autocall": [1.05, None], "knock_in": 0.7}}
    first, last = distances(ONE, 105.0, 0.5)[0], distances(ONE, 70.0, 1.0)[0]
    ending, loss, life = dense_modes.outcomes(case)
    assert_allclose(ending, [ndtr(first), ndtr(-first)], atol=1e-6)
    assert loss == pytest.approx(both_below([-first, -last], np.sqrt(0.5)), abs=1e-6)
    assert life == pytest.approx(1 - ndtr(first) / 2, abs=1e-6)


def test_a_coupon_is_worth_the_chance_that_the_issuer_has_not_called():
    # The issuer's rule is the best one, so a small change in it costs nothing to first order.
    note = {"times": 3, "issuer_call": [1 / 3, 2 / 3], "knock_in": 0.7}
    down, case, up = (
        PAIR | {"note": note | {"coupon": [0.04, 0.04, 0.04 + bump]}} for bump in (-1e-3, 0, 1e-3)
    )
    slope = (dense_modes.price(up).value - dense_modes.price(down).value) / 2e-3
    ending = dense_modes.outcomes(case).ending
    assert 0.1 < ending[-1] < 0.9
    assert ending[-1] == pytest.approx(slope / 100 * np.exp(0.04), abs=1e-3)


def slope(of, key, direction=1.0, size=1e-3):
    def derivative(case):
        up, down = (case[key] + s * np.asarray(direction) for s in (size, -size))
        return (of(case | {key: up}) - of(case | {key: down})) / (2 * size)

    return derivative


def test_greeks_of_a_digital():
    axes = np.eye(2)
    deltas = [slope(digital_note, "spot", a, 0.05) for a in axes]
    exact = dense_grid.Greeks(
        delta=[delta(PAIR) for delta in deltas],
        gamma=[[slope(delta, "spot", b, 0.05)(PAIR) for b in axes] for delta in deltas],
        vega=[slope(digital_note, "vol", a)(PAIR) for a in axes],
        correlation=slope(digital_note, "correlation")(PAIR) * (1 - axes),
        rho=slope(digital_note, "rate")(PAIR),
        theta=-slope(digital_note, "maturity")(PAIR),
    )
    for actual, desired in zip(dense_modes.greeks(PAIR | {"note": DIGITAL}), exact, strict=True):
        assert_close_to_largest(actual, desired, 2e-3)


def test_initial_stays_fixed_when_it_is_left_out():
    note = {"times": 2, "knock_in": 0.7}
    implied = dense_modes.greeks(ONE | {"note": note})
    given = dense_modes.greeks(ONE | {"note": note | {"initial": [100.0]}})
    assert implied.delta == given.delta > 0.1


@slow
def test_greeks_next_to_a_daily_knock_in():
    case = cases.CASES["callable-note-2"]
    case = case | {"spot": [71.4, 95.0], "note": case["note"] | {"initial": 100.0}}
    greeks, finer = dense_modes.greeks(case), dense_modes.greeks(case, fineness=1.6, seed=1)
    for actual, desired in zip(greeks, finer, strict=True):
        assert_close_to_largest(actual, desired, 3e-3)
    delta = slope(lambda c: dense_modes.price(c).value, "spot", [1, 0], 0.1)(case)
    assert greeks.delta[0] == pytest.approx(delta, rel=3e-3)


@slow
@pytest.mark.parametrize("seed", range(10))
def test_it_owns_up_to_its_error(seed):
    case = random_modes.random_case(seed)
    check(case, dense_modes.price(case, fineness=1.6).value, rtol=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        "callable-note-5",
        "heston-put-s10",
        ONE | PUT | {"cash_dividends": [[0, 0.5, 60.0]]},
        ONE | PUT | {"exercise": "american", "barrier": {"kind": "up-and-in", "level": 120.0}},
    ],
)
def test_refuses_what_it_cannot_price(case):
    with pytest.raises(ValueError, match="no dense grid"):
        dense_modes.price(case)


@pytest.mark.parametrize("name", ["phoenix-note-2", "swing-spread-2", "up-and-out-max-call-2"])
def test_the_plain_grid_does_not_ignore_these_terms(name):
    with pytest.raises(ValueError, match="use dense_modes"):
        dense_grid.price(name)
