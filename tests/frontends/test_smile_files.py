"""Quotes as vendors and exchanges save them, the command that shows their fit, and dividends."""

import csv
import io
import json
import math
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
from desk import EXAMPLES, read_rows, write

import example_chain
import ilattice as il
import smiles
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market

CALENDAR = {"valuation_date": "2027-01-04", "day_count": "ACT/365F"}
VOLS = [[0.25, 0.22, 0.2], [0.24, 0.22, 0.21]]
BODY = "73D,0.25,0.22,0.2\n1Y,0.24,0.22,0.21\n"
PLAIN = il.ImpliedVols([0.2, 1], [90, 100, 110], VOLS)
STALE = """expiry,80,85,90,95,100,110,120
3M,0.279,0.332,0.247,0.233,0.22,0.198,0.179
6M,0.269,0.255,0.242,0.23,0.22,0.202,0.187
1Y,0.261,0.249,0.238,0.229,0.22,0.206,0.194
"""


def listed(header, row, strikes=(90, 100, 110)):
    """`PLAIN`, one quote a row."""
    days = {73: "2027-03-18", 365: "2028-01-04"}
    lines = [
        row.format(days=n, date=day, strike=strike, vol=vol, percent=round(100 * vol))
        for (n, day), vols in zip(days.items(), VOLS, strict=True)
        for strike, vol in zip(strikes, vols, strict=True)
    ]
    return "\n".join([header, *lines, ""])


@pytest.fixture(autouse=True)
def no_other_warnings():
    with warnings.catch_warnings(action="error", category=UserWarning):
        yield


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        return il.read_smile(write(tmp_path / "s.csv", content), **CALENDAR | keys)

    return read


def market_file(folder, **keys):
    keys = CALENDAR | {"spot": {"A": 100}, "rate": 0.04} | keys
    return write(folder / "market.json", json.dumps(keys))


@pytest.mark.parametrize("gap", ["", "-", "NA", "#N/A", "nan"])
def test_a_grid_may_have_gaps(gap, read):
    quotes = read(f"expiry,90,100,110\n73D,{gap},0.22,0.2\n1Y,0.24,{gap},0.21\n2Y,,,\n")
    assert quotes == il.ImpliedVols([0.2, 1], [[100, 110], [90, 110]], [[0.22, 0.2], [0.24, 0.21]])


def test_a_short_line_is_pointed_out(read):
    with pytest.warns(UserWarning, match="line 2 has fewer cells than line 1"):
        quotes = read("expiry,90,100,110\n73D,0.25,0.22\n1Y,0.24,0.22,0.21\n")
    assert quotes == il.ImpliedVols([0.2, 1], [[90, 100], [90, 100, 110]], [VOLS[0][:2], VOLS[1]])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("QuoteDate,ExpiryDate,Strike,VolMid", "2027-01-04,{date},{strike},{vol}"),
        ("as_of,DTE,strike_price,impl_volatility,Vol", "2027-01-04,{days},{strike},{vol},1200"),
        ("Maturity,Days,K,Delta,Moneyness,IV (%)", "{date},7,{strike},0.5,1,{percent}"),
        (
            "AssetName,Tenor,ExpiryDate,StrikeType,StrikePillar,Strike,impliedVolatility",
            ",,{date},Percent,7,{strike},{vol}",
        ),
        ("expiry,type,strike,bid,ask,iv", "{date},put,{strike},1,2,{vol}"),
        (
            "date,exdate,strike,vol",
            "2027-01-04,{date},{strike},{vol}\n2026-12-31,{date},{strike},0.5",
        ),
    ],
    ids=range(6),
)
def test_a_list_is_found_among_other_columns(header, row, read):
    assert read(listed(header, row)) == PLAIN


def test_columns_can_be_named(read):
    content = listed("End,Level,Open Vol,Close Vol", "{date},{strike},0.5,{vol}")
    columns = {"expiry": "End", "strike": "level"}
    with pytest.raises(ValueError, match=r"either of 'Open Vol' and 'Close Vol'.*columns = "):
        read(content, columns=columns)
    assert read(content, columns=columns | {"vol": "Close Vol"}) == PLAIN
    with pytest.raises(ValueError, match=r"no row has the headings.*'Shut'"):
        read(content, columns=columns | {"vol": "Shut"})


