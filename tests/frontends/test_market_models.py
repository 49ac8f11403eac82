"""Smiles, futures, quantos and normal vols in a file, priced against values from elsewhere."""

import json

import numpy as np
import pytest
from desk import write, write_trade
from scipy.stats import norm

import formulas
import ilattice as il
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.trades import read_trade
from smiles import SsviMarket

CALENDAR = {"valuation_date": "2027-01-04", "day_count": "ACT/365F"}
QUANTO = {"foreign_rate": 0.01, "fx_vol": "15%", "fx_correlation": -0.4}
SMILE = {"times": [0.5, 1], "strikes": [90, 100, 110], "vols": [[0.24, 0.21, 0.19]] * 2}
EUROPEAN = {"exercise": "european"}


@pytest.fixture
def priced(command, tmp_path):
    def run(rtol=1e-3, **changes):
        done = command("price", write_trade(tmp_path, **changes), "--json", "--rtol", rtol)
        assert done.status == 0, done.err
        return json.loads(done.out)["price"]

    return run


def test_a_smile_with_dividends_reprices_its_surface(priced):
    surface = SsviMarket(times=(90 / 365, 181 / 365, 1), dividends=((0.3, 2.0, 0.0),))
    quotes = surface.quotes(decimals=4)
    smile = {
        "times": ["3M", "4 July 2027", 1],
        "strikes": quotes.strikes.tolist(),
        "vols": quotes.vols.tolist(),
    }
    market = {"rate": 0.04, "dividend_yield": 0.01, "cash_dividends": [[0, 0.3, 2]], **CALENDAR}
    price = priced(5e-3, vol=None, smile=smile, strike=90, maturity="6M", **EUROPEAN, **market)
    vol = surface.implied_vol(price, 90, 181 / 365)
    assert vol == pytest.approx(surface.vol(90, 181 / 365), abs=1e-3)


def test_quotes_are_only_ever_fitted_with_their_dividends(tmp_path):
    # Were there no dividend, these vols would have calendar arbitrage.
    smile = {
        "times": [0.99, 1],
        "strikes": [[50, 100], [25, 50]],
        "vols": [[0.3, 0.2], [0.31, 0.21]],
    }
    with pytest.raises(ValueError, match="calendar arbitrage"):
        read_trade(write_trade(tmp_path, vol=None, smile=smile | {"tolerance": 5e-5}))
    path = write_trade(tmp_path, vol=None, smile=smile, proportional_dividends=[[0, 0.995, 0.5]])
    assert read_trade(path)[1].model.smiles[0].implied_vols(50, 1) == pytest.approx(0.21, abs=1e-3)


def test_an_option_on_a_future_has_blacks_price(priced):
    terms = {"spot": 19, "strike": 19, "maturity": 0.75, "rate": 0.1, "vol": 0.28}
    half = 0.28 * np.sqrt(0.75) / 2
    expected = np.exp(-0.1 * 0.75) * 19 * (norm.cdf(half) - norm.cdf(-half))
    assert priced(futures=True, **terms, **EUROPEAN) == pytest.approx(expected, rel=1e-3)


def test_a_future_has_no_drift_under_a_curve_beside_a_share(priced):
    price = priced(
        **{"type": "call", "on": "basket", "weights": [1, -1], "strike": 0, **EUROPEAN},
        spot={"CL": 100, "ACME": 95},
        futures={"CL": True},
        dividend_yield={"ACME": 0.02},
        rate={"times": [0.5, 1], "zero_rates": [0.02, 0.07]},
    )
    assert price == pytest.approx(formulas.margrabe([100, 95], 0.2, 0, 1, [0.07, 0.02]), rel=1e-3)


def foreign_price(spot, strike, own_yield, variance, covariance, rate, foreign_rate):
    """A one-year quanto call by quadrature under the foreign measure, where FX discounts it.

    Given the asset's shock, the mean of 1 / FX moves by the regression of its log on that shock.
    """
    shocks = np.linspace(-9, 9, 20001)
    prices = spot * np.exp(foreign_rate - own_yield - variance / 2 + np.sqrt(variance) * shocks)
    slope = -covariance / np.sqrt(variance)
    inverse_fx = np.exp(foreign_rate - rate + slope * shocks - slope**2 / 2)
    values = np.maximum(prices - strike, 0) * inverse_fx * norm.pdf(shocks)
    return np.exp(-foreign_rate) * values.sum() * (shocks[1] - shocks[0])


