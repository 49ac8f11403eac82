"""Prices and Greeks far outside the everyday ranges.

Unless a formula is named, the true values are from QuantLib 1.44, or from finite differences and
quadrature that were checked by doubling.
"""

import numpy as np
import pytest

import cases
import formulas
import ilattice as il
import truths

pytestmark = pytest.mark.filterwarnings("error")


def put(maturity, on=None):
    return il.Option(il.Put(100, on=on), il.American(maturity))


def european(payoff, maturity, barrier=None):
    return il.Option(payoff, il.European(maturity), barrier)


def holds(result, value):
    return result.interval[0] <= value <= result.interval[1]


WEEKS = np.arange(1, 157) / 52
DIVIDEND_WEEKS = il.Curve(WEEKS, 0.8 * (np.arange(156) % 13 == 6))
REMOTE = european(il.Put(100), 1, il.Barrier("down-and-in", 55, watch=WEEKS[:52].round(10)))
WILD = il.Heston(100, 0.5, 0.5, 0.5, 2, 0.5, 0.03)
STEP_IN_VOL = il.LocalVol(100, lambda prices, time: np.where(prices < 95, 0.45, 0.15), 0.05)

AMERICANS = {
    "high rate": (put(1), il.BlackScholes(100, 0.2, 0.15), 3.89849),
    "ten years": (put(10), il.BlackScholes(100, 0.2, 0.05), 11.21142),
    "low vol": (put(1.9), il.BlackScholes(102, 0.09, 0.058), 1.555003),
    "basket": (put(3, il.Basket()), il.BlackScholes([100, 100], 0.17, 0.06), 3.7421),
    "late best moment": (put(30), il.BlackScholes(100, 0.02, 0.05, 0.1), 25.1378),
    "boundary": (put(10), il.BlackScholes(75.99, 0.2, 0.06), 24.01127),
    "boundary, high rate": (put(2), il.BlackScholes(90.84, 0.25, 0.3), 9.16286),
    "falling vol": (
        put(1.7),
        il.BlackScholes(91, il.Curve([0.09, 1.7], [0.48, 0.16]), 0.053),
        12.2404,
    ),
    "boundary that jumps with the rate": (
        il.Option(il.Put(239.6345), il.American(9.671783)),
        il.BlackScholes(
            100, 0.617, il.Curve([0.527514, 5.099649, 9.671783], [0.033759, 0.075487, 0.168793])
        ),
        147.516,
    ),
    "collapsing vol": (put(2), il.BlackScholes(100, il.Curve([0.1, 2], [0.8, 0.1]), 0.06), 10.1027),
}


@pytest.mark.parametrize("name", AMERICANS)
def test_americans(name):
    option, model, value = AMERICANS[name]
    assert holds(il.price(option, model), value)


def test_an_american_that_is_exercised_today_has_an_allowance_too():
    result = il.price(put(10), il.BlackScholes(70, 0.2, 0.06))
    assert result.price == result.interval[0] == 30 < result.interval[1]


def test_a_knot_at_which_the_carry_peaks_gets_a_date():
    option = il.Option(il.Call(100), il.American(3))
    result = il.price(option, il.BlackScholes(110, 0.2, 0.02, DIVIDEND_WEEKS), rtol=3e-3)
    assert holds(result, 14.7373)
    assert set(WEEKS[5::13].tolist()) <= {date.time for date in result.diagnostics}


def test_knots_at_which_nothing_peaks_get_none():
    rate = il.Curve(WEEKS, 0.05 + 0.001 * np.sin(np.arange(156)))
    assert len(il.price(put(3), il.BlackScholes(100, 0.2, rate)).diagnostics) < 64


