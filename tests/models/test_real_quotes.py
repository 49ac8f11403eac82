"""Quotes with gaps, noise and spreads, in other units, as a chain of prices, and of a quanto."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.linalg import solve_banded
from scipy.special import ndtr

import formulas
import ilattice as il
import smiles

quietly = pytest.mark.filterwarnings("ignore:vol.*(stale|nearest surface|of the chain's)")

POINT = 0.01
MARKET = smiles.SsviMarket(times=(0.25, 0.5, 1.0))
PAYING = dataclasses.replace(MARKET, dividends=((0.3, 2.0, 0.0), (0.7, 1.0, 0.01)))
QUOTES = MARKET.quotes(decimals=4)
STRIKES = [np.arange(80.0, 121, 2.5)] * 3


def with_stale(shift=7 * POINT):
    vols = QUOTES.vols.copy()
    vols[1, 4] += shift
    return dataclasses.replace(QUOTES, vols=vols)


def truth_at(market, table):
    return np.array([market.vol(*place) for place in table[["strike", "time"]].tolist()])


def chain_model(market, columns, **changes):
    dividends = [(0, *dividend) for dividend in market.dividends]
    arguments = {"spot": market.spot, "rate": market.rate, "cash_dividends": dividends} | changes
    return il.LocalVol(vol=il.OptionChain(*columns), **arguments)


def test_gaps_ragged_rows_and_long_columns_are_the_same_quotes():
    ragged = il.ImpliedVols(
        [0.5, 1], [[100, 110], [90, 100, 110]], [[0.21, 0.19], [0.23, 0.21, 0.2]]
    )
    long = pd.DataFrame(
        {
            "t": [1, 0.5, 1, 1, 0.5],
            "k": [110, 110, 90, 100, 100],
            "v": [0.2, 0.19, 0.23, 0.21, 0.21],
        }
    )
    assert il.ImpliedVols.from_quotes(long.t, long.k, long.v) == ragged
    assert pickle.loads(pickle.dumps(ragged)) == ragged
    grid = long.pivot(index="t", columns="k", values="v")
    gapped = il.ImpliedVols(grid.index, grid.columns, grid)
    assert gapped == il.ImpliedVols(
        [0.5, 1], [90, 100, 110], [[None, 0.21, 0.19], [0.23, 0.21, 0.2]]
    )
    for quotes in (ragged, gapped):
        table = il.LocalVol(100, quotes, 0.03).quote_table()
        assert table["fitted"] == pytest.approx([0.21, 0.19, 0.23, 0.21, 0.2], abs=5e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: il.ImpliedVols([1], [90, 100], [None, np.nan]), "nothing but gaps"),
        (lambda: il.ImpliedVols([1, 2], [[90], [90, 99]], [[0.2] * 2] * 2), "has no strike"),
        (lambda: il.ImpliedVols([1], [25], [0.2], by="delta"), "as a fraction such as 0.25"),
        (lambda: il.ImpliedVols([1], [0.5, 0.5], [0.2, 0.2], by="delta"), "delta 0.5 twice"),
        (lambda: il.ImpliedVols([1], [1], [0.2], by="log"), "by is 'log'"),
        (lambda: il.ImpliedVols([1], [1], [0.2], bids=[0.1]), "asks is missing"),
        (lambda: il.ImpliedVols([1], [1], [0.2], bids=[0.3], asks=[0.4]), "not between its bid"),
        (lambda: il.ImpliedVols.from_quotes([1, 1], [9, 9], [0.2, 0.3]), "two quotes at time 1"),
        (lambda: il.ImpliedVols.from_quotes([1, 2], [9], [0.2, 0.3]), "one entry a quote"),
        (lambda: il.OptionChain([1], [9], ["swap"], [1], [2]), r"types\[0\] is 'swap'"),
        (lambda: il.OptionChain([365], [9], ["c"], [1], [2]), "divide a count of days"),
        (lambda: il.QuantoSmile(QUOTES, 0.01, 0.1, -30), "fx_correlation must be"),
        (lambda: MARKET.model(il.ImpliedVols([1], [90], [0.2], by="moneyness")), "all far from"),
        (lambda: MARKET.model(il.ImpliedVols([9], [0.95], [0.2], by="spot_delta")), "no strike"),
    ],
)
def test_malformed_quotes_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("by", ["moneyness", "forward_moneyness", "delta", "spot_delta"])
def test_other_units_become_the_strikes_that_they_stand_for(by):
    quotes = PAYING.quotes(decimals=4)
    strikes, times = quotes.strikes, quotes.times[:, None]
    forwards = np.array([[PAYING.forward(time)] for time in PAYING.times])
    deviations = quotes.vols * np.sqrt(times)
    deltas = ndtr(np.log(forwards / strikes) / deviations + deviations / 2) - (strikes < forwards)
    higher = dataclasses.replace(PAYING, spot=101)
    slopes = np.array([[higher.forward(time)] for time in PAYING.times]) - forwards
    given = {
        "moneyness": strikes / 100,
        "forward_moneyness": strikes / forwards,
        "delta": deltas,
        "spot_delta": deltas * slopes * np.exp(-PAYING.rate * times),
    }
    model = PAYING.model(il.ImpliedVols(PAYING.times, given[by], quotes.vols, by=by))
    assert model.vol.strikes == pytest.approx(strikes, rel=1e-9)
    assert dataclasses.replace(model, spot=101).vol == model.vol


def test_a_stale_quote_is_named_and_left_out_unless_a_tolerance_is_given():
    quotes = with_stale()
    named = f"1 of 39 quotes as stale: .*time 0.5, strike {QUOTES.strikes[1, 4]:.6g}"
    with pytest.warns(UserWarning, match=named) as caught:
        model = MARKET.model(quotes)
    assert caught[0].filename == smiles.__file__
    table = pd.DataFrame(model.quote_table())
    assert table.index[table.is_stale].tolist() == [17]
    assert table.fitted.tolist() == pytest.approx(QUOTES.vols.ravel(), abs=0.02 * POINT)
    assert table.miss[17] == pytest.approx(-7 * POINT, abs=0.02 * POINT)
    with pytest.raises(ValueError, match="butterfly arbitrage"):
        MARKET.model(dataclasses.replace(quotes, tolerance=0.005))

    ax = il.plot_smile(model, time=0.5, ax=Figure().subplots())
    [cross] = [line for line in ax.lines if line.get_label() == "stale"]
    assert cross.get_xydata().tolist() == [[QUOTES.strikes[1, 4], quotes.vols[1, 4]]]


@quietly
@pytest.mark.parametrize("seed", range(1000, 1006))
def test_noise_is_smoothed_and_stale_quotes_do_not_bend_the_surface(seed):
    market, noise = smiles.random_market(seed, seed % 2), (0.05 * POINT, 0.2 * POINT)[seed % 3 > 0]
    quotes, is_stale = smiles.spoiled(market, np.random.default_rng(seed), noise, n_stale=2)
    table = market.model(quotes).quote_table()
    assert not (table["is_stale"] & ~is_stale).any()
    errors = (table["fitted"] - truth_at(market, table))[~is_stale]
    assert np.sqrt(np.mean(errors**2)) < 1.2 * noise


def test_the_warning_has_the_worst_miss():
    quotes, _ = smiles.spoiled(MARKET, np.random.default_rng(0), 0.2 * POINT, 0, n_strikes=25)
    with pytest.warns(UserWarning, match="misses a quote by up to") as caught:
        model = MARKET.model(quotes)
    table = model.quote_table()
    worst = np.abs(table["fitted"] - table["vol"]).max()
    assert f"{worst / POINT:.2g} vol points" in str(caught[0].message)


@pytest.mark.parametrize(
    "vols",
    [
        [[0.5] * 5, [0.2] * 5],
        np.random.default_rng(0).uniform(0.1, 0.6, (2, 5)),
    ],
)
def test_quotes_that_no_surface_comes_near_are_refused(vols):
    with pytest.raises(ValueError, match=r"no surface .* comes near.*arbitrage: vols\[.*"):
        il.LocalVol(100, il.ImpliedVols([0.5, 1], [90, 95, 100, 105, 110], vols), 0.0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("market", [MARKET, PAYING])
def test_a_chain_gives_its_forwards_and_a_smooth_surface_inside_its_spreads(market):
    columns = market.chain(STRIKES, rng=np.random.default_rng(1))
    model = chain_model(market, columns)
    # The noise in 12 pairs leaves the forward a standard error of about 8e-4.
    assert model.yield_integral(0, 1) == pytest.approx(market.dividend_yield, abs=2.5e-3)
    vol = model.vol_functions[0]
    for time, strike, kind, bid, ask in zip(*columns, strict=True):
        deviation = vol.implied_vols(strike, time) * np.sqrt(time)
        sign = 1 if kind == "call" else -1
        price = smiles.black(vol.market.forward(time), strike, deviation, sign)
        assert (
            bid <= price * model.discount(time) <= ask or sign * (market.forward(time) - strike) > 0
        )
    assert vol(STRIKES[0], 0.75) == pytest.approx(market.local_vol(STRIKES[0], 0.75), rel=0.08)


def test_a_chains_bad_quotes_are_counted_and_move_no_forward():
    times, strikes, types, bids, asks = MARKET.chain(STRIKES)
    bids[1], bids[3], times[5] = 0.0, asks[3] + 1, 0.0
    stale = times.index(0.5) + 15  # the put at 97.5
    bids[stale], asks[stale] = bids[stale] + 1.5, asks[stale] + 1.5
    told = (
        r"1 of \d+ quotes as stale.*strike 97.5.* 102 quotes, 1 that expire today, "
        "1 with no bid or no ask, 1 with the bid above the ask are left out"
    )
    with pytest.warns(UserWarning, match=told):
        model = chain_model(MARKET, (times, strikes, types, bids, asks))
    assert model.yield_integral(0, 0.5) == pytest.approx(0.005, abs=5e-5)
    with pytest.raises(ValueError, match=r"misses .*strike 97\.5"):
        chain_model(MARKET, (times, strikes, types, bids, asks, 1e-3))


@pytest.mark.parametrize(("gap", "n_left_out"), [(0.6 * POINT, 0), (POINT, 51)])
@pytest.mark.filterwarnings("ignore:.*51 quote.* disagree with another")
def test_of_two_series_on_one_day_the_surface_meets_both_or_the_dearer(gap, n_left_out):
    class Later(smiles.SsviMarket):
        def vol(self, strike, time):
            return super().vol(strike, time) + gap

    series = MARKET.chain(STRIKES), Later(times=MARKET.times).chain(STRIKES)
    model = chain_model(MARKET, [first + second for first, second in zip(*series, strict=True)])
    table = model.quote_table()
    assert table["is_stale"].sum() == np.count_nonzero(table["miss"] > 0) == n_left_out
    assert not table["miss"][~table["is_stale"]].any()


def test_a_wing_with_many_times_the_vol_at_the_money_is_repriced():
    """The vol is 10%, but for a rare crash: so puts have value very far from the money."""

    def vol(strike, time):
        chance, sign = 0.1 * time, 1 if strike > 100 else -1
        forwards = np.array([(100 - 70 * chance) / (1 - chance), 70])
        prices = smiles.black(forwards, strike, np.array([0.1 * np.sqrt(time), 0.3]), sign)
        return smiles.black_vol(prices @ [1 - chance, chance], 100, strike, time, sign)

    times = np.array([0.01, 0.02, 0.05])
    strikes = 100 * np.exp(0.1 * np.outer(times**0.5, np.sinh(np.linspace(-3, 1.5, 19))))
    vols = [[vol(k, time) for k in row] for row, time in zip(strikes, times, strict=True)]
    model = il.LocalVol(100, il.ImpliedVols(times, strikes, vols, 5e-4), 0.0)
    deviation = model.vol_functions[0].implied_vols(90, 0.05) * np.sqrt(0.05)
    result = il.price(il.Option(il.Put(90), il.European(0.05)), model, rtol=1e-2)
    assert result.price == pytest.approx(smiles.black(100, 90, deviation, -1), rel=1e-2)


def test_a_chain_that_does_not_suit_its_market_is_pointed_out():
    columns = MARKET.chain(STRIKES, half_spread=0.0005)
    for changes, told in ({"spot": 104}, "same moment"), ({"rate": 0.09}, "off parity"):
        with pytest.warns(UserWarning, match=told):
            chain_model(MARKET, columns, **changes)
    for changes, told in ({"spot": 10}, "check the spot"), ({"dividend_yield": 0.01}, "so would"):
        with pytest.raises(ValueError, match=told):
            chain_model(MARKET, columns, **changes)
    with pytest.raises(ValueError, match=r"no usable quote.*102 with the bid above the ask"):
        chain_model(MARKET, [*columns[:3], columns[4], columns[3]])
    with pytest.warns(UserWarning, match="forwards are not from parity"):
        calls = chain_model(MARKET, [x[::2] for x in columns], dividend_yield=0.01)
    table = calls.quote_table()
    assert table["fitted"] == pytest.approx(truth_at(MARKET, table), abs=0.15 * POINT)


@quietly
def test_a_fitted_chain_prices_moves_and_is_saved_as_any_smile_is(tmp_path):
    columns = MARKET.chain(STRIKES, rng=np.random.default_rng(2))
    columns[3][1] = 0.0
    model = chain_model(MARKET, columns)
    vol = model.vol_functions[0]
    result = il.price(MARKET.european(90, 0.5), model, rtol=3e-3)
    deviation = vol.implied_vols(90, 0.5) * np.sqrt(0.5)
    expected = model.discount(0.5) * smiles.black(vol.market.forward(0.5), 90, deviation, -1)
    assert result.interval[0] <= expected <= result.interval[1]
    result.lattice.save(tmp_path / "chain")
    assert il.load(tmp_path / "chain").model == model == pickle.loads(pickle.dumps(model))
    moved = model.with_shifted_quotes(0, 0.2 * POINT).quote_table()["fitted"]
    assert moved - model.quote_table()["fitted"] == pytest.approx(0.2 * POINT, rel=0.02)


@quietly
def test_a_shift_makes_no_quote_stale():
    """A spike that is near to arbitrage has it once the vols are lower."""
    model = MARKET.model(with_stale(0.6 * POINT))
    assert not model.quote_table()["is_stale"].any()
    assert not model.with_shifted_quotes(0, -8 * POINT).quote_table()["is_stale"].any()


def quanto_put(local_vol, drift, strike, rate, maturity, n_dates=1):
    """A put on 100 by Crank and Nicolson's scheme, under a drift that is a function of the vols."""
    logs, step = np.linspace(-4, 4, 1601, retstep=True)
    prices, n_steps = 100 * np.exp(logs), 300
    values = np.maximum(strike - prices, 0)
    for k in range(n_steps, 0, -1):
        time = (k - 0.5) * maturity / n_steps
        if k * n_dates % n_steps == 0:
            values = np.maximum(
                values, (strike - prices) * np.exp(rate * maturity * (1 - k / n_steps))
            )
        vols = local_vol(prices, time)
        bend, slope = vols**2 / 2 / step**2, (drift(vols) - vols**2 / 2) / 2 / step
        rows = np.array([bend + slope, -2 * bend, bend - slope]) * maturity / (2 * n_steps)
        rows[:, [0, -1]] = 0
        known = values + rows[0] * np.roll(values, -1) + rows[1] * values
        known += rows[2] * np.roll(values, 1)
        bands = [-np.roll(rows[0], 1), 1 - rows[1], -np.roll(rows[2], -1)]
        values = solve_banded((1, 1), bands, known)
    return values[800] * np.exp(-rate * maturity)