@pytest.mark.parametrize("is_future", [False, True])
def test_a_quanto_under_curves_has_its_price_in_the_other_currency(is_future, priced):
    price = priced(
        **{"type": "call", **EUROPEAN},
        **({"futures": True} if is_future else {"dividend_yield": 0.02}),
        vol={"times": [0.5, 1], "values": [0.2, 0.4]},
        quanto=QUANTO | {"fx_vol": {"times": [0.25, 1], "values": [0.1, 0.2]}},
    )
    covariance = -0.4 * (0.25 * 0.2 * 0.1 + 0.25 * 0.2 * 0.2 + 0.5 * 0.4 * 0.2)
    expected = foreign_price(100, 100, 0.01 if is_future else 0.02, 0.1, covariance, 0.05, 0.01)
    assert price == pytest.approx(expected, rel=1e-3)


def test_an_american_quanto_agrees_with_quantlib(priced):
    ql = pytest.importorskip("QuantLib")
    today, count = ql.Date(4, 1, 2027), ql.Actual365Fixed()

    def rate(value):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, value, count))

    def vol(value):
        return ql.BlackConstantVol(today, ql.NullCalendar(), value, count)

    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        process = ql.BlackScholesMertonProcess(
            ql.makeQuoteHandle(100), rate(0), rate(0.05), ql.BlackVolTermStructureHandle(vol(0.2))
        )
        fx = ql.FdmQuantoHelper(
            rate(0.05).currentLink(), rate(0.01).currentLink(), vol(0.15), -0.4, 1
        )
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 365)
        )
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, fx, 400, 400))
        expected = option.NPV()
    assert priced(2e-3, exercise="american", quanto=QUANTO) == pytest.approx(expected, rel=2e-3)


def test_a_put_on_a_negative_future_has_bacheliers_price(priced):
    price = priced(vol=None, normal_vol=12, spot=-5, strike=-2, **EUROPEAN)
    expected = np.exp(-0.05) * (3 * norm.cdf(3 / 12) + 12 * norm.pdf(3 / 12))
    assert price == pytest.approx(expected, rel=1e-3)


def market_of(tmp_path, **keys):
    keys = {"spot": {"A": 100, "B": 101, "C": 102}, "rate": 0.05} | keys
    return read_market(write(tmp_path / "market.json", json.dumps(keys)))


def test_some_of_a_market_keeps_its_quanto_and_futures_terms(tmp_path):
    keys = {"vol": [0.1, 0.2, 0.3], "dividend_yield": {"B": 0.02}, "futures": {"A": "yes"}}
    market = market_of(tmp_path, quanto=["none", "none", QUANTO], **keys)
    yields = market.restricted([2, 0, 1]).dividend_yield
    assert yields == pytest.approx([0.05 - 0.01 - 0.4 * 0.3 * 0.15, 0.05, 0.02])


def test_some_of_a_market_keeps_its_smiles(tmp_path):
    flat = {"times": [1], "strikes": [100], "vols": [0.3]}
    market = market_of(
        tmp_path, smile={"C": SMILE, "B": flat, "A": flat}, cash_dividends={"C": [[0.4, 1]]}
    )
    quotes = [il.ImpliedVols(**SMILE), il.ImpliedVols(**flat)]
    assert market.restricted([2, 0]) == il.LocalVol(
        [102, 100], quotes, 0.05, [0, 0], np.eye(2), [(0, 0.4, 1)]
    )


def test_some_of_a_market_keeps_its_normal_vols(tmp_path):
    curve = {"times": [1, 2], "implied_vols": [20, 18]}
    market = market_of(tmp_path, normal_vol=[5, 6, curve], correlation=0.5, futures=True)
    vols = [il.Curve.from_implied_vols([1, 2], [20, 18]), 5]
    assert market.restricted([2, 0]) == il.Bachelier([102, 100], vols, 0.05, [[1, 0.5], [0.5, 1]])


def rows_of(market, folder):
    header = "assets,type,strike,maturity,exercise,vol,market_price\n"
    rows = "A,put,100,1,european,0.5,\nA,put,100,1,european,,9\n"
    return [row.trade for row in Book(write(folder / "book.csv", header + rows), market)]


def test_a_rows_own_vol_moves_a_quantos_drift(tmp_path):
    (_, model), refusal = rows_of(market_of(tmp_path, vol=0.2, quanto=QUANTO), tmp_path)
    assert model.dividend_yield == pytest.approx(0.05 - 0.01 - 0.4 * 0.5 * 0.15)
    assert "a quanto's drift moves with its vol" in str(refusal)


def test_a_rows_own_vol_is_a_normal_one_beside_normal_ones(tmp_path):
    (_, model), _ = rows_of(market_of(tmp_path, normal_vol=20), tmp_path)
    assert model == il.Bachelier([100], 0.5, 0.05, [[1]])


