import numpy as np
import pytest

import cases
import dense_grid
import finite_differences
import formulas
import ilattice as il
import quantlib_reference

NAMES = ("delta", "gamma", "vega", "correlation", "rho", "theta")


def check(found, truth):
    for name in NAMES:
        expected = np.asarray(getattr(truth, name))
        error, largest = np.abs(getattr(found, name) - expected), np.abs(expected).max()
        allowed = {"delta": 0.003, "gamma": 0.03 * largest}.get(name, 0.02 * largest)
        assert error.max() <= allowed, name
        # The second part is the reference's own accuracy.
        assert (error <= 5 * getattr(found.stderr, name) + 0.1 * allowed).all(), name


@pytest.mark.parametrize(
    "case",
    [
        "geometric-put-5",
        cases.random_case(3, 2),
        *(
            pytest.param(case, marks=pytest.mark.exhaustive)
            for case in (
                "max-call-2-s100",
                "table1-european-k40",
                "basket-put-3",
                *(cases.random_case(s, 2) for s in (0, 1, 4)),
            )
        ),
    ],
    ids=lambda case: cases.lookup(case)["id"],
)
def test_against_the_dense_grid(case):
    check(il.price(*cases.build(case)).greeks(), dense_grid.greeks(case))


@pytest.mark.parametrize("exercise", [il.European(1.5), il.Bermudan([0.4, 1.5]), il.American(1.5)])
def test_a_call_that_is_held_to_maturity_has_the_black_scholes_greeks(exercise):
    def price(spot=100.0, vol=0.25, rate=0.04, maturity=1.5):
        return formulas.black_scholes("call", spot, 105, vol, rate, maturity)

    def slope(name, at):
        return (price(**{name: at * 1.0001}) - price(**{name: at * 0.9999})) / (2e-4 * at)

    gamma = price(101) + price(99) - 2 * price()
    truth = dense_grid.Greeks(
        [slope("spot", 100)],
        [[gamma]],
        [slope("vol", 0.25)],
        [[0]],
        slope("rate", 0.04),
        -slope("maturity", 1.5),
    )
    result = il.price(il.Option(il.Call(105), exercise), il.BlackScholes(100, 0.25, 0.04, 1e-12))
    check(result.greeks(), truth)


def test_curves_and_cash_dividends_against_repricing():
    def price(spot=100.0, vol=0.0, rate=0.0):
        vols, rates = (
            il.Curve([0.5, 1], [0.3 + vol, 0.2 + vol]),
            il.Curve([0.3, 1], [0.02 + rate, 0.06 + rate]),
        )
        model = il.BlackScholes(spot, vols, rates, cash_dividends=[(0, 0.6, 4)])
        return il.price(il.Option(il.Put(100), il.Bermudan.evenly(1, 4)), model, rtol=5e-5, atol=0)

    greeks = price().greeks()
    assert greeks.delta[0] == pytest.approx((price(102).price - price(98).price) / 4, abs=0.003)
    assert greeks.vega[0] == pytest.approx(
        (price(vol=0.02).price - price(vol=-0.02).price) / 0.04, rel=0.02
    )
    assert greeks.rho == pytest.approx(
        (price(rate=0.005).price - price(rate=-0.005).price) / 0.01, rel=0.02
    )


def test_an_option_exercised_today_has_the_greeks_of_its_payoff():
    option = il.Option(il.Put(100, on=il.Basket([0.3, 0.7])), il.American(1))
    greeks = il.price(option, il.BlackScholes([50, 60], 0.2, 0.08), rtol=0.01).greeks()
    assert greeks.delta == pytest.approx([-0.3, -0.7])
    assert greeks.gamma == pytest.approx(np.zeros((2, 2)), abs=1e-6)
    assert (greeks.vega.tolist(), greeks.rho, greeks.theta) == ([0, 0], 0, 0)