@pytest.mark.parametrize(("strike", "fx_correlation", "n_dates"), [(70, -0.8, 1), (100, 0.8, 4)])
def test_a_quantos_drift_follows_the_local_vol_of_its_own_currency(
    strike, fx_correlation, n_dates, tmp_path
):
    """With the vol at the money in its drift, the first put would be several percent dearer."""
    fx_vol, rate = 0.1, 0.09
    market = dataclasses.replace(MARKET, times=tuple(np.array([0.1, 0.3, 0.6, 1, 1.5]) ** 2))
    smile = il.QuantoSmile(market.quotes(decimals=4), market.rate, fx_vol, fx_correlation)
    model = il.LocalVol(100, smile, rate, market.dividend_yield)
    result = il.price(il.Option(il.Put(strike), il.Bermudan.evenly(1, n_dates)), model)

    def drift(vols):
        return market.rate - market.dividend_yield - fx_correlation * fx_vol * vols

    expected = quanto_put(model.vol_functions[0], drift, strike, rate, 1.0, n_dates)
    assert result.price == pytest.approx(expected, rel=5e-4)
    truth = quanto_put(market.local_vol, drift, strike, rate, 1.0, n_dates)
    assert result.price == pytest.approx(truth, rel=3e-3)
    result.lattice.save(tmp_path / "quanto")
    assert il.load(tmp_path / "quanto").model == model == dataclasses.replace(model)


