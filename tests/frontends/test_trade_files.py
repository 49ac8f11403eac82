"""Trade and market files: every key, the ways people save them, and what is refused."""

import json
import pickle
from datetime import date, timedelta

import numpy as np
import pytest
from desk import EXAMPLES, write, write_trade

import cases
import ilattice as il
from ilattice.frontends.files import text
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.times import dates
from ilattice.frontends.files.trades import read_trade

CALENDAR = {"valuation_date": "2027-01-04", "day_count": "ACT/365F"}
HESTON = cases.CASES["heston-put-s10"]["heston"]
TABLE = {"times": [0, 1], "prices": [50, 150], "vols": [[0.4, 0.2], [0.3, 0.1]]}
CLEAN = (EXAMPLES / "worst_of.toml").read_text().replace("BOLT", "Nestlé")


@pytest.mark.parametrize("name", cases.CASES)
@pytest.mark.filterwarnings("ignore:.*has no watch")
def test_a_reference_case_is_a_trade_file(name, tmp_path):
    case = cases.CASES[name]
    keys = dict(case)
    if "note" in keys:
        keys |= {"type": "note", "initial": case["spot"]} | keys.pop("note")
    contract, market = read_trade(write(tmp_path / "case.json", json.dumps(keys) + ",\n"))
    assert (contract, market.model) == cases.build(case)


def test_curves_dates_weights_and_dividends_mean_what_they_do_in_python():
    option, market = read_trade(EXAMPLES / "worst_of.toml")
    assert option == il.Option(
        il.Put([1, 0.98, 0.96, 0.94], on=il.Min([1 / 80, 1 / 250])),
        il.Bermudan(np.array([91, 182, 273, 365]) / 365),
    )
    assert market.model == il.BlackScholes(
        spot=[82.5, 241],
        vol=[0.24, il.Curve.from_implied_vols([182 / 365, 1], [0.31, 0.29])],
        rate=il.Curve.from_zero_rates([0.5, 1, 2], [0.041, 0.039, 0.037]),
        dividend_yield=[0, 0.015],
        correlation=0.45,
        cash_dividends=[(0, 130 / 365, 1.2), (0, 312 / 365, 1.2)],
    )


@pytest.mark.parametrize(
    ("form", "build"), [("values", il.Curve), ("discount_factors", il.Curve.from_discount_factors)]
)
def test_other_forms_of_curve(form, build, tmp_path):
    path = write_trade(tmp_path, rate={"times": [1, 2], form: [0.45, 0.4]})
    assert read_trade(path)[1].model.rate == build([1, 2], [0.45, 0.4])


def test_one_spot_serves_n_assets(tmp_path):
    market = read_trade(write_trade(tmp_path, n_assets=3, on="max"))[1]
    assert market.model.spot.tolist() == [100, 100, 100]


def test_a_vol_table_is_bilinear_inside_and_flat_outside(tmp_path):
    model = read_trade(write_trade(tmp_path, vol=None, local_vol=TABLE))[1].model
    prices = np.array([[1.0], [50], [75], [900]])
    assert model.vol(prices, 0.25).ravel() == pytest.approx([0.375, 0.375, 0.325, 0.175])
    assert model.vol(prices, 7.0).ravel() == pytest.approx([0.3, 0.3, 0.25, 0.1])
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("name", dates.DAY_COUNTS)
def test_day_counts_agree_with_quantlib(name):
    ql = pytest.importorskip("QuantLib")
    peer = {
        "ACT/365F": ql.Actual365Fixed(),
        "ACT/360": ql.Actual360(),
        "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.European),
    }[name]
    for start in (date(2027, 1, 4), date(2027, 1, 31), date(2027, 4, 30), date(2028, 2, 29)):
        for end in (start + timedelta(days) for days in range(800)):
            expected = peer.yearFraction(*(ql.Date(x.day, x.month, x.year) for x in (start, end)))
            assert dates.Clock(start, name).years("t", end) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    "written",
    [
        "2027/3/25",
        "25/03/2027",
        "3/25/2027",
        "25-MAR-2027",
        "March 25, 2027",
        "2027-03-25 00:00:00",
    ],
)
def test_a_date_with_one_reading_is_read(written):
    assert dates.read_date("maturity", written) == date(2027, 3, 25)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("dividend_yield", '"Dividend Yield"').replace('"put"', '" PUT "'),
        CLEAN.replace("ACT/365F", "Actual/365 (Fixed)"),
        CLEAN.replace("0.45", '"45 %"').replace("82.5", '"82,5"'),
    ],
    ids=range(10),
)
def test_files_as_people_save_them(content, tmp_path):
    expected = read_trade(write(tmp_path / "clean.toml", CLEAN))
    assert read_trade(write(tmp_path / "saved.toml", content), "cp1252") == expected


