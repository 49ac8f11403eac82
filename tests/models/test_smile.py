"""`ImpliedVols` as a value, the surface through them, and the quotes that are refused."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import ilattice as il
import smiles

pytestmark = pytest.mark.filterwarnings("error")

POINT = 0.01
MARKET = smiles.SsviMarket()
QUOTES = MARKET.quotes(decimals=4)
PAYING = dataclasses.replace(
    MARKET, dividends=((0.0, 1.0, 0.0), (0.3, 2.0, 0.0), (0.5, 1.0, 0.01), (1.2, 0.0, 0.03))
)
TIMES, STRIKES = [0.5, 1.0], [90.0, 100.0, 110.0]
VOLS = [[0.24, 0.21, 0.19], [0.23, 0.21, 0.2]]
SMALL = il.ImpliedVols(TIMES, STRIKES, VOLS)


def calibrated(market, quotes):
    return market.model(quotes).vol_functions[0]


def changed(row, column, shift):
    vols = QUOTES.vols.copy()
    vols[row, column] += shift
    return dataclasses.replace(QUOTES, vols=vols)


def strikes_by_delta(market, time):
    return np.array([market.strike(delta, time) for delta in (0.9, 0.7, 0.5, 0.3, 0.1)])


def test_quotes_and_their_model_are_values():
    vols = np.array(VOLS)
    same = il.ImpliedVols(np.array(TIMES), pd.Series(STRIKES), vols)
    vols[0, 0] = 0.5
    frame = pd.DataFrame(VOLS, index=TIMES, columns=STRIKES)
    assert same == SMALL == il.ImpliedVols(frame.index, frame.columns, frame)
    assert len({same, SMALL, SMALL.shifted(POINT)}) == 2
    with pytest.raises(ValueError, match="read-only"):
        same.vols[0, 0] = 0.5
    model = il.LocalVol([100, 95], SMALL, 0.03, cash_dividends=[(1, 0.3, 1.0)])
    held = dataclasses.replace(model, vol=model.vol_functions)
    prices = np.array([[80.0, 120.0]])
    for value in (model, held):
        copy = pickle.loads(pickle.dumps(value))
        assert copy == value and hash(copy) == hash(value)
        assert (copy.vols(prices, 0.2) == model.vols(prices, 0.2)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vols": 100 * np.array(VOLS)}, r"vols\[0, 0\].*got 24.*0.2 for 20%"),
        ({"vols": np.array(VOLS) / 1000}, "fractions"),
        ({"vols": np.transpose(VOLS)}, "transpose"),
        ({"vols": VOLS[0]}, "one row per time"),
        ({"vols": [VOLS[0], [0.2, np.inf, 0.2]]}, r"vols\[1, 1\] must be finite"),
        ({"vols": [VOLS[0], [0.2, 0.2]]}, "unequal length"),
        ({"vols": pd.DataFrame(VOLS, index=TIMES[::-1])}, "vols.index.*times out of place"),
        ({"vols": pd.DataFrame(VOLS, columns=STRIKES[::-1])}, "vols.columns.*strikes out of"),
        ({"strikes": [90, 110], "vols": pd.DataFrame(np.full((2, 2), 0.2), [90, 110])}, "index"),
        ({"strikes": pd.DataFrame([STRIKES] * 2, [1, 0]), "vols": pd.DataFrame(VOLS)}, "order"),
        ({"times": [182, 365]}, "days"),
        ({"times": [0, 1]}, r"times\[0\] must be above 0"),
        ({"times": [1, 0.5]}, "strictly increasing"),
        ({"strikes": [STRIKES, [90, 110, 100]]}, r"strikes\[1, 1\] = 110"),
        ({"strikes": [STRIKES] * 3}, "one row per time"),
        ({"strikes": [-0.1, 0, 0.1]}, r"strikes\[0\] must be above 0"),
        ({"strikes": []}, "strikes has shape"),
        ({"tolerance": 0.5}, "tolerance"),
    ],
)
def test_malformed_quotes_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(SMALL, **change)


def test_quotes_that_do_not_suit_the_model_are_refused():
    with pytest.raises(ValueError, match="not as moneyness"):
        il.LocalVol(100, dataclasses.replace(SMALL, strikes=[0.9, 1, 1.1]), 0.03)
    with pytest.raises(ValueError, match=r"asset 1.*its own ImpliedVols"):
        il.LocalVol([100, 4000], SMALL, 0.03)
    with pytest.raises(ValueError, match="leaves no forward"):
        il.LocalVol(100, SMALL, 0.03, cash_dividends=[(0, 0.7, 150)])
    with pytest.raises(TypeError, match="ImpliedVols"):
        il.BlackScholes(100, SMALL, 0.03)


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        (changed(2, 5, 3 * POINT), r"butterfly arbitrage: vols\[2, 5\] .*time 0.5, strike 97.39"),
        (changed(2, 5, -3 * POINT), r"butterfly arbitrage.*vols\[2, 5\]"),
        (changed(4, 12, 10 * POINT), r"call spread arbitrage: vols\[4, 12\]"),
        (changed(5, slice(None), -5 * POINT), r"calendar arbitrage: vols\[4, .*vols\[5, "),
        (il.ImpliedVols([1, 2], [100], [0.3, 0.15]), r"calendar arbitrage: vols\[0, 0\] = 0.3"),
        # The calls are convex, but only if nearly all the mass lies on three of the strikes.
        (
            il.ImpliedVols(
                [1],
                np.arange(70.0, 131, 2),
                [
                    smiles.black_vol(
                        0.999 * np.maximum(MARKET.forward(1) + np.array([-40, 0, 40]) - k, 0).mean()
                        + 0.001 * smiles.black(MARKET.forward(1), k, 0.3, 1),
                        *(MARKET.forward(1), k, 1, 1),
                    )
                    for k in np.arange(70.0, 131, 2)
                ],
            ),
            r"too rough.*misses vols\[0, ",
        ),
    ],
)
def test_arbitrage_beyond_a_tolerance_is_refused_by_the_name_of_the_quote(quotes, message):
    quotes = dataclasses.replace(quotes, tolerance=5e-5)
    with pytest.raises(ValueError, match=r"^vol\[1\]: .*" + message):
        il.LocalVol(100, [QUOTES, quotes], MARKET.rate, MARKET.dividend_yield)


def test_a_put_under_the_dividends_to_come_is_refused():
    quotes = il.ImpliedVols([1, 5], [30, 100], [[0.6, 0.3], [0.45, 0.3]])
    il.LocalVol(100, quotes, 0.0, cash_dividends=[(0, 4, 0, 0.35)])
    with pytest.raises(ValueError, match=r"vols\[0, 0\].*keep the price above 35.*as fractions"):
        il.LocalVol(100, quotes, 0.0, cash_dividends=[(0, 4, 35)])


def test_rounding_is_no_arbitrage_and_leaves_the_local_vol_calm():
    market = dataclasses.replace(MARKET, times=(0.25, 1.0, 1 + 1 / 365, 2.0))
    strikes = np.linspace(70, 130, 301)
    quotes = market.quotes(strikes, decimals=4)
    calls = smiles.black(market.forward(1), strikes, quotes.vols[1], 1)
    assert np.diff(calls, 2).min() < 0  # taken at their word, they do have arbitrage
    vol = calibrated(market, quotes)
    for time in (0.5, 1.001, 1.5):
        assert vol(strikes, time) == pytest.approx(market.local_vol(strikes, time), rel=0.04)


def test_coarser_rounding_needs_a_wider_tolerance_or_none():
    strikes = np.linspace(70, 130, 61)
    quotes = MARKET.quotes(strikes, decimals=3)
    with pytest.raises(ValueError, match="raise the tolerance"):
        MARKET.model(dataclasses.replace(quotes, tolerance=5e-5))
    vol = calibrated(MARKET, dataclasses.replace(quotes, tolerance=5e-4))
    assert vol(strikes, 0.75) == pytest.approx(MARKET.local_vol(strikes, 0.75), rel=0.02)
    with pytest.warns(UserWarning, match="misses a quote by up to"):
        vol = calibrated(MARKET, quotes)
    assert vol(strikes, 0.75) == pytest.approx(MARKET.local_vol(strikes, 0.75), rel=0.04)


@pytest.mark.parametrize("seed", range(100, 104))
def test_the_surface_follows_ssvi_at_and_between_the_expiries(seed):
    market = smiles.random_market(seed, has_dividends=seed % 2)
    vol = calibrated(market, market.quotes(decimals=4))
    times = np.array(market.times)
    for chosen, allowed in (times, 0.015 * POINT), ((times[1:] + times[:-1]) / 2, 0.1 * POINT):
        for time in chosen:
            strikes = strikes_by_delta(market, time)
            expected = [market.vol(strike, time) for strike in strikes]
            assert vol.implied_vols(strikes, time) == pytest.approx(expected, abs=allowed)
    for time in (times[1:] + times[:-1]) / 2:
        strikes = strikes_by_delta(market, time)
        assert vol(strikes, time) == pytest.approx(market.local_vol(strikes, time), rel=0.015)


@pytest.mark.parametrize("market", [MARKET, PAYING])
def test_the_local_vol_is_finite_everywhere_and_jumps_only_where_it_says(market):
    model = market.model(market.quotes(decimals=4))
    prices = np.append(0.0, np.geomspace(1e-20, 1e20, 2000))[:, None]
    jumps = model.vol_functions[0].jump_times
    for time in (0.0, 1e-300, *jumps, 50.0):
        assert model.vols(prices, time).max() < 1.5
    times = np.linspace(1e-9, 2.5, 600)
    vols = np.array([model.vols(np.array([[80.0], [100.0], [120.0]]), time) for time in times])
    is_smooth = np.diff(np.searchsorted(jumps, times)) == 0
    assert np.abs(np.diff(vols, axis=0))[is_smooth].max() < 0.0125


def test_one_quote_is_black_scholes():
    model = il.LocalVol(100, il.ImpliedVols([1], [105], [0.3]), 0.05)
    for time in (0.0, 0.5, 3.0):
        assert model.vols(np.array([[1.0], [100.0], [1e4]]), time) == pytest.approx(0.3, rel=1e-6)


def test_one_strike_with_an_event_gives_its_forward_vols():
    times = np.array([7, 14, 15, 30, 90, 365]) / 365
    variances = 0.2**2 * times + 0.06**2 * (times > 14.5 / 365)
    model = il.LocalVol(100, il.ImpliedVols(times, [100], np.sqrt(variances / times)), 0.0)
    for day in (1, 13.9, 14.5, 15.1, 60, 400):
        expected = np.sqrt(0.2**2 + 0.06**2 * 365 * (day == 14.5))
        assert model.vols(np.array([[100.0]]), day / 365) == pytest.approx(expected, rel=1e-3)


def test_each_asset_is_calibrated_in_its_own_market():
    def flat(prices, time):
        return 0.3

    rate = il.Curve([0.4, 1], [0.01, 0.06])
    yields = [0.0, 0.01, il.Curve([0.7, 1], [0.05, 0.0])]
    model = il.LocalVol([100, 50, 96], [SMALL, flat, SMALL], rate, yields, 0.5, [(2, 0.6, 2, 0.01)])
    alone = [
        il.LocalVol(100, SMALL, rate),
        il.LocalVol(50, flat, rate),
        il.LocalVol(96, SMALL, rate, yields[2], None, [(0, 0.6, 2, 0.01)]),
    ]
    prices = np.tile([[85.0], [115.0]], 3)
    expected = np.hstack([each.vols(prices[:, :1], 0.55) for each in alone])
    assert (model.vols(prices, 0.55) == expected).all()
    assert (expected[:, 0] != expected[:, 2]).all()


def test_a_new_spot_keeps_either_the_quotes_or_the_local_vol():
    model = MARKET.model(QUOTES)
    prices = np.array([[90.0], [100.0], [110.0]])
    held = dataclasses.replace(model, spot=102, vol=model.vol_functions)
    assert (held.vols(prices, 0.7) == model.vols(prices, 0.7)).all()
    sticky = dataclasses.replace(model, spot=102).vol_functions[0]
    assert sticky.implied_vols(QUOTES.strikes[3], 1) == pytest.approx(QUOTES.vols[3], abs=1e-4)

    def slope(bump):
        up, down = (dataclasses.replace(model, spot=100 + x) for x in (bump, -bump))
        return (up.vols(prices, 0.7) - down.vols(prices, 0.7)) / (2 * bump)

    assert slope(0.01) == pytest.approx(slope(0.5), rel=0.02)  # so that Greeks can bump it


def test_the_quotes_of_one_asset_can_be_shifted():
    model = il.LocalVol([100, 100], SMALL, 0.03)
    first, second = model.with_shifted_quotes(1, POINT).vol_functions
    assert first == model.vol_functions[0]
    assert second.implied_vols(STRIKES, 1) == pytest.approx(np.add(VOLS[1], POINT), abs=1e-5)
    with pytest.raises(ValueError, match="asset must be at most 1"):
        model.with_shifted_quotes(2, POINT)
    with pytest.raises(ValueError, match="no quotes to shift"):
        il.LocalVol(100, lambda prices, time: 0.2, 0.03).with_shifted_quotes(0, POINT)