def test_a_payoff_that_decays_has_its_own_theta_when_exercised_today():
    payoff = il.CustomPayoff(lambda s, t: np.maximum(150 - s[:, 0], 0) * np.exp(-0.5 * t))
    result = il.price(il.Option(payoff, il.American(1)), il.BlackScholes(100, 0.2, 0.05), rtol=0.01)
    assert result.greeks().theta == pytest.approx(-25, rel=1e-5)


def test_exercise_today_for_nothing_can_beat_a_loss():
    option = il.Option(il.CustomPayoff(lambda s, t: s[:, 0] - 100), il.Bermudan([0, 1]))
    greeks = il.price(option, il.BlackScholes(100, 0.2, 0, 0.1)).greeks()
    assert (greeks.delta[0], greeks.rho) == pytest.approx((1, 0))


PUT = {
    "strike": 100.0,
    "type": "put",
    "on": "basket",
    "exercise": "american",
    "maturity": 1.0,
    "vol": 0.2,
    "rate": 0.05,
}


@pytest.mark.parametrize(
    "case",
    [
        PUT | {"spot": [85.0]},
        PUT | {"spot": [82.0]},
        PUT | {"spot": [80.0]},
        PUT | {"spot": [0.28], "strike": 0.5, "vol": 1.7, "maturity": 8 / 365},
        PUT | {"spot": [118.0], "type": "call", "rate": 0.01, "dividend_yield": 0.06},
    ],
    ids=["5% outside", "1% outside", "inside", "little carry", "call"],
)
def test_an_americans_errors_cover_the_true_greeks(case):
    greeks = il.price(*cases.build(case), rtol=1e-2).greeks()
    truths = finite_differences.greeks(case)
    for name in ("delta", "gamma", "vega", "rho", "theta"):
        value, error = (np.ravel(getattr(each, name))[0] for each in (greeks, greeks.stderr))
        truth, accuracy = truths[name]
        assert abs(value - truth) <= max(4 * error, 0.01 * abs(truth), 1e-10) + accuracy, name
        assert name not in ("delta", "vega") or error <= 0.02 * abs(value), name


def test_an_americans_greeks_with_a_dividend_against_bumps_of_quantlib():
    case = PUT | {"spot": [88.0], "cash_dividends": [(0, 0.6, 1.0)]}
    greeks = il.price(*cases.build(case), rtol=1e-2).greeks()

    def slope(key, up, down, size):
        prices = [quantlib_reference.one_asset(case | {key: x}, 800, 1000) for x in (up, down)]
        return (prices[0] - prices[1]) / (2 * size)

    assert greeks.delta[0] == pytest.approx(slope("spot", [88.5], [87.5], 0.5), rel=0.005)
    assert greeks.vega[0] == pytest.approx(slope("vol", 0.205, 0.195, 0.005), rel=0.015)
    assert greeks.rho == pytest.approx(slope("rate", 0.051, 0.049, 0.001), rel=0.015)


@pytest.mark.exhaustive
def test_a_two_asset_americans_errors_cover_the_dense_grids_greeks():
    case = cases.CASES["american-basket-put-2"] | {"spot": [91.0, 92.0]}
    found = il.price(*cases.build(case)).greeks()
    truth = dense_grid.greeks(case, n_points=400, n_dates=128)
    for name in NAMES:
        expected = np.asarray(getattr(truth, name))
        allowed = np.maximum(4 * getattr(found.stderr, name), 0.02 * np.abs(expected).max())
        assert (np.abs(getattr(found, name) - expected) <= allowed).all(), name


def test_on_an_americans_boundary_it_warns_and_covers_both_sides():
    spot = finite_differences.exercise_boundary(PUT | {"spot": [100.0]}) * 1.0006
    result = il.price(*cases.build(PUT | {"spot": [spot]}), rtol=0.01)
    with pytest.warns(il.ConvergenceWarning, match="exercise boundary"):
        greeks = result.greeks()
    outside = 2 * 0.05 * 100 / (0.2 * spot) ** 2  # from the pricing equation, with theta 0
    for gamma in (0.0, outside):
        assert abs(greeks.gamma[0, 0] - gamma) <= 3 * greeks.stderr.gamma[0, 0]
