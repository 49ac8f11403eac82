"""Prices on a smile, and with dividends under Heston and local vol, against outside values."""

import dataclasses

import numpy as np
import pytest

import ilattice as il
import quantlib_dividends
import smiles
from ilattice.compile.dynamics import local_vols

pytestmark = pytest.mark.filterwarnings("error")

POINT = 0.01
DIVIDENDS = ((0.125, 1.5, 0.0), (0.375, 0.0, 0.02), (0.625, 1.0, 0.01), (1.75, 3.0, 0.0))
PLAIN = smiles.SsviMarket(eta=0.8)
PAYING = dataclasses.replace(PLAIN, dividends=DIVIDENDS)
# The same numbers as a desk would quote them: on the price itself.
QUOTED = dataclasses.replace(PAYING, is_pure=False)
CASE = {"spot": [100.0], "rate": 0.04, "dividend_yield": 0.01, "maturity": 0.75, "strike": 100.0}


def vol_error(market, model, delta, time, rtol):
    strike = market.strike(delta, time)
    price = il.price(market.european(strike, time), model, rtol=rtol).price
    return market.implied_vol(price, strike, time) - market.vol(strike, time)


def option_of(case):
    payoff = {"call": il.Call, "put": il.Put}[case["type"]](case["strike"])
    exercise = {"american": il.American, "european": il.European}[case["exercise"]]
    return il.Option(payoff, exercise(case["maturity"]))


def holds(result, value, accuracy=2e-4):
    return result.interval[0] <= value * (1 + accuracy) and value <= result.interval[1] * (
        1 + accuracy
    )


@pytest.mark.parametrize(
    ("market", "delta", "time"),
    [
        (PLAIN, 0.9, 0.25),
        (PAYING, 0.9, 0.75),
        (QUOTED, 0.1, 1.0),
    ],
)
def test_europeans_are_repriced(market, delta, time):
    model = market.model(market.quotes(decimals=4))
    assert abs(vol_error(market, model, delta, time, rtol=1e-2)) < 0.1 * POINT


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(200, 212))
def test_europeans_are_repriced_on_random_surfaces(seed):
    market = smiles.random_market(seed, has_dividends=seed % 2)
    model = market.model(market.quotes(decimals=4))
    times = market.times
    for time in (times[0], (times[2] + times[3]) / 2, times[-1]):
        for delta in (0.1, 0.5, 0.9):
            assert abs(vol_error(market, model, delta, time, rtol=2e-3)) < 0.1 * POINT


def test_a_european_is_repriced_under_curves():
    rate, paid = il.Curve([0.3, 1], [0.0, 0.1]), il.Curve([0.2, 1], [0.08, 0.0])
    quotes = il.ImpliedVols([0.5], [85, 100, 115], [0.3, 0.25, 0.22])
    model = il.LocalVol(100, quotes, rate, paid, cash_dividends=[(0, 0.25, 3.0)])
    forward = (100 * np.exp(-0.016) - 3) * np.exp(0.02)
    price = il.price(il.Option(il.Put(85), il.European(0.5)), model, rtol=3e-3).price
    vol = smiles.black_vol(price * np.exp(0.02), forward, 85, 0.5, -1)
    assert vol == pytest.approx(0.3, abs=0.03 * POINT)


@pytest.mark.parametrize(
    ("market", "kind"),
    [(PLAIN, "put"), (PAYING, "call"), pytest.param(PAYING, "put", marks=pytest.mark.exhaustive)],
)
def test_an_american_agrees_with_quantlib(market, kind):
    """QuantLib is given the local vol of the SSVI surface itself, which owes nothing to ours."""
    case = CASE | {"type": kind, "exercise": "american", "dividends": market.dividends}
    value = quantlib_dividends.local_vol(case | {"vol": market.local_vol})
    result = il.price(option_of(case), market.model(market.quotes(decimals=4)), rtol=3e-3)
    assert holds(result, value, accuracy=5e-4)


def skew(prices, time):
    return 0.22 + 0.05 * time - 0.1 * np.tanh(2 * np.log(prices / 100))


STYLES = [
    ("call", "american"),
    pytest.param("put", "european", marks=pytest.mark.exhaustive),
    pytest.param("put", "american", marks=pytest.mark.exhaustive),
]


@pytest.mark.parametrize(("kind", "exercise"), STYLES)
def test_local_vol_with_dividends_agrees_with_quantlib(kind, exercise):
    case = CASE | {"type": kind, "exercise": exercise, "dividends": DIVIDENDS, "vol": skew}
    result = il.price(option_of(case), PAYING.model(skew), rtol=3e-3)
    assert holds(result, quantlib_dividends.local_vol(case))


@pytest.mark.parametrize(("kind", "exercise"), STYLES)
def test_heston_with_dividends_agrees_with_quantlib(kind, exercise):
    heston = {
        "variance": 0.05,
        "mean_reversion": 2.0,
        "long_variance": 0.04,
        "vol_of_variance": 0.4,
        "spot_variance_correlation": -0.6,
    }
    case = CASE | {"type": kind, "exercise": exercise, "dividends": DIVIDENDS, "heston": heston}
    dividends = [il.Dividend(0, *dividend) for dividend in DIVIDENDS]
    model = il.Heston(100, **heston, rate=0.04, dividend_yield=0.01, cash_dividends=dividends)
    result = il.price(option_of(case), model, rtol=4e-3)
    assert holds(result, quantlib_dividends.heston(case), accuracy=5e-4)


def test_smiles_run_in_the_kernel_unscanned_and_are_saved_without_code(tmp_path, monkeypatch):
    monkeypatch.delattr(local_vols, "find_jumps")
    quotes = [PAYING.quotes(decimals=4), PLAIN.quotes(decimals=4)]
    model = dataclasses.replace(PAYING.model(quotes[0]), spot=100, vol=quotes, correlation=0.5)
    lattice = il.fit(il.Option(il.Put(100, on=il.Min()), il.Bermudan([0.2, 0.4])), model, rtol=0.1)
    assert isinstance(lattice._setup.problem.dynamics, local_vols.TabulatedVol)

    lattice.save(tmp_path / "smile")
    loaded = il.load(tmp_path / "smile")
    assert loaded.model == model
    assert loaded.bounds(rtol=0.1) == lattice.bounds(rtol=0.1)


def test_beside_a_smile_a_function_is_still_scanned_and_handed_back(tmp_path):
    def stepped(prices, time):
        return 0.1 if time < 0.17 else 0.4

    model = il.LocalVol(100, [PLAIN.quotes(), stepped], 0.04, 0.01, correlation=0.5)
    option = il.Option(il.Put(100, on=il.Basket([0, 1])), il.European(0.25))
    result = il.price(option, model, rtol=1e-2)
    deviation = np.sqrt(0.1**2 * 0.17 + 0.4**2 * 0.08)
    assert holds(result, np.exp(-0.01) * smiles.black(PLAIN.forward(0.25), 100, deviation, -1))
    result.lattice.save(tmp_path / "mixed")
    with pytest.raises(ValueError, match=r"model=\.\.\."):
        il.load(tmp_path / "mixed")
    assert il.load(tmp_path / "mixed", model=model).model == model