def test_a_list_may_have_bid_and_ask_vols(read):
    quotes = read("expiry,strike,BidVol,AskVol\n1Y,90,0.125,0.375\n1Y,100,0.25,0.5\n")
    sides = {"bids": [0.125, 0.25], "asks": [0.375, 0.5]}
    assert quotes == il.ImpliedVols([1], [90, 100], [0.25, 0.375], **sides)


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (listed("expiry,strike,vol", "{date},{strike},{percent}"), "such as 25, are read as perc"),
        (listed("date,expiry,strike,vol", "2026-12-31,{date},{strike},{vol}"), "but the valuation"),
        ("expiry,90,100,110\n2027-01-04,0.3,0.3,0.3\n" + BODY, "3 quote.* line 2 on expire today"),
        ("expiry,90,100,110\n2Y,0,,\n" + BODY, "1 quote.* have a vol of 0"),
    ],
    ids=range(4),
)
def test_what_is_assumed_or_left_out_is_told(content, told, read):
    with pytest.warns(UserWarning, match=told):
        assert read(content) == PLAIN


MONEYNESS = [0.9, 1, 1.1]


@pytest.mark.parametrize(
    ("content", "by", "strikes", "is_open"),
    [
        ("expiry,90%,ATM,110%\n" + BODY, "moneyness", MONEYNESS, True),
        ("expiry/moneyness,0.9,1,1.1\n" + BODY, "moneyness", MONEYNESS, True),
        ("expiry,90,100,110\n" + BODY + "Strikes are % of spot\n", "moneyness", MONEYNESS, False),
        (listed("expiry,Strike (%),vol", "{date},{strike},{vol}"), "moneyness", MONEYNESS, True),
        (
            listed("expiry,StrikeType,Strike,vol", "{date},Percent,{strike},{vol}"),
            *("moneyness", MONEYNESS, True),
        ),
        (
            listed("expiry,K/F,vol", "{date},{strike},{vol}", MONEYNESS),
            *("forward_moneyness", MONEYNESS, False),
        ),
        ("tenor,25DP,ATM,10 delta call\n" + BODY, "delta", [-0.25, 0.5, 0.1], True),
        ("Put delta,10,25,50\n" + BODY, "delta", [-0.1, -0.25, -0.5], True),
        (
            listed("days,spot delta,vol", "{days},{strike},{vol}", [-25, 50, 25]),
            *("spot_delta", [-0.25, 0.5, 0.25], False),
        ),
    ],
    ids=range(9),
)
def test_strikes_may_be_moneyness_or_deltas(content, by, strikes, is_open, read):
    expected = il.ImpliedVols.from_quotes([0.2] * 3 + [1] * 3, strikes * 2, np.ravel(VOLS), by=by)
    assert read(content, by=by) == expected
    if is_open:
        with pytest.warns(UserWarning, match=f'confirm that with by = "{by}"'):
            assert read(content) == expected
    else:
        assert read(content) == expected


CHAIN = il.OptionChain(
    [0.2] * 4, [95, 105] * 2, ["c", "c", "p", "p"], [7.1, 1.9, 0, 6], [7.3, 2, 1.5, 6.25]
)
SIDE_BY_SIDE = "2027-03-18,7.1,7.3,95,-,1.5\n2027-03-18,1.9,2,105,6,6.25\n"