class Stepped(il.LocalVol):
    """It takes its own `step`, and no table."""


@pytest.mark.parametrize("kind", [il.LocalVol, Stepped])
def test_a_quanto_on_a_flat_smile_has_the_yield_of_black_scholes(kind):
    smile = il.QuantoSmile(il.ImpliedVols([1], [100], [0.3]), 0.075, 0.15, -0.75)
    result = il.price(il.Option(il.Call(60), il.European(1)), kind(100, smile, 0.025, 0.03))
    assert result.interval[0] <= flat_quanto_call(0.3) <= result.interval[1]


def flat_quanto_call(vol):
    return formulas.black_scholes("call", 100, 60, vol, 0.025, 1, -0.02 - 0.75 * vol * 0.15)


@pytest.mark.parametrize("holds_quotes", [True, False])
def test_a_quantos_vega_moves_its_drift(holds_quotes):
    smile = il.QuantoSmile(il.ImpliedVols([1], [100], [0.3]), 0.075, 0.15, -0.75)
    model = il.LocalVol(100, smile, 0.025, 0.03)
    model = model if holds_quotes else dataclasses.replace(model, vol=model.vol_functions)
    greeks = il.price(il.Option(il.Call(60), il.European(1)), model).greeks()
    vega = (flat_quanto_call(0.3001) - flat_quanto_call(0.2999)) / 2e-4
    assert greeks.vega[0] == pytest.approx(vega, rel=0.02)