def test_a_knot_with_no_date_gets_an_allowance():
    option, model = (
        il.Option(il.Call(100), il.American(3)),
        il.BlackScholes(110, 0.2, 0.02, DIVIDEND_WEEKS),
    )
    problem = il.fit(option, model, rtol=0.1)._setup.problem
    # Six weeks before a dividend, exercise loses the strike's interest, on about half of the paths.
    lost = 0.02 * 6 / 52 * 100 / 110 / 2
    assert problem.calendar.knots.allowance(WEEKS[12::13]) == pytest.approx(lost, rel=0.3)
    assert problem.calendar.knots.allowance(WEEKS) == 0


@pytest.mark.parametrize("seed", range(8))
def test_a_remote_barrier(seed):
    assert holds(il.price(REMOTE, il.BlackScholes(100, 0.15, 0.03), rtol=0.1, seed=seed), 0.0013158)


def test_a_path_that_must_reach_a_barrier_and_come_back():
    option = european(il.Call(100), 1, il.Barrier("down-and-in", 75, watch=[0.5]))
    # A call from each price under the barrier at half a year, weighted by that price's density.
    edge = (np.log(0.75) - (0.03 - 0.15**2 / 2) / 2) / (0.15 * 0.5**0.5)
    shocks = edge - (np.arange(2000) + 0.5) * 0.002
    prices = 100 * np.exp((0.03 - 0.15**2 / 2) / 2 + 0.15 * 0.5**0.5 * shocks)
    calls = [formulas.black_scholes("call", price, 100, 0.15, 0.03, 0.5) for price in prices]
    value = np.exp(-0.015 - shocks**2 / 2) @ calls * 0.002 / np.sqrt(2 * np.pi)
    result = il.price(option, il.BlackScholes(100, 0.15, 0.03), rtol=0.01, atol=4.6e-5)
    assert holds(result, value)
    # The margin for rounding is as large as this price, so only the sample shows that it was seen.
    assert abs(result.price - value) < 3 * result.lower.stderr < 0.3 * value


@pytest.mark.parametrize("seed", range(3))
def test_a_call_of_infinite_variance_is_priced_by_parity(seed):
    assert holds(il.price(european(il.Call(100), 5), WILD, rtol=0.05, seed=seed), 53.63118)


def test_the_greeks_of_such_a_call_obey_parity():
    call, plain = (il.price(european(kind(100), 2), WILD, rtol=0.1) for kind in (il.Call, il.Put))
    of_call, of_put = call.greeks(), plain.greeks()
    discount = np.exp(-0.06)
    forward = {"delta": 1, "gamma": 0, "vega": 0, "rho": 200 * discount, "theta": -3 * discount}
    for name, difference in forward.items():
        error = np.hypot(getattr(of_call.stderr, name), getattr(of_put.stderr, name))
        assert np.all(abs(getattr(of_call, name) - getattr(of_put, name) - difference) < 3 * error)


def test_with_no_parity_an_infinite_variance_does_not_converge():
    model = il.Heston([100, 100], 0.5, 0.5, 0.5, 2, 0.5, 0.03)
    with pytest.warns(il.ConvergenceWarning, match="variance is infinite"):
        result = il.price(european(il.Call(100, on=il.Max()), 5), model, rtol=0.1)
    assert not result.converged
    # It is worth more than a call on one of the assets, and less than two of those.
    assert result.interval[0] < 53.63118 and result.interval[1] > 2 * 53.63118


@pytest.mark.parametrize("rtol", [0.1, 1e-3])
def test_a_vol_that_jumps_at_a_price(rtol):
    assert holds(il.price(european(il.Put(100), 1), STEP_IN_VOL, rtol=rtol), 4.7417)


