"""Where early exercise cannot pay, the price is the European's, to the last bit."""

import numpy as np
import pytest

import formulas
import ilattice as il

QUARTERS = il.Bermudan.evenly(1, 4)
FALLING = il.Curve([0.5, 1], [0.08, -0.02])


def market(rate=0.05, dividend_yield=0.0, cash=(), d=2):
    return il.BlackScholes([100, 95][:d], 0.25, rate, dividend_yield, 0.3, cash)


@pytest.mark.parametrize("exercise", [il.American(1), il.American(1, 0.3), QUARTERS])
@pytest.mark.parametrize(
    ("payoff", "model"),
    [
        (il.Call(100), market(d=1)),
        (il.Call(100), market(0.0, -0.01, d=1)),
        (il.Call(100), market(cash=[(0, 1.0, 3), (0, 1.5, 3)], d=1)),
        (il.Put(100), market(-0.01, 0.02, [(0, 0.6, 2)], d=1)),
        (il.Call(100, on=il.Max()), market()),
        (il.Put(100, on=il.Min()), market(0.0)),
        (il.Call(3, on=il.Basket([1, -1])), market(dividend_yield=[0, 0.04])),
        (il.Put(100, on=il.Geometric()), market(0.0)),
        (il.Call(100), il.Heston(100, 0.04, 1, 0.04, 0.3, -0.5, 0.03)),
    ],
)
def test_the_european_is_priced(payoff, model, exercise):
    option = il.Option(payoff, exercise)
    result = il.price(option, model, rtol=1e-2)
    assert result == il.price(il.Option(payoff, il.European(1)), model, rtol=1e-2)
    assert result.lattice.option == option


@pytest.mark.parametrize(
    ("payoff", "model"),
    [
        (il.Call(60), market(-0.03, d=1)),
        (il.Call(40), market(FALLING, d=1)),
        (il.Call(80), market(cash=[(0, 0.75, 8)], d=1)),
        (il.Call([70, 80, 90, 100]), market(d=1)),
        (il.Put(140), market(0.0, -0.05, d=1)),
        (il.Call(80, on=il.Min()), market()),
        (il.Put(120, on=il.Max()), market(0.0)),
        (il.Call(20, on=il.Geometric()), market(0.0)),
        (il.Call(-30, on=il.Basket([1, -1])), market()),
    ],
)
def test_exercise_that_pays_is_kept(payoff, model):
    early = il.price(il.Option(payoff, QUARTERS), model, rtol=2e-3)
    last = type(payoff)(np.ravel(payoff.strike)[-1], payoff.on)
    assert early.interval[0] > il.price(il.Option(last, il.European(1)), model).interval[1]


def test_a_call_with_cash_dividends_is_the_bermudan_on_their_dates():
    model = market(cash=[(0, 0.3, 4), (0, 0.8, 5)], d=1)
    result = il.price(il.Option(il.Call(90), il.American(1)), model)
    assert result == il.price(il.Option(il.Call(90), il.Bermudan([0.3, 0.8, 1])), model)
    assert result.allowance == 0


def test_its_lattice_waits_and_is_saved_as_asked(tmp_path):
    option = il.Option(il.Call(100), il.American(1))
    il.fit(option, market(d=1)).save(tmp_path / "call")
    lattice = il.load(tmp_path / "call")
    assert lattice.option == option
    assert not lattice.should_exercise([[100.0], [150.0]], 0.5).any()
    expected = formulas.black_scholes("call", 150, 100, 0.25, 0.05, 0.5)
    assert lattice.value([150.0], 0.5) == pytest.approx(expected, rel=1e-4)