def test_a_large_vol_is_taken_as_a_percentage_only(tmp_path):
    assert read_trade(write_trade(tmp_path, vol="2000%"))[1].model.vol == 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vol": 20}, r'line 7: vol is 20, which would be 2000%; write "20%" or 0.2'),
        ({"rate": 5}, "line 8: rate is 5, which would be 500%"),
        ({"vol": {"times": [1], "implied_vols": [25]}}, r"line 11: vol.implied_vols\[0\] is 25"),
        ({"strik": 1}, "line 9: strik is not a known key; did you mean 'strike'"),
        ({"volatility": 1}, "did you mean 'vol'"),
        ({"Strike": 1}, "strike is given twice"),
        ({"merton": {}}, "line 9: merton.intensity, .* are missing"),
        ({"strike": None}, "strike is missing"),
        ({"maturity": None}, "maturity is missing"),
        ({"vol": None}, "vol is missing"),
        ({"strike": "90%"}, "not a percentage of anything"),
        ({"strike": "1,250"}, "thousands or decimals; write 1250 or 1.2500"),
        ({"strike": True}, "strike is True"),
        ({"strike": [1, 2, 3]}, "line 3: strike has 3 entries"),
        ({"spot": float("nan")}, "line 6: spot must be finite"),
        ({"spot": -1}, "line 6: spot must be above 0"),
        ({"spot": [1, 2]}, "on is missing"),
        ({"spot": [1, 2], "n_assets": 3}, "n_assets is for 3 but spot is for 2"),
        ({"assets": ["a", "A"]}, "assets has 'A' twice"),
        ({"type": "putt"}, "did you mean 'put'"),
        ({"on": "max", "rank": 1}, 'needs on = "rank"'),
        ({"on": "rank", "rank": 2}, "above the number of assets"),
        ({"on": "basket", "weights": [1, 1]}, "one weight per asset"),
        ({"exercise": "bermudan"}, "number of evenly spaced dates"),
        ({"exercise": 0.5}, "whole number"),
        ({"exercise": [0.5, 0.75]}, "maturity is 1, but exercise ends at 0.75"),
        ({"exercise": [1, 0.5]}, "exercise must be strictly increasing, but 1 is"),
        ({"exercise_start": 0.5}, "only an American"),
        ({"exercise": "american", "exercise_start": 2}, "after the maturity"),
        ({"maturity": 46450}, "over 200 years"),
        ({"maturity": "2027-06-01"}, "needs valuation_date and day_count"),
        ({"maturity": "03/04/2027", **CALENDAR}, "write 2027-03-04 or 2027-04-03"),
        ({"maturity": "25/03/27", **CALENDAR}, "write 2025-03-27 or 2027-03-25"),
        ({"maturity": "2026-06-01", **CALENDAR}, "before the valuation_date"),
        ({"valuation_date": "2027-01-04"}, "needs a day_count"),
        (CALENDAR | {"day_count": "BUS/252"}, "use one of ACT/365F"),
        ({"heston": HESTON}, "vol and heston each choose a model"),
        ({"vol": None, "heston": {"variance": 0.04}}, "heston.mean_reversion, .* are missing"),
        ({"vol": None, "local_vol": TABLE | {"times": [0]}}, "one row per time"),
        ({"rate": {"times": [1], "values": [0], "zero_rates": [0]}}, "exactly one of"),
        ({"cash_dividends": [["ACME", 0.5, 1]]}, "names no asset"),
    ],
)
def test_a_bad_key_is_refused_with_its_place_and_remedy(changes, message, tmp_path):
    with pytest.raises(ValueError, match=f"trade.json.*{message}"):
        read_trade(write_trade(tmp_path, **changes))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "is empty"),
        ("\n# é\n".encode("cp1252"), "line 2: the byte 0xe9 .* --encoding cp1252"),
        (b"PK\x03\x04", "workbook"),
        ("spot = 1\nvol = 20%\n", "line 2: .*put a percentage in quotes"),
        ("vol = 0,2\n", "line 1: .*decimals with a point"),
        ("type = put\n", "double quotes"),
        ("type = \u201cput\u201d\n", "curly quotes"),
        ("maturity = 03/04/2027\n", "YYYY-MM-DD"),
        ("vol = 1\nvol = 2\n", "line 2: this key is given twice"),
        ('{"vol": 1,}', "remove any comma"),
        ('{"vol": 1, "vol": 2}', "vol is given twice"),
        ('{"vol": ' + "[" * 100_000, "nested too deeply"),
        (CLEAN.replace("2027-01-04", "2027-01-04T16:30:00"), "line 2: .*whole days"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_trade(write(tmp_path / "trade.toml", content))


def test_a_file_past_the_limit_is_refused(tmp_path):
    path = tmp_path / "huge.toml"
    with path.open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 64 MB"):
        read_trade(path)


def market_of(tmp_path, **keys):
    keys = {"assets": ["A", "B", "C"], "spot": [1, 2, 3], "rate": 0.05} | keys
    return read_market(write(tmp_path / "market.json", json.dumps(keys)))


def test_some_of_a_market_keeps_each_assets_own_data(tmp_path):
    market = market_of(
        tmp_path,
        vol=[0.1, 0.2, {"times": [1], "values": [0.3]}],
        correlation=[[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]],
        cash_dividends=[["a", 0.5, 0.1], ["B", 0.5, 0.2]],
    )
    assert market.restricted([2, 0]) == il.BlackScholes(
        [3, 1], [il.Curve([1], [0.3]), 0.1], 0.05, [0, 0], [[1, 0.2], [0.2, 1]], [(1, 0.5, 0.1)]
    )


def test_some_of_a_market_under_the_other_models(tmp_path):
    heston = market_of(tmp_path, heston=HESTON | {"variance": [0.1, 0.2, 0.3]})
    assert heston.restricted([2, 1]).initial_state().tolist() == [3, 2, 0.3, 0.2]
    local = market_of(tmp_path, local_vol=[TABLE, TABLE, TABLE | {"prices": [1, 2]}])
    assert [table.prices[0] for table in local.restricted([2, 0]).vol] == [1, 50]