@pytest.mark.parametrize("terms", [{"futures": True}, {"quanto": QUANTO}])
def test_rho_holds_the_forwards_of_futures_and_quantos(terms, command, tmp_path):
    done = command("price", write_trade(tmp_path, **terms, **EUROPEAN), "--greeks", "--json")
    report = json.loads(done.out)
    # Over one year, the rate then only discounts.
    assert report["greeks"]["rho"] == pytest.approx(-report["price"], rel=0.01)
    assert "rho" not in done.err
    assert ("vega and a scenario's vol hold yields fixed" in done.err) == ("quanto" in terms)


def test_a_list_of_smiles_counts_the_assets(tmp_path):
    path = write_trade(
        tmp_path, on="max", vol=None, smile=[SMILE] * 2, cash_dividends=[[1, 0.4, 1]]
    )
    assert read_trade(path)[1].model.spot.tolist() == [100, 100]


NORMAL = {"vol": None, "normal_vol": 20}
FALLING = {"times": ["2027-07-05", "1Y"], "vols": [[0.4] * 3, [0.2] * 3]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"smile": SMILE}, "vol and smile each choose a model"),
        ({"vol": None, "smile": 0.2}, "name a file, or write a table"),
        ({"vol": None, "smile": SMILE | {"vols": [[24, 21, 19]] * 2}}, r"vols\[0\]\[0\] is 24"),
        ({"vol": None, "smile": SMILE | {"strikes": ["90%"] * 3}}, "not a percentage"),
        ({"vol": None, "smile": SMILE | {"strikes": [90, [1], 2]}}, "smile: strikes"),
        ({"vol": None, "smile": SMILE | {"file": "a.csv"}}, "times has no use beside file"),
        ({"vol": None, "smile": SMILE | {"percent": True}}, "percent has no use without file"),
        ({"vol": None, "smile": [SMILE] * 2, "spot": [1, 2, 3]}, "smile is for 2 asset"),
        (
            {"vol": None, "smile": SMILE | FALLING, "assets": ["A", "B"], **CALENDAR},
            r"line \d+: smile, for A: .*calendar arbitrage: 0.4 \(time '2027-07-05', .*time '1Y'",
        ),
        ({"vol": None, "local_vol": {}, "quanto": QUANTO}, "quanto cannot go with local_vol"),
        ({"quanto": {"fx_vol": 0.1}}, "quanto.foreign_rate, quanto.fx_correlation are missing"),
        ({"quanto": QUANTO | {"fx_correlation": 40}}, "fx_correlation must be"),
        ({"futures": "CL"}, "write true or false"),
        ({"futures": True, "dividend_yield": 0.01}, "dividend_yield is given for asset 0"),
        ({"futures": True, "cash_dividends": [[0, 0.5, 1]]}, "cash_dividends is given for"),
        (NORMAL | {"dividend_yield": 0.01}, "which normal_vol makes a futures price"),
        (NORMAL | {"proportional_dividends": [[0, 0.5, 0.1]]}, "proportional_dividends is given"),
        (NORMAL | {"futures": False}, "every price is a future's"),
        (NORMAL | {"quanto": QUANTO}, "quanto cannot go with normal_vol"),
        (NORMAL | {"normal_vol": "20%"}, "not a percentage"),
        (NORMAL | {"normal_vol": -1}, r"line \d+: normal_vol must be at least 0"),
    ],
)
def test_terms_that_cannot_be_honoured_are_refused(changes, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_trade(write_trade(tmp_path, **changes))


@pytest.mark.parametrize(
    ("key", "quotes", "message"),
    [
        ("rate", {"times": ["1Y", "25/06/2027"], "values": [0, 0]}, "'1Y' is followed by '25/06/"),
        ("rate", {"times": ["4 Jan 2027", 1], "values": [0, 0]}, "'4 Jan 2027', which is today"),
        ("rate", {"times": ["17DEC2026"], "values": [0]}, "'17DEC2026'.* before the valuation"),
        (
            "vol",
            {"times": ["25/06/2027", "1Y"], "implied_vols": [0.4, 0.2]},
            "at time '25/06/2027' to .* at time '1Y'",
        ),
    ],
)
def test_an_error_quotes_dates_as_typed(key, quotes, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_trade(write_trade(tmp_path, **{key: quotes}, **CALENDAR))


def test_a_discount_curve_may_begin_today(tmp_path):
    rate = {"times": ["2027-01-04", "1Y"], "discount_factors": [1, 0.95]}
    model = read_trade(write_trade(tmp_path, rate=rate, **CALENDAR))[1].model
    assert model.discount(1) == pytest.approx(0.95)