@pytest.mark.parametrize(
    "content",
    [
        "Expiration Date,Last,Bid,Bid Size,Ask,IV,Delta,Strike,Type\n"
        "2027-03-18,7,7.1,5,7.3,0.2,0.7,95,Call\n2027-03-18,2,1.9,5,2,0.2,0.3,105,Call\n"
        "2027-03-18,1,0,5,1.5,0,-0.3,95,Put\n2027-03-18,6,6,5,6.25,0.2,-0.7,105,Put\n",
        "symbol,expiry,strike,bid,ask\n"
        "A270318C00095000,73D,95,7.1,7.3\nA270318C00105000,73D,105,1.9,2\n"
        "A270318P00095000,73D,95,,1.5\nA270318P00105000,73D,105,6,6.25\n",
        "[EXPIRE_DATE],[C_BID],[C_ASK],[STRIKE],[P_BID],[P_ASK]\n" + SIDE_BY_SIDE,
        ",Calls,,,Puts,\nExpiry,Bid,Offer,Strike,Bid,Offer\n" + SIDE_BY_SIDE,
        "\nACME INC,Last: 100\nExpiration Date,Calls,Bid,Ask,IV,Strike,Puts,Bid,Ask,IV\n"
        "Thu Mar 18 2027,x,7.1,7.3,0.2,95.00,x,0,1.5,0.2\n"
        "Thu Mar 18 2027,x,1.9,2,0.2,105.00,x,6,6.25,0.2\n",
    ],
    ids=range(5),
)
def test_a_chain_in_any_layout(content, read):
    assert read(content, asset="A") == CHAIN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("expiry,Bid,Ask,Strike,Bid,Ask\n" + SIDE_BY_SIDE, "which bids are of calls"),
        ("expiry,strike,type,bid,ask\n1Y,9,C,1,2\n1Y,9,P,1,2\n1Y,8,X,1,2\n", "line 4: the type"),
        ("expiry,strike,type,bid,ask\n1Y,90,C,-1,2\n", "line 2: the bid must be at least 0"),
        ("expiry,moneyness,type,bid,ask\n1Y,0.9,C,1,2\n", "strikes and prices are amounts"),
        ("expiry,10%,50%,90%\n" + BODY, "may be a moneyness or a delta"),
        ("Log moneyness,-0.1,0,0.1\n" + BODY, "names a unit that is not taken"),
        ("Forward delta,25RR,ATM,25BF\n" + BODY, "the strike is '25RR'"),
        (listed("Trading days,strike,vol", "{days},{strike},{vol}"), "no table|names a unit"),
        ("expiry,strike,bid vol,ask vol\n1Y,90,0.3,0.2\n", "line 2: .* not between its bid"),
        ("expiry,90,100\n1Y,0,0\n", "no usable quote"),
        ("date,expiry,strike,vol\n2026-12-30,1Y,9,0.2\n2026-12-31,1Y,9,0.2\n", "are of 2 dates"),
    ],
    ids=range(11),
)
def test_a_table_that_could_be_misread_is_refused(content, message, read):
    warnings.filterwarnings("ignore", ".*have a vol of 0")
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_data_frame_reads_as_its_file_does():
    long = pd.read_csv(io.StringIO(listed("Expiry,Strike,IV", "{date},{strike},{vol}")))
    long["Expiry"] = pd.to_datetime(long["Expiry"])
    grid = long.pivot(index="Expiry", columns="Strike", values="IV")
    for frame in (long[::-1], grid, grid.T, grid.reset_index(), grid.rename_axis(index=None)):
        assert il.read_smile(frame, **CALENDAR) == PLAIN
    assert len(il.read_smile(grid.where(grid < 0.25), **CALENDAR).strikes[0]) == 3
    with pytest.raises(ValueError, match="no table of vols"):
        il.read_smile(pd.DataFrame(VOLS, columns=[90, 100, 110]))
    trades = pd.DataFrame([{"assets": "A", "type": "put", "strike": 90, "maturity": 1}])
    market = {"spot": {"A": 100}, "rate": 0, "smile": {"A": PLAIN}}
    [price] = il.price_book(trades.assign(exercise="european"), market, rtol=0.01)["price"]
    assert price == pytest.approx(smiles.black(100, 90, 0.24, -1), rel=0.01)


