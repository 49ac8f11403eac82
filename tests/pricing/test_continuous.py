"""Barriers and extremes that are watched at every moment."""

import math
import pickle

import numpy as np
import pytest
from scipy.special import ndtr

import barrier_values as known
import formulas
import ilattice as il
from barrier_values import Case

OUT_CALL = Case("up-and-out", 1, 100, 130, rebate=2)
IN_PUT = Case("down-and-in", -1, 100, 80)
OUT_PUT = Case("down-and-out", -1, 105, 85, rebate=1, rate=0.1)


def check(contract, model, value, accuracy=0.0, **options):
    result = il.price(contract, model, **options)
    assert result.converged
    assert result.interval[0] - accuracy <= value <= result.interval[1] + accuracy, result
    return result


@pytest.mark.parametrize("index", range(16))
def test_europeans_need_no_allowance(index):
    case = known.random_case(3, index)
    assert check(case.option(), case.model(), known.by_formula(case), rtol=5e-4).allowance == 0


def test_a_rebate_is_discounted_from_the_moment_of_the_hit():
    case = Case("down-and-out", 1, 1e4, 90, rebate=10, n_days=3650, rate=0.25, dividend_yield=0.25)
    check(case.option(), case.model(), known.by_formula(case), rtol=1e-4)


@pytest.mark.parametrize("index", [0, 2, 5, 7])
def test_bermudans(index):
    case = known.random_case(4, index)
    option = case.option(il.Bermudan.evenly(case.maturity, 6))
    check(option, case.model(), *known.by_differences(case, n_dates=6))


AMERICANS = {
    "exercised at the barrier": (OUT_CALL, 0.0),
    "exercised before it": (Case("down-and-out", -1, 105, 70, rate=0.1), 0.0),
    "from halfway": (OUT_PUT, 0.5),
    "with the barrier out of the money": (Case("up-and-out", -1, 100, 110), 0.0),
    "knocked in": (Case("down-and-in", -1, 100, 85, rebate=1, rate=0.1), 0.0),
    "never exercised early": (Case("down-and-in", 1, 95, 90, dividend_yield=0), 0.0),
}


@pytest.mark.parametrize(("case", "opens"), AMERICANS.values(), ids=list(AMERICANS))
def test_americans(case, opens):
    value = known.by_differences(case, opens=opens)
    check(case.option(il.American(1, start=opens)), case.model(), *value, rtol=4e-3)


@pytest.mark.parametrize("n_dates", [1, 0], ids=["european", "american"])
def test_a_dividend_may_jump_past_the_barrier(n_dates):
    case = OUT_PUT._replace(rate=0.02)
    model = il.BlackScholes(100, 0.25, 0.02, 0.02, cash_dividends=[il.Dividend(0, 0.25, 12.0)])
    value = known.by_differences(case, n_dates, dividend=(0.25, 12.0))
    check(case.option(None if n_dates else il.American(1)), model, *value, rtol=0.02)


def test_a_barrier_that_is_hit_today():
    model = OUT_CALL.model()
    assert il.price(OUT_CALL._replace(level=100).option(), model).interval == (2, 2)
    put = formulas.black_scholes("put", 100, 100, 0.25, 0.05, 1, 0.02)
    check(IN_PUT._replace(level=101, rebate=3).option(), model, put)


def test_with_no_vol_the_forward_hits_it():
    case = Case("up-and-out", 1, 100, 104, rebate=3)
    # The forward gets there as the discount factor gets to 100 / 104.
    check(case.option(), il.BlackScholes(100, 0.0, 0.05), 3 / 1.04)


def test_curves_are_a_change_of_time():
    """With no carry, only the total variance matters."""
    case = IN_PUT._replace(vol=math.sqrt((0.1**2 + 0.4**2) / 2), rate=0, dividend_yield=0)
    model = il.BlackScholes(100, il.Curve([0.5, 1], [0.1, 0.4]), 0.0)
    assert check(case.option(), model, known.by_formula(case)).allowance == 0


