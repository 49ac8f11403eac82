import numpy as np
import pytest

import cases
import dense_grid
import formulas
import ilattice as il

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
    result = il.price(il.Option(il.Call(105), exercise), il.BlackScholes(100, 0.25, 0.04))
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


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (il.BlackScholes([100, 95], 0.2, 0.05, correlation=1), "correlation"),
        (il.BlackScholes([100, 95], [0.2, 0], 0.05), "vol"),
        (il.Heston([100, 95], 0.04, 1, 0.04, 0.2, 0, 0.05), "Heston"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(model, named):
    result = il.price(il.Option(il.Put(100, on=il.Min()), il.European(0.1)), model, rtol=0.05)
    with pytest.raises(ValueError, match=named):
        result.greeks()


def test_exercise_today_for_nothing_can_beat_a_loss():
    option = il.Option(il.CustomPayoff(lambda s, t: s[:, 0] - 100), il.Bermudan([0, 1]))
    greeks = il.price(option, il.BlackScholes(100, 0.2, 0, 0.1)).greeks()
    assert (greeks.delta[0], greeks.rho) == pytest.approx((1, 0))


def test_next_to_an_americans_boundary_it_warns():
    result = il.price(
        il.Option(il.Put(100), il.American(1)), il.BlackScholes(81.5, 0.2, 0.05), rtol=0.01
    )
    with pytest.warns(il.ConvergenceWarning, match="exercise boundary"):
        result.greeks()
