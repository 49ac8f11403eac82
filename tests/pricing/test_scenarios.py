"""Changes in a price, against formulas and dense grids in the shocked markets."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

import finite_differences
import formulas
import ilattice as il
import written

MODEL = il.BlackScholes(100, 0.2, 0.05)
PUT = il.Option(il.Put(100), il.European(1))
SHOCKS = [
    *(il.Shock(spot=spot, vol=vol) for spot in (0.5, 0.85, 1.01, 1.5) for vol in (-0.15, 0, 0.15)),
    il.Shock(rate=-0.06),
]
STRIKES = np.array([60.0, 80, 90, 100, 110, 125, 150])
SKEW = il.ImpliedVols([0.5, 1], STRIKES, np.tile(0.22 - 0.12 * np.log(STRIKES / 100), (2, 1)))


def put(spot=100, vol=0.2, rate=0.05, dividend_yield=0.0):
    return formulas.black_scholes("put", spot, 100, vol, rate, 1, dividend_yield)


def assert_within(found, expected, accuracy=0.0, most_error=0.03):
    assert np.all(np.abs(found.change - expected) <= 3.5 * found.stderr + accuracy)
    assert found.stderr.max() < most_error


def test_a_european_changes_as_blacks_formula_does():
    expected = [put(100 * x.spot, 0.2 + x.vol, 0.05 + x.rate) - put() for x in SHOCKS]
    assert_within(il.price(PUT, MODEL).scenarios(SHOCKS), expected)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_an_american_changes_as_finite_differences_do(kind):
    """Today the call is never exercised early, and under the lower rate it may be."""
    shocks = [*SHOCKS[:3], *SHOCKS[5::3], SHOCKS[-1]]
    case = {"maturity": 1, "exercise": "american", "type": kind, "on": "basket", "strike": 100}

    def truth(shock):
        market = {"spot": [100 * shock.spot], "vol": 0.2 + shock.vol, "rate": 0.05 + shock.rate}
        return finite_differences.price(case | market | {"dividend_yield": 0.0}).value

    payoff = il.Put(100) if kind == "put" else il.Call(100)
    found = il.price(il.Option(payoff, il.American(1)), MODEL).scenarios(shocks)
    assert_within(found, np.array(list(map(truth, shocks))) - truth(il.Shock()), 2e-4, 0.06)


def test_a_small_shock_is_known_far_better_than_the_price():
    result = il.price(il.Option(il.Put(100), il.Bermudan.evenly(1, 6)), MODEL, rtol=0.01)
    found = result.scenarios([il.Shock(), il.Shock(spot=1.001)])
    assert (found.change[0], found.stderr[0]) == (0, 0)
    assert found.stderr[1] < 0.01 * abs(found.change[1])


def test_a_shock_through_a_continuous_barrier_knocks_out():
    barrier = il.Barrier("down-and-out", 80, "continuous", rebate=2)
    result = il.price(il.Option(il.Call(100), il.European(1), barrier=barrier), MODEL)
    assert_within(result.scenarios([il.Shock(spot=0.7)]), [2 - result.price], 1e-6)


@pytest.mark.filterwarnings("error")
def test_a_shock_that_revives_a_contract_is_priced_to_rtol_of_its_new_price():
    barrier = il.Barrier("down-and-out", 80, "continuous")
    result = il.price(il.Option(il.Call(80), il.European(1), barrier), replace(MODEL, spot=75))
    direct, mirrored = (
        formulas.black_scholes("call", spot, 80, 0.2, 0.05, 1) for spot in (90, 80**2 / 90)
    )
    expected = direct - (80 / 90) ** 1.5 * mirrored
    found = result.scenarios([il.Shock(spot=1.2)], rtol=2e-4)
    assert_within(found, [expected], most_error=2e-4 * expected)


def test_a_correlation_and_each_assets_own_shock_against_margrabe():
    def exchange(spots, vols, correlation):
        vol = np.sqrt(vols @ vols - 2 * correlation * vols.prod())
        return formulas.black_scholes("call", spots[0], spots[1], vol, 0, 1)

    spots, vols = np.array([100.0, 95.0]), np.array([0.2, 0.3])
    option = il.Option(il.Call(0, on=il.Basket([1, -1])), il.European(1))
    shock = il.Shock(spot=[1.1, 0.9], vol=[0.05, 0], correlation=0.3)
    found = il.price(option, il.BlackScholes(spots, vols, 0.05, correlation=0.4)).scenarios([shock])
    expected = exchange(spots * shock.spot, vols + shock.vol, 0.7) - exchange(spots, vols, 0.4)
    assert_within(found, [expected])


def test_a_futures_yield_moves_with_the_rate():
    result = il.price(PUT, replace(MODEL, dividend_yield=0.05))
    found = result.scenarios([il.Shock(rate=0.02)], fixed_forwards=True)
    assert_within(found, [result.price * np.expm1(-0.02)], 1e-4)


def test_another_model_is_a_scenario():
    others = [il.BlackScholes(97, 0.22, 0.04, 0.01), il.Merton(100, 0.2, 0.05, 0, 0, 0)]
    assert_within(il.price(PUT, MODEL).scenarios(others), [put(97, 0.22, 0.04, 0.01) - put(), 0])


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_the_smile_stays_as_is_asked(sticky):
    result = il.price(PUT, il.LocalVol(100, SKEW, 0.05))
    vol = 0.22 + 0.12 * np.log(0.9) * (sticky == "moneyness")
    expected = put(90, vol) - put(100, 0.22)
    assert_within(result.scenarios([il.Shock(spot=0.9)], sticky=sticky), [expected], 5e-3)


def test_with_no_vol_today():
    result = il.price(PUT, il.BlackScholes(90, 0, 0.05))
    expected = np.array([100 * np.exp(-0.05) - 45, put(90)]) - result.price
    assert_within(result.scenarios([il.Shock(spot=0.5), il.Shock(vol=0.2)]), expected, 1e-6)


@dataclass(frozen=True)
class InLogs:
    vol: float
    parameters = ("vol",)
    n_assets = n_shocks = 1

    def initial_state(self):
        return np.log([100.0])

    def step(self, state, start, end, shocks):
        length = end - start
        return state + (0.05 - self.vol**2 / 2) * length + self.vol * np.sqrt(length) * shocks

    def prices(self, state):
        return np.exp(state)

    def discount(self, time):
        return np.exp(-0.05 * time)


def test_a_model_of_ones_own():
    result = il.price(PUT, InLogs(0.2))
    with pytest.warns(UserWarning, match="InLogs has no rate"):
        found = result.scenarios([il.Shock(spot=0.8, vol=0.1), il.Shock(rate=0.01)])
    assert abs(found.change[0] - put(80, 0.3) + put()) < 3.5 * found.stderr[0]


def test_a_bond_under_random_rates():
    def bond(c):
        c.observe(5)
        c.pay(100)

    result = il.price(il.Contract(bond), il.GaussianRates(0.04, 0.01, 0.05))
    found = result.scenarios([il.Shock(rate=0.01), il.Shock(vol=0.005)])
    assert_within(found, [100 * (np.exp(-0.25) - np.exp(-0.2)), 0], 1e-4)


def test_a_storage_grows_with_its_forwards():
    storage = il.Contract(partial(written.storage, maturity=1, n=12, capacity=4, cost=0))
    result = il.price(storage, il.MeanReverting([0, 0.5, 1], [20, 16, 24], 0.7, 4, 0.03))
    assert_within(result.scenarios([il.Shock(spot=1.5)]), [result.price / 2], most_error=0.1)


@pytest.mark.parametrize(
    ("shock", "words"),
    [
        (il.Shock(vol=-0.25), r"vol=-0.25 takes a vol to -0.05"),
        (il.Shock(correlation=0.8), "correlation=0.8 leaves no valid correlation matrix"),
        (il.Shock(spot=[1, 1, 1.1]), r"spot=\[1.0, 1.0, 1.1\] does not fit"),
        (MODEL, "it has 1 asset"),
    ],
)
def test_a_bad_shock_costs_only_its_own_scenario(shock, words):
    option = il.Option(il.Put(100, on=il.Min()), il.European(1))
    result = il.price(option, il.BlackScholes([100, 100], 0.2, 0.05, correlation=0.5), rtol=0.01)
    with pytest.warns(UserWarning, match=f"scenario 1, .*{words}"):
        found = result.scenarios([il.Shock(spot=0.9), shock])
    assert found.change[0] == result.scenarios([il.Shock(spot=0.9)]).change[0]
    assert np.isnan([found.change[1], found.stderr[1]]).all()
    assert [bool(error) for error in found.errors] == [False, True]
    with pytest.raises(ValueError, match=words):
        result.scenarios([shock])


def test_what_is_no_shock_is_refused():
    with pytest.raises(ValueError, match="spot"):
        il.Shock(spot=-0.1)
    with pytest.raises(TypeError, match=r"shocks\[0\] must be a Shock"):
        il.price(PUT, MODEL).scenarios([0.9])


def test_a_seed_gives_the_same_bits_on_any_threads():
    result = il.price(il.Option(il.Put(100), il.Bermudan.evenly(1, 4)), MODEL, rtol=0.01)
    one, two = (result.scenarios(SHOCKS[:4], n_threads=n).change for n in (1, 2))
    assert one.tolist() == two.tolist()


@dataclass(frozen=True)
class Euler:
    """Black-Scholes by steps whose bias grows with the vol."""

    vol: float
    n_assets = n_shocks = 1
    max_step = 0.25
    parameters = ("vol",)

    def initial_state(self):
        return np.array([100.0])

    def step(self, state, start, end, shocks):
        return state * (1 + 0.05 * (end - start) + self.vol * np.sqrt(end - start) * shocks)

    def prices(self, state):
        return state

    def discount(self, time):
        return np.exp(-0.05 * time)


def test_the_bias_of_the_steps_is_that_of_the_shocked_market():
    found = il.price(PUT, Euler(0.2), rtol=3e-3).scenarios([il.Shock(vol=0.2)])
    assert_within(found, put(vol=0.4) - put(), most_error=0.1)


def test_bridges_that_are_exact_today_are_not_once_the_assets_are_correlated():
    """With a correlation of 1 the two are one asset, whose chance of no touch is known."""

    def no_touch(c):
        c.observe(0.5)
        is_alive = c.lowest().min() > 70
        c.observe(1)
        c.pay(np.where(is_alive, 100.0, 0.0))

    def survival(spot):
        return 2 * norm.cdf(np.log(spot / 70) / (0.2 * np.sqrt(0.5))) - 1

    model = il.BlackScholes([100, 100], 0.2, 0, -0.02)  # the logs have no drift
    result = il.price(il.Contract(no_touch), model, rtol=3e-3)
    found = result.scenarios([il.Shock(0.75, correlation=1)])
    assert_within(found, 100 * (survival(75) - survival(100) ** 2), most_error=3)


def test_a_spot_far_from_a_local_vols_tables():
    def straddle(c):
        first = c.observe(0)[0]
        c.pay(100 * np.abs(c.observe(1 / 52)[0] / first - 1))

    def value(spot):
        """The price is normal, as its vol is 25 in all."""
        return 100 * 2 * formulas.bachelier("call", spot, spot, 25, 0, 1 / 52) / spot

    model = il.LocalVol(100, lambda prices, time: np.minimum(25 / prices, 2), 0)
    spots = np.array([80, 70, 60])
    found = il.price(il.Contract(straddle), model).scenarios([il.Shock(x / 100) for x in spots])
    assert_within(found, [value(x) - value(100) for x in spots], 2e-4)