@pytest.mark.parametrize("watch", [[0.25, 0.5], [0.5, 1.0]])
def test_rebates_on_listed_dates(watch):
    """The calls are worth nothing, and the prices can fall through the barrier at 0.5 alone."""
    model = il.BlackScholes(100, il.Curve([0.25, 0.5, 1], [0.0, 0.4, 0.0]), 0.05, 0.05)
    hit = ndtr((math.log(0.9) + 0.02) / 0.2)
    rebates = {"down-and-out": hit * math.exp(-0.025), "down-and-in": (1 - hit) * math.exp(-0.05)}
    for kind, value in rebates.items():
        option = il.Option(il.Call(1e4), il.European(1), il.Barrier(kind, 90, watch, rebate=2))
        check(option, model, 2 * value)


def test_an_american_takes_a_rebate_that_is_more_than_its_payoff():
    barrier = il.Barrier("up-and-out", 104, [1.0], rebate=20)
    result = il.price(
        il.Option(il.Call(100), il.American(1), barrier), il.BlackScholes(100, 0, 0.05)
    )
    assert result.price == pytest.approx(20 * math.exp(-0.05))


# Other models


def test_a_spread_under_bachelier_is_reflected():
    model = il.Bachelier([3, 1], [4, 3], 0.03, correlation=0.5)
    case = Case("down-and-in", 1, 1, -1)
    value = formulas.bachelier("call", 2 * case.level - 2, 1, math.sqrt(13), 0.03, 1)
    assert check(case.option(on=il.Basket([1, -1])), model, value).allowance == 0


def test_a_geometric_mean_is_one_price():
    model = il.BlackScholes([100] * 3, 0.3, 0.05, 0.02, correlation=0.4)
    variance = 0.09 * (1 + 2 * 0.4) / 3
    alike = OUT_CALL._replace(vol=variance**0.5, dividend_yield=0.02 + (0.09 - variance) / 2)
    assert check(OUT_CALL.option(on=il.Geometric()), model, known.by_formula(alike)).allowance == 0


class Level(il.Underlying):
    def level(self, prices):
        return np.hypot(prices[:, 0], prices[:, 1]) / math.sqrt(2)


@pytest.mark.parametrize("on", [il.Basket(), Level()], ids=["basket", "own"])
def test_a_level_of_prices_that_move_as_one(on):
    model = il.BlackScholes([100] * 2, 0.25, 0.05, 0.02, correlation=1)
    check(IN_PUT.option(on=on), model, known.by_formula(IN_PUT), rtol=0.02)


@pytest.mark.parametrize("case", [IN_PUT, OUT_CALL], ids=["in", "out"])
def test_a_displaced_diffusion(case):
    """The price plus 200 is lognormal, which is a steep skew."""
    case = case._replace(dividend_yield=0.05)
    model = il.LocalVol(100, lambda prices, time: 0.08 * (1 + 200 / prices.clip(5)), 0.05, 0.05)
    moved = case._replace(strike=case.strike + 200, level=case.level + 200, vol=0.08)
    check(case.option(), model, known.by_formula(moved, spot=300), rtol=3e-3)


def test_heston():
    parameters = 0.05, 1.5, 0.06, 0.5, -0.6
    value = known.under_heston(IN_PUT, parameters)
    check(IN_PUT.option(), il.Heston(100, *parameters, 0.05, 0.02), value, 1e-3 * value, rtol=5e-3)


class Own(il.BlackScholes):
    """The kernels do not know it."""


def test_an_own_model():
    check(OUT_PUT.option(), Own(100, 0.25, 0.1, 0.02), known.by_formula(OUT_PUT), rtol=0.04)


def test_an_american_is_refused_where_an_own_model_may_jump_past_its_barrier():
    model = Own(100, 0.25, 0.1, cash_dividends=[il.Dividend(0, 0.25, 12.0)])
    with pytest.raises(ValueError, match="may jump past it; list the times"):
        il.price(OUT_PUT.option(il.American(1)), model)


