import numpy as np
import pytest

import cases
import finite_differences
import formulas
import quantlib_reference
import written_out

PUT = {"spot": [100.0], "strike": 100.0, "type": "put", "on": "basket", "exercise": "american"}
WEEKS = (np.arange(1, 157) / 52).tolist()
SPIKES = {"times": WEEKS, "values": (0.8 * (np.arange(156) % 13 == 6)).tolist()}


def put(maturity, vol, rate, spot=100.0, **terms):
    return PUT | {"maturity": maturity, "vol": vol, "rate": rate, "spot": [spot]} | terms


def check(found, expected, slack=0.0, within=5e-5):
    assert abs(found.value - expected) <= found.accuracy + slack
    assert found.accuracy <= within * abs(expected)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    ("maturity", "vol", "rate", "strike"),
    [(1 / 365, 0.03, 0.25, 100.2), (30, 0.03, 0.25, 1.5e5), (30, 1.2, -0.03, 40.0)],
)
def test_extreme_europeans_against_the_formula(kind, maturity, vol, rate, strike):
    case = put(maturity, vol, rate, strike=strike, type=kind, exercise="european")
    exact = formulas.black_scholes(kind, 100.0, strike, vol, rate, maturity)
    check(finite_differences.price(case), exact)


@pytest.mark.parametrize(
    "case",
    [
        put(1, 0.03, 0.06, spot=99.5),
        put(20, 1.2, 0.1),
        put(5, 0.1, 0.01, dividend_yield=0.2, type="call"),
        put(1 / 365, 0.4, 0.25),
    ],
)
def test_americans_against_the_integral_equation(case):
    check(finite_differences.price(case), quantlib_reference.fixed_point(case))


# From QuantLib 1.44, or finite differences and quadrature checked by doubling.
@pytest.mark.parametrize(
    ("case", "digits"),
    [
        (put(1, 0.2, 0.15), "3.89849"),
        (put(10, 0.2, 0.05), "11.21142"),
        (put(1.9, 0.09, 0.058, spot=102.0), "1.555003"),
        (put(30, 0.02, 0.05, dividend_yield=0.1), "25.1378"),
        (put(10, 0.2, 0.06, spot=75.99), "24.01127"),
        (put(2, 0.25, 0.3, spot=90.84), "9.16286"),
        (put(1.7, {"times": [0.09, 1.7], "values": [0.48, 0.16]}, 0.053, spot=91.0), "12.2404"),
        (put(2, {"times": [0.1, 2], "values": [0.8, 0.1]}, 0.06), "10.1027"),
        (put(3, 0.2, 0.02, spot=110.0, dividend_yield=SPIKES, type="call"), "14.7373"),
        (
            put(1, written_out.TwoLevelVol(95, 0.45, 0.15), 0.05, vol_jump=95, exercise="european"),
            "4.7417",
        ),
    ],
)
def test_against_known_values(case, digits):
    last_place = 10.0 ** -len(digits.split(".")[1])
    check(finite_differences.price(case), float(digits), last_place)


@pytest.mark.parametrize(("kind", "exercise"), [("call", "american"), ("put", 4)])
def test_dividends_against_quantlib(kind, exercise):
    paid = [(0, 0.3, 4.0), (0, 0.8, 4.0)]
    case = put(1, 0.3, 0.04, type=kind, exercise=exercise, cash_dividends=paid)
    expected = quantlib_reference.one_asset(case, 800, 1000)
    check(finite_differences.price(case), expected, 5e-5 * expected)


def test_two_boundaries_at_negative_rates_against_quantlib():
    case = put(3, 0.08, -0.01, spot=90.0, dividend_yield=-0.03)
    coarse, fine = (quantlib_reference.one_asset(case, 800, n) for n in (500, 1000))
    check(finite_differences.price(case), 2 * fine - coarse, 2e-5 * fine)


def test_a_long_put_has_the_perpetual_puts_boundary_and_greeks():
    def perpetual(spot=97.0, vol=0.1, rate=0.1):
        power = 2 * rate / vol**2
        boundary = 100 * power / (1 + power)
        return (100 - boundary) * (spot / boundary) ** -power

    case, h = put(30, 0.1, 0.1, spot=97.0), 1e-6
    assert finite_differences.exercise_boundary(case) == pytest.approx(100 * 20 / 21, rel=5e-5)
    found = finite_differences.greeks(case)
    exact = {
        "delta": -20 * perpetual() / 97,
        "gamma": 20 * 21 * perpetual() / 97**2,
        "vega": (perpetual(vol=0.1 + h) - perpetual(vol=0.1 - h)) / (2 * h),
        "rho": (perpetual(rate=0.1 + h) - perpetual(rate=0.1 - h)) / (2 * h),
    }
    for name, expected in exact.items():
        check(found[name], expected, within=3e-3)
    assert abs(found["theta"].value) < 1e-5


def test_a_curve_holds_each_value_up_to_its_time():
    curve = {"times": [1, 2], "values": [0.1, 0.3]}
    assert cases.curve_at(curve, [0.5, 1, 1.5, 9]).tolist() == [0.1, 0.1, 0.3, 0.3]
