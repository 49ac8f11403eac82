"""Curves, dividends, desk contracts, custom payoffs and other models, end to end."""

import math

import numpy as np
import pytest

import cases
import dense_grid
import formulas
import ilattice as il
import quantlib_reference

pytestmark = pytest.mark.filterwarnings("error")

ONE = {
    "spot": [100.0],
    "vol": 0.25,
    "dividend_yield": 0.01,
    "rate": 0.05,
    "maturity": 1.0,
    "exercise": 5,
    "type": "put",
    "on": "basket",
    "strike": 105.0,
}
TWO = ONE | {"spot": [100.0, 92.0], "correlation": 0.4, "on": "min", "strike": 95.0}
RATE = {"times": [0.2, 0.6, 1.0], "values": [0.01, 0.08, 0.04]}
RISING = {"times": [0.4, 1.0], "values": [0.15, 0.35]}
FALLING = {"times": [0.6, 1.0], "values": [0.4, 0.2]}
YIELD = {"times": [0.4, 1.0], "values": [0.05, 0.0]}


def skew(prices, time):
    return 0.2 + 0.05 * time - 0.1 * np.tanh(2 * np.log(prices / 100))


def curves(value):
    if isinstance(value, list):
        return [curves(item) for item in value]
    return il.Curve(**value) if isinstance(value, dict) else value


def holds(result, truth, accuracy=0.0):
    return (
        result.converged and result.interval[0] - accuracy <= truth <= result.interval[1] + accuracy
    )


def overlap(a, b):
    return a.interval[0] <= b.interval[1] and b.interval[0] <= a.interval[1]


@pytest.mark.parametrize(
    "case",
    [
        ONE | {"rate": RATE, "vol": RISING, "dividend_yield": YIELD},
        ONE | {"rate": RATE, "vol": FALLING, "exercise": "american"},
        ONE | {"cash_dividends": [[0, 0.1, 3.0], [0, 0.6, 6.0]]},
        ONE | {"cash_dividends": [[0, 0.6, 6.0]], "type": "call"},
        ONE | {"cash_dividends": [[0, 0.6, 6.0]], "type": "call", "exercise": "american"},
        ONE | {"vol": skew},
        ONE | {"vol": skew, "exercise": "european"},
        TWO | {"rate": RATE, "vol": [RISING, FALLING], "dividend_yield": [YIELD, 0.02]},
        TWO | {"vol": skew},
    ],
    ids=range(9),
)
def test_against_finite_differences(case):
    market = {name: curves(case[name]) for name in ("spot", "vol", "rate", "dividend_yield")}
    market["correlation"] = case.get("correlation")
    if callable(case["vol"]):
        model = il.LocalVol(**market)
    else:
        model = il.BlackScholes(**market, cash_dividends=case.get("cash_dividends", ()))
    option = cases.build(case | {"vol": 0.2, "rate": 0.0, "dividend_yield": 0.0})[0]
    if len(case["spot"]) == 1:
        truth, accuracy = quantlib_reference.one_asset(case), 1e-4
    else:
        truth, accuracy = quantlib_reference.two_assets(case), 5e-4
    assert holds(il.price(option, model), truth, accuracy * truth)


def test_a_dividend_above_the_price_leaves_it_at_zero():
    model = il.BlackScholes(10, 0.3, 0.05, cash_dividends=[(0, 0.3, 1000)])
    result = il.price(il.Option(il.Put(12), il.Bermudan([0.5, 1])), model)
    assert holds(result, 12 * math.exp(-0.025))


def test_worst_of_on_performance():
    case = cases.CASES["table1-american-k40"] | {"exercise": 6, "spot": [1.0, 1.0], "strike": 1.0}
    truth, spots = dense_grid.price(case), np.array([35.0, 4200.0])
    option = il.Option(il.Put(1, on=il.Min(weights=1 / spots)), cases.build(case)[0].exercise)
    assert holds(
        il.price(option, il.BlackScholes(spots, case["vol"], case["rate"], 0, 0.5)), *truth
    )


def test_a_strike_for_each_date():
    case, strikes = TWO | {"exercise": [0.25, 0.5, 1.0]}, {0.25: 104.0, 0.5: 99.0, 1.0: 90.0}
    truth = dense_grid.price(case, lambda s, t: np.maximum(strikes[t] - s.min(axis=-1), 0))
    option = il.Option(il.Put(list(strikes.values()), on=il.Min()), il.Bermudan(list(strikes)))
    assert holds(il.price(option, cases.build(case)[1]), *truth)


def test_a_custom_payoff_that_restates_a_built_in_one():
    option, model = cases.build("max-call-5")
    payoff = il.CustomPayoff(lambda prices, time: np.maximum(prices.max(axis=1) - 100, 0))
    custom = il.price(il.Option(payoff, option.exercise), model)
    assert custom.converged
    assert overlap(custom, il.price(option, model))


def test_a_negative_payoff_is_paid_at_maturity():
    # A forward on an asset with no yield is best held to the end.
    option = il.Option(il.CustomPayoff(lambda s, t: s[:, 0] - 120), il.Bermudan.evenly(1, 4))
    assert holds(il.price(option, il.BlackScholes(100, 0.2, 0.05)), 100 - 120 * math.exp(-0.05))