TWO = {"vols": [0.2, 0.3], "correlation": 0.6, "rate": 0.03, "maturity": 1}


def test_a_note_on_the_worse_of_two():
    def put(first, second):
        return np.maximum(100 - np.minimum(first, second), 0)

    spared, accuracy = known.unless_either_falls(put, 75, **TWO)
    whole = formulas.stulz("put", "min", 100, 100, TWO["vols"], 0.6, 0.03, 1)
    value = 3 * math.exp(-0.015) + 103 * math.exp(-0.03) - whole + spared
    note = il.Note(100, [0.5, 1], coupon=0.03, knock_in=0.75, watch="continuous")
    model = il.BlackScholes([100, 100], TWO["vols"], 0.03, correlation=0.6)
    assert check(note, model, value, accuracy).allowance > 0


def test_the_slow_error_of_prices_that_move_as_one_is_allowed_for():
    model = il.BlackScholes([100] * 3, 0.25, 0.05, 0.02, correlation=1)
    check(IN_PUT.option(on=il.Min()), model, known.by_formula(IN_PUT), rtol=0.03)


def test_a_note_s_chance_of_a_loss():
    """It is the slope in the strike of a down-and-in put."""
    up, down = (known.by_formula(IN_PUT._replace(strike=100 + x)) for x in (0.01, -0.01))
    note = il.Note(100, [0.5, 1], knock_in=0.8, watch="continuous")
    found = il.price(note, IN_PUT.model()).outcomes()
    expected = (up - down) / 0.02 * math.exp(0.05)
    assert found.loss_probability == pytest.approx(expected, abs=3 * found.stderr.loss_probability)


# Written contracts


def lookback_call(c, n=1):
    best = 0
    for k in range(1, n + 1):
        c.observe(k / n)
        best = np.maximum(best, c.highest()[0])
    c.pay(np.maximum(best - 110, 0))


@pytest.mark.parametrize("n", [1, 5])
def test_a_lookback(n):
    contract = il.Contract(lambda c: lookback_call(c, n))
    value = known.lookback(OUT_CALL._replace(strike=110))
    assert check(contract, OUT_CALL.model(), value).allowance == 0


@pytest.mark.parametrize(
    "model",
    [Own(100, 0.25, 0.05, 0.02), il.Heston(100, 0.0625, 1, 0.0625, 0, 0, 0.05, 0.02)],
    ids=["own", "heston"],
)
def test_a_lookback_by_inexact_steps(model):
    value = known.lookback(OUT_CALL._replace(strike=110))
    check(il.Contract(lookback_call), model, value, rtol=1e-2)


def test_an_extreme_is_since_the_observation_before():
    def terms(c):
        c.observe(0.75)
        price = c.observe(1)[1]
        c.pay(price - c.lowest()[1])

    model = il.Bachelier([5, -2], [1, 3], 0.0, correlation=0.7)
    check(il.Contract(terms), model, 3 * math.sqrt(2 * 0.25 / math.pi))


def test_a_double_barrier():
    def terms(c):
        price = c.observe(1)[0]
        c.end((c.lowest()[0] <= 80) | (c.highest()[0] >= 130))
        c.pay(np.maximum(price - 100, 0))

    value = known.double_knock_out(OUT_CALL, 80)
    check(il.Contract(terms), OUT_CALL.model(), value, rtol=2e-2)


def test_a_written_bermudan_knock_out():
    def terms(c):
        for k in range(1, 7):
            price = c.observe(k / 6)[0]
            c.end(c.lowest()[0] <= 85)
            c.end(c.choose(), pay=np.maximum(105 - price, 0))

    value = known.by_differences(OUT_PUT._replace(rebate=0), n_dates=6)
    check(il.Contract(terms), OUT_PUT.model(), *value, rtol=3e-3)


