"""The manual's recipes for futures, quantos, curves, rates and spikes, against outside values."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import cases
import ilattice as il

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.filterwarnings("error::ilattice.ConvergenceWarning")


def holds(result, value, accuracy=0.0):
    return cases.agrees(result, {"value": value, "accuracy": accuracy})


def test_a_future_is_an_asset_that_yields_the_rate():
    rate = il.Curve([0.25, 1], [0.03, 0.05])
    future = il.BlackScholes(72, 0.35, rate, dividend_yield=rate)
    truth = ql.blackFormula(ql.Option.Call, 75, 72, 0.35 * 0.5**0.5, np.exp(-0.02))
    assert holds(il.price(il.Option(il.Call(75), il.European(0.5)), future), truth)


def test_an_american_on_a_future_that_is_margined_is_the_undiscounted_european():
    truth = ql.blackFormula(ql.Option.Put, 75, 72, 0.35 * 0.5**0.5, 1.0)
    option = il.Option(il.Put(75), il.American(0.5))
    assert holds(il.price(option, il.BlackScholes(72, 0.35, rate=0)), truth)


def quantlibs_quanto():
    today, count = ql.Date(21, 4, 2019), ql.Actual365Fixed()
    domestic, foreign, dividends = (ql.FlatForward(today, x, count) for x in (0.025, 0.075, 0.03))
    vol, fx_vol = (ql.BlackConstantVol(today, ql.NullCalendar(), x, count) for x in (0.3, 0.15))
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(dividends),
        ql.YieldTermStructureHandle(domestic),
        ql.BlackVolTermStructureHandle(vol),
    )
    quanto = ql.FdmQuantoHelper(domestic, foreign, fx_vol, -0.75, 1.0)
    cash = ql.DividendVector([today + 183], [8.0])
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 105), ql.AmericanExercise(today, today + 275)
    )
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, cash, quanto, 100, 400, 1))
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        return option.NPV()


def test_an_american_quanto_call_with_a_cash_dividend():
    """The case and 8.90611734 are from testAmericanQuantoOption in QuantLib's quantooption.cpp.

    That is for a grid of 100 by 400. One of 3,200 by 3,200 gives 8.90608.
    """
    assert quantlibs_quanto() == pytest.approx(8.90611734, abs=1e-4)
    rate, foreign_rate, vol, fx_vol, fx_correlation = 0.025, 0.075, 0.3, 0.15, -0.75
    quanto_yield = 0.03 + rate - foreign_rate + fx_correlation * vol * fx_vol
    model = il.BlackScholes(100, vol, rate, quanto_yield, cash_dividends=[(0, 183 / 365, 8)])
    result = il.price(il.Option(il.Call(105), il.American(275 / 365)), model)
    assert holds(result, 8.90611734, 1e-4)


def recipes(*headings):
    """The names that the code under those headings leaves."""
    page = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    names = {"il": il}
    for heading in headings:
        exec(re.search(rf"# {heading}.*?```python(.*?)```", page, re.DOTALL)[1], names)
    return names


def test_the_curve_from_quantlib_prices_its_bonds_at_par():
    names = recipes("A curve from QuantLib")
    model, today = il.BlackScholes(1, 0.2, names["treasury"]), names["today"]
    for n_coupons, par_yield in zip((1, 2, 4, 6, 10), names["par_yields"].values(), strict=True):
        days = [today + ql.Period(6 * k, ql.Months) - today for k in range(1, n_coupons + 1)]
        factors = [model.discount(day / 365) for day in days]
        assert par_yield / 2 * sum(factors) + factors[-1] == pytest.approx(1, abs=1e-9)


def test_rates_from_quantlib_price_an_option_on_a_bond_as_it_does():
    def call(c):
        c.observe(2)
        c.pay(np.maximum(c.bond(5) - 0.89, 0))

    names = recipes("A curve from QuantLib", "Rate parameters from QuantLib")
    for theirs, ours in [("one", "hull_white"), ("two", "g2")]:
        with ql.SavedSettings():
            ql.Settings.instance().evaluationDate = names["today"]
            truth = names[theirs].discountBondOption(ql.Option.Call, 0.89, 2, 5)
        assert holds(il.price(il.Contract(call), names[ours]), truth, 1e-4 * truth)


def test_the_model_with_spikes_has_the_forward_of_its_law():
    """It is reached in three steps, and the exponential of a spike has the mean 1 / (1 - size)."""
    time, chance, size, life = 3 / 365, 0.3, 0.25, 2 / 365
    spikes = runpy.run_path(str(ROOT / "examples/spikes.py"))["Spikes"]
    spikes.event_times = (1 / 365, 2 / 365)
    model = spikes(50, 1, 7, chance, size, life, 0)
    variance = -np.expm1(-2 * 7 * time) / (2 * 7)
    of_spikes = 1 + chance * -np.expm1(-time / life) * size / (1 - size)
    result = il.price(il.Option(il.Call(0), il.European(time)), model, rtol=3e-3)
    assert holds(result, 50 * np.exp(variance / 2) * of_spikes)