def test_a_digital():
    model, payoff = il.BlackScholes(100, 0.2, 0.05), il.CustomPayoff(lambda s, t: s[:, 0] < 90)
    up, down = (formulas.black_scholes("put", 100, 90 + h, 0.2, 0.05, 1) for h in (1e-3, -1e-3))
    for seed in range(10):
        assert holds(
            il.price(il.Option(payoff, il.European(1)), model, seed=seed), (up - down) / 2e-3
        )


def test_a_users_features_are_used_and_only_exercise_dates_are_asked():
    seen = set()

    def spread(prices, time):
        seen.add(time)
        return prices[:, 0] - prices[:, 1]

    payoff = il.CustomPayoff(lambda s, t: np.maximum(spread(s, t), 0), features=spread)
    model = il.BlackScholes([100, 95], [0.2, 0.3], 0.05, 0, 0.3, [(0, 0.7, 1e-9)])
    result = il.price(il.Option(payoff, il.Bermudan([0.5, 1])), model)
    assert holds(result, formulas.margrabe([100, 95], [0.2, 0.3], 0.3, 1))
    assert seen == {0.5, 1.0}


def test_an_exception_in_a_payoff_reaches_the_caller_intact():
    error, calls = KeyError("no fixing"), []

    def fails_later(prices, time):
        calls.append(time)
        if len(calls) > 10:
            raise error
        return np.asarray(prices)[:, 0]  # which cannot be traced

    with pytest.raises(KeyError) as caught:
        il.price(
            il.Option(il.CustomPayoff(fails_later), il.Bermudan.evenly(1, 4)),
            il.BlackScholes(100, 0.2, 0),
        )
    assert caught.value is error


def test_heston_with_a_still_variance_is_black_scholes():
    case = TWO | {"vol": [0.2, 0.3]}
    model = il.Heston(case["spot"], [0.04, 0.09], 1.0, [0.04, 0.09], 0.0, -0.5, 0.05, 0.01, 0.4)
    result = il.price(cases.build(case)[0], model, rtol=5e-3)
    assert holds(result, *dense_grid.price(case))
    assert "discretised model" in str(result)
    with pytest.raises(ValueError, match="Heston"):
        result.lattice.value([100, 100])


class EulerModel:
    """Lognormal, by a scheme whose bias at its longest step is several tolerances."""

    n_assets = n_shocks = 1
    max_step = 0.25

    def initial_state(self):
        return np.array([100.0])

    def step(self, state, start, end, shocks):
        return state * (1 + 0.1 * (end - start) + 0.3 * math.sqrt(end - start) * shocks)

    def prices(self, state):
        return state

    def discount(self, time):
        return math.exp(-0.1 * time)


def test_the_bias_of_an_inexact_step_is_controlled():
    result = il.price(il.Option(il.Put(100), il.European(1)), EulerModel(), rtol=5e-3)
    assert holds(result, formulas.black_scholes("put", 100, 100, 0.3, 0.1, 1))
    assert result.allowance > 0


class Bachelier(EulerModel):
    max_step = math.inf

    def initial_state(self):
        return np.array([-0.5])

    def step(self, state, start, end, shocks):
        return state + 2 * math.sqrt(end - start) * shocks

    def discount(self, time):
        return 1.0


def test_a_model_whose_prices_may_be_negative():
    result = il.price(il.Option(il.Call(-0.5), il.Bermudan.evenly(1, 3)), Bachelier())
    assert holds(result, 2 / math.sqrt(2 * math.pi))
    assert result.lattice.value([-0.5], 0.75) == pytest.approx(1 / math.sqrt(2 * math.pi), 1e-3)


@pytest.mark.parametrize("broken", [lambda state: state[:, 0], lambda state: state * np.nan])
def test_a_broken_model_is_named(broken):
    class Broken(Bachelier):
        def step(self, state, start, end, shocks):
            return broken(state)

    with pytest.raises(ValueError, match=r"Broken\.step returned"):
        il.price(il.Option(il.Put(1), il.European(1)), Broken())


@pytest.mark.parametrize(
    ("vol", "maturity", "variance"),
    [
        (lambda s, t: 0.4 if t <= 0.26 else 0.2, 0.5, 0.16 * 0.26 + 0.04 * 0.24),
        (lambda s, t: 1.0 if 0.11 < t <= 0.114 else 0.2, 0.25, 0.004 + 0.04 * 0.246),
    ],
)
def test_a_local_vol_that_jumps_in_time(vol, maturity, variance):
    truth = formulas.black_scholes("call", 100, 100, math.sqrt(variance / maturity), 0.03, maturity)
    option = il.Option(il.Call(100), il.European(maturity))
    assert holds(il.price(option, il.LocalVol(100, vol, 0.03)), truth)


def test_a_geometric_mean_with_a_worthless_asset_is_zero():
    model = il.BlackScholes([100] * 20, 0.2, 0.05, cash_dividends=[(0, 0.1, 1000)])
    option = il.Option(il.Put(100, on=il.Geometric()), il.Bermudan.evenly(1, 4))
    assert holds(il.price(option, model), 100 * math.exp(-0.05 / 4))


def test_a_dividend_that_takes_the_usual_path_to_zero():
    # The call is on what is left above the dividend, a little later.
    model = il.BlackScholes(100, 0.2, 0.02, cash_dividends=[(0, 0.1, 100.1)])
    result = il.price(il.Option(il.Call(0), il.Bermudan([0.5, 1])), model, rtol=1e-2)
    assert holds(result, formulas.black_scholes("call", 100, 100.1, 0.2, 0.02, 0.1))