@pytest.mark.parametrize("rtol", [1e-2, 1e-3])
def test_a_smile_with_a_steep_short_wing(rtol):
    quotes = il.ImpliedVols(
        [0.06, 0.15, 0.3, 0.5],
        [
            [87.3, 90.6, 93.4, 96.3, 98.4, 100.2, 102.0, 103.9],
            [80.4, 85.3, 89.6, 94.2, 97.5, 100.5, 103.5, 106.6],
            [72.7, 79.3, 85.3, 91.8, 96.6, 100.9, 105.4, 110.1],
            [65.0, 73.2, 80.8, 89.3, 95.7, 101.5, 107.7, 114.3],
        ],
        [
            [0.2915, 0.2382, 0.1991, 0.164, 0.1418, 0.1248, 0.1096, 0.0953],
            [0.2984, 0.2445, 0.2045, 0.1682, 0.1457, 0.1277, 0.1118, 0.0974],
            [0.3105, 0.2545, 0.2125, 0.1748, 0.1513, 0.133, 0.1163, 0.1012],
            [0.327, 0.2677, 0.2236, 0.1839, 0.1592, 0.14, 0.1224, 0.1065],
        ],
    )
    result = il.price(european(il.Put(80.8), 0.5), il.LocalVol(100, quotes, 0.03), rtol=rtol)
    assert holds(result, formulas.black_scholes("put", 100, 80.8, 0.2236, 0.03, 0.5))


def test_a_bounded_payoff_needs_no_room_for_the_upper_tail():
    model = il.BlackScholes(100, 1.03, 0.15, 0.005)
    value = formulas.black_scholes("put", 100, 100, 1.03, 0.15, 30, 0.005)
    assert holds(il.price(european(il.Put(100), 30), model), value)
    with pytest.raises(ValueError, match="by more than a factor"):
        il.price(european(il.Call(100), 30), model)


def test_a_vol_that_explodes_towards_a_price_of_zero():
    # A Brownian price that stops at 0: by reflection, a normal call less one from minus the spot.
    model = il.LocalVol(100, lambda prices, time: 40 / prices, 0.0)
    value = sum(x * formulas.bachelier("call", x * 100, 60, 40, 0.0, 4) for x in (1, -1))
    assert holds(il.price(european(il.Call(60), 4), model), value)


def test_a_poor_fit_hides_no_bias_of_hestons_step():
    model = il.Heston(100, 0.0045, 0.7, 0.0017, 1.75, 0.83, 0.132)
    case = {"spot": [100.0], "rate": 0.132, "maturity": 1.2, "exercise": "european", "vol": 0.07}
    case |= {"type": "put", "on": "basket", "strike": 117.4}
    names = "variance mean_reversion long_variance vol_of_variance spot_variance_correlation"
    case["heston"] = {name: getattr(model, name) for name in names.split()}
    assert holds(il.price(*cases.build(case), rtol=0.03), truths.price(case)[0])


@pytest.mark.parametrize(
    ("maturity", "model", "rtol", "delta", "gamma"),
    [
        (0.1, il.Heston(100, 0.02, 3, 0.04, 1, -0.7, 0.03), 3e-3, 0.66858, 0.089977),
        (3, il.Heston(100, 0.04, 0.5, 0.04, 1, -0.9, 0), 1e-2, 0.79359, 0.019674),
    ],
)
def test_hestons_greeks_where_fellers_condition_is_far_from_met(
    maturity, model, rtol, delta, gamma
):
    greeks = il.price(european(il.Call(100), maturity), model, rtol=rtol).greeks()
    assert abs(greeks.delta[0] - delta) < 3 * greeks.stderr.delta[0] < 0.05
    assert abs(greeks.gamma[0, 0] - gamma) < 3 * greeks.stderr.gamma[0, 0] < gamma / 2


def test_gamma_just_inside_a_boundary_that_the_fits_misplace():
    # The perpetual put's boundary, 99.7625, is under any other's, so this one is exercised.
    model = il.BlackScholes(99.74116, 0.03072, 0.19824)
    result = il.price(il.Option(il.Put(100), il.American(2.6)), model, rtol=0.03)
    with pytest.warns(il.ConvergenceWarning, match="too near the exercise boundary"):
        greeks = result.greeks(time_limit=0.5)
    assert abs(greeks.gamma[0, 0]) < 3 * greeks.stderr.gamma[0, 0]