def test_a_written_smile_takes_gaps_and_moneyness(tmp_path):
    text = """spot = { A = 200 }\nrate = 0\n[smile]\nby = "moneyness"\ntimes = [0.2, 1]
    strikes = ["75%", 1, 1.25]\nvols = [[nan, 0.22, "-"], [0.26, 0.22, 0.2]]"""
    table = read_market(write(tmp_path / "m.toml", text)).model.quote_table()
    assert table[["time", "strike"]].tolist() == [(0.2, 200), (1, 150), (1, 200), (1, 250)]


def test_the_example_chain_gives_back_the_surface_that_made_it():
    assert example_chain.PATH.read_text(encoding="utf-8") == example_chain.text()
    market = read_market(EXAMPLES / "chain_market.toml")
    truth, table = example_chain.MARKET, market.model.quote_table()
    assert not table["miss"].any()
    expected = [truth.vol(*place) for place in table[["strike", "time"]].tolist()]
    assert table["fitted"] == pytest.approx(expected, abs=0.002)
    # So a row with a vol of its own has the chain's forward too.
    assert market.carry.yield_of(0, 0.3).integral(0, 3) == pytest.approx(3 * 0.015, abs=5e-4)


def test_a_faulty_smile_costs_only_its_own_rows(tmp_path):
    write(tmp_path / "good.csv", "expiry,90,100,110\n" + BODY)
    write(tmp_path / "shut.csv", "expiry,strike,type,bid,ask\n1Y,90,put,0,2\n1Y,90,call,0,0\n")
    write(tmp_path / "wild.csv", "expiry,90,100,110\n6M,0.6,0.6,0.6\n1Y,0.1,0.1,0.1\n")
    files = {"A": "good.csv", "B": "shut.csv", "C": "wild.csv", "D": "lost.csv"}
    market = market_file(tmp_path, spot=dict.fromkeys(files, 100), smile=files)
    rows = [f"{name},put,min,90,1,european" for name in (*files, "A|B")]
    book = write(tmp_path / "b.csv", "\n".join(["assets,type,on,strike,maturity,exercise", *rows]))
    with pytest.warns(UserWarning, match="nothing on [BCD] can be priced"):
        trades = [row.trade for row in Book(book, read_market(market))]
    assert trades[0][1].vol == (PLAIN,)
    causes = "no usable quote.*2 with no bid", "comes near", "cannot be read", "no usable quote"
    for error, cause in zip(trades[1:], causes, strict=True):
        with pytest.raises(ValueError, match=cause):
            raise error


def test_the_command_shows_each_quote_beside_the_fit(command, tmp_path):
    warnings.simplefilter("always", UserWarning)
    write(tmp_path / "s.csv", STALE)
    market = market_file(tmp_path, smile="s.csv")
    done = command("smile", market)
    assert "1 of 21 quotes as stale: 0.332 (time '3M', strike 85)" in done.err
    rows = list(csv.DictReader(io.StringIO(done.out)))
    [stale] = [row for row in rows if row["is_stale"] == "true"]
    assert (len(rows), stale["asset"], stale["expiry"], stale["strike"]) == (21, "A", "3M", "85")
    assert float(stale["fitted"]) == pytest.approx(0.262, abs=0.002)

    assert command("smile", market, "--time", "6M", "-o", tmp_path / "t.csv").status == 0
    assert read_rows(tmp_path / "t.csv") == rows[7:14]
    assert command("smile", market, "--asset", "a", "-o", tmp_path / "p.svg").status == 0
    assert "strike on A" in (tmp_path / "p.svg").read_text(encoding="utf-8")
    for flags, told in (
        (["-o", tmp_path / "s.csv", "--overwrite"], "is also an input"),
        (["--time", "5M"], "--time is not an expiry"),
        (["--asset", "3"], "number them from 0 to 0"),
    ):
        assert told in command("smile", market, *flags).err
    assert "has no key smile" in command("smile", EXAMPLES / "max_call.toml").err


def dividends(folder, content, key="cash_dividends", value=None, **keys):
    write(folder / "d.csv", content)
    market = market_file(folder, vol=0.2, **{key: value or {"A": "d.csv"}}, **keys)
    return read_market(market).model.cash_dividends