def test_extremes_before_today_are_refused():
    def terms(c):
        c.observe(-0.1)
        c.observe(1)
        c.pay(c.lowest()[0])

    with pytest.raises(ValueError, match=r"looks back before today.*observe\(0\) first"):
        il.Contract(terms, fixings={-0.1: 100})
    lattice = il.price(il.Contract(lookback_call), OUT_CALL.model(), rtol=0.1).lattice
    with pytest.raises(ValueError, match="extremes since 0, which fixings do not hold"):
        lattice.value([100], 0.5)


# What else a price gives


@pytest.mark.parametrize("case", [OUT_CALL, IN_PUT._replace(level=97)], ids=["out", "in"])
def test_greeks(case):
    greeks = il.price(case.option(), case.model()).greeks()
    up, middle, down = (known.by_formula(case, 100 + x) for x in (0.01, 0, -0.01))

    def slope(name, bump):
        up, down = (case._replace(**{name: getattr(case, name) + x}) for x in (bump, -bump))
        return (known.by_formula(up) - known.by_formula(down)) / (2 * bump)

    expected = {"delta": (up - down) / 0.02, "gamma": (up - 2 * middle + down) / 1e-4}
    expected |= {"vega": slope("vol", 1e-4), "rho": slope("rate", 1e-4)}
    for name, value in (expected | {"theta": -365 * slope("n_days", 1)}).items():
        error = np.sum(getattr(greeks.stderr, name))
        assert np.sum(getattr(greeks, name)) == pytest.approx(value, abs=3 * error), name
        assert error < 0.1 * abs(value), name


def test_bumps_stay_clear_of_a_barrier_on_a_running_extreme():
    def terms(c):
        call = np.maximum(c.observe(1)[0] - 100, 0)
        c.pay(call * (np.minimum(c.lowest()[0], 95) > 85))

    case = Case("down-and-out", 1, 100, 85)
    model = il.BlackScholes(85.3, case.vol, case.rate, case.dividend_yield)
    greeks = il.price(il.Contract(terms), model, rtol=0.01).greeks()
    up, middle, down = (known.by_formula(case, 85.3 + x) for x in (0.01, 0, -0.01))
    assert greeks.delta[0] == pytest.approx((up - down) / 0.02, rel=0.05)
    gamma = (up - 2 * middle + down) / 1e-4
    assert greeks.gamma[0, 0] == pytest.approx(gamma, abs=3 * greeks.stderr.gamma[0, 0])


@pytest.mark.parametrize("time", [0.37, 1])
def test_an_american_is_worth_its_rebate_beyond_the_barrier(time):
    lattice = il.price(OUT_PUT.option(il.American(1)), OUT_PUT.model(), rtol=0.05).lattice
    assert lattice.value([[84.9], [85.01]], time) == pytest.approx([1, 20], rel=2e-3)


def test_the_surface():
    lattice = il.price(OUT_CALL.option(), OUT_CALL.model()).lattice
    expected = [known.by_formula(OUT_CALL._replace(n_days=219), spot) for spot in (90, 128)]
    assert lattice.value([[90], [128], [131]], 0.4) == pytest.approx([*expected, 2], rel=1e-3)


CONTRACTS = {
    "option": OUT_PUT.option(il.Bermudan.evenly(1, 3)),
    "note": il.Note(100, [0.5, 1], issuer_call=[0.5], knock_in=0.8, watch="continuous"),
    "written": il.Contract(lookback_call),
}


@pytest.mark.parametrize("contract", CONTRACTS.values(), ids=list(CONTRACTS))
def test_saved_and_pickled(contract, tmp_path):
    lattice = il.price(contract, OUT_PUT.model(), rtol=0.02).lattice
    lattice.save(tmp_path / "saved.ilattice")
    for again in (
        il.load(tmp_path / "saved.ilattice"),
        pickle.loads(pickle.dumps(lattice)),
    ):
        assert again.option == contract
        assert again.value([101]) == lattice.value([101])


def test_the_timetable_shows_an_extreme():
    assert "highest(S since the date before)[0]" in il.Contract(lookback_call).timetable()