@pytest.mark.parametrize(
    "content",
    [
        "Date,Dividends\n2026-11-12,1\n2027-03-18,1.5\n",
        "Date,Dividends\n2026-11-12 00:00:00-05:00,1\n2027-03-18 00:00:00-04:00,1.5\n",
        "Ex/EFF Date,Type,Cash Amount,Record Date,Payment Date\n03/18/2027,Cash,$1.50,1Y,2Y\n",
        "ACME\nticker;PayDate;ExDate;amount\nA;1Y;18.03.2027;1,5\nZ;1Y;18.03.2027;9\n",
    ],
    ids=range(4),
)
def test_dividends_come_from_a_file_without_the_past_ones(content, tmp_path):
    assert dividends(tmp_path, content) == (il.Dividend(0, 0.2, 1.5),)


def test_one_file_has_the_dividends_of_many(tmp_path):
    content, spot = "asset,ex date,dividend (%)\nB,1Y,2\nA,73D,1\n", {"A": 1, "B": 1, "C": 1}
    paid = dividends(tmp_path, content, "proportional_dividends", {"file": "d.csv"}, spot=spot)
    assert paid == (il.Dividend(0, 0.2, fraction=0.01), il.Dividend(1, 1, fraction=0.02))
    with pytest.raises(ValueError, match="whose dividends these are"):
        dividends(tmp_path, "date,amount\n1Y,2\n", value="d.csv", spot=spot)


def test_a_past_dividend_that_is_written_out_is_dropped_too(tmp_path):
    paid = {"A": [[str(date(2026, 11, 12)), 1], ["1Y", 2]]}
    assert dividends(tmp_path, "", value=paid) == (il.Dividend(0, 1, 2),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Pay Date,Amount\n1Y,2\n", "no table of dividends"),
        ("date,amount\n1Y,2%\n", "line 2: .* under proportional_dividends"),
        ("date,amount\n1Y,2\n12M,2\n", "line 3: the dividend repeats that of line 2"),
        ("date,amount\n1Y,\n", "line 2: the dividend is ''"),
        ("asset,date,amount\nZ,1Y,2\n", "none is of an asset"),
        ("date,gross amount,net amount\n1Y,2,1\n", "either of"),
    ],
    ids=range(6),
)
def test_a_faulty_dividend_file_is_refused(content, message, tmp_path):
    with pytest.raises(ValueError, match=rf"cash_dividends.A: .*d.csv.*{message}"):
        dividends(tmp_path, content)


@pytest.mark.parametrize(("day", "told"), [("2026-11-12", "none is priced"), ("0D", "ex today")])
def test_dividends_that_may_be_a_history_are_pointed_out(day, told, tmp_path):
    with pytest.warns(UserWarning, match=told):
        dividends(tmp_path, f"date,amount\n{day},1\n")


@pytest.mark.parametrize(
    "rate",
    [
        {"times": [1, 2], "par_yields": [0.04, 0.04]},
        {"tenors": ["1Y"], "SwapRates": [0.04]},
        {"1 Mo": 4.3, "2 Yr": 4.1},
        "daily-treasury-rates.csv",
        {"file": "yields.xlsx"},
    ],
    ids=range(5),
)
def test_par_yields_are_refused_with_the_recipe(rate, tmp_path):
    with pytest.raises(ValueError, match=r"par yields.*builds no curves.*A curve from QuantLib"):
        read_market(market_file(tmp_path, vol=0.2, rate=rate))


def test_a_quanto_in_a_market_has_the_model_that_python_gives(tmp_path):
    write(tmp_path / "s.csv", "expiry,90,100,110\n" + BODY)
    quanto = {"foreign_rate": 0.01, "fx_vol": 0.1, "fx_correlation": -0.5}
    keys = {"smile": "s.csv", "quanto": quanto, "dividend_yield": 0.02}
    model = read_market(market_file(tmp_path, **keys)).restricted([0])
    assert model == il.LocalVol([100], [il.QuantoSmile(PLAIN, **quanto)], 0.04, [0.02], [[1]])
    assert math.isclose(model.carry(0, 1)[0], 0.01 - 0.02)
