"""Market data by name, and the correlation and smile files that a market names."""

import json
import pickle
from datetime import date

import numpy as np
import pytest
from desk import read_rows, write, write_book

import ilattice as il
from ilattice.frontends.files import frames
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.identity import digest

CALENDAR = {"valuation_date": "2027-01-04", "day_count": "ACT/365F", "rate": 0.04}
LISTED = 'assets = ["ACME", "ON", "BRK.B"]\nrate = 0.04\n'
SPOTS = {"ACME": 100, "Nestlé": 95, "CRUX": 42}
MATRIX = [[1, 0.5, 0.3], [0.5, 1, -0.125], [0.3, -0.125, 1]]
TABLE = ",CRUX,Nestlé,ACME\nNestlé,-0.125,1,0.5\nCRUX,1,-0.125,0.3\nACME,0.3,0.5,1\n"
QUOTES = il.ImpliedVols([0.2, 1], [1000, 1250, 1500], [[0.29, 0.215, 0.18], [0.26, 0.21, 0.19]])
GRID = "expiry,1000,1250,1500\n0.2,0.29,0.215,0.18\n1,0.26,0.21,0.19\n"
LIST = "expiry,strike,vol\n" + "".join(
    f"{time},{strike:g},{vol}\n"
    for time, row in zip(("18MAR2027", "1Y"), QUOTES.vols, strict=True)
    for strike, vol in zip(QUOTES.strikes, row, strict=True)
)


def market_of(folder, code_page=None, **keys):
    keys = {key: value for key, value in (CALENDAR | keys).items() if value is not None}
    return read_market(write(folder / "market.json", json.dumps(keys)), code_page)


def write_workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_every_input_by_name_reads_as_its_list_does(tmp_path):
    by_name = """
        dividend_yield = { on = { times = [1], values = [0.02] } }
        cash_dividends = { "BRK.B" = [[0.5, 2]], ACME = [[0.25, 1]], ON = [] }
        proportional_dividends.ON = [["6M", "1%"]]
        correlation = { ON = { ACME = 0.5, "brk.b" = 0.1 }, ACME = { "BRK.B" = "20%" } }
        [spot]
        "BRK.B" = 3
        ON = 2
        acme = 1
        [vol]
        ON = 0.2
        ACME = { times = [1], implied_vols = [0.1] }
        "BRK.B" = 0.3
    """
    assert read_market(write(tmp_path / "m.toml", LISTED + by_name)).model == il.BlackScholes(
        [1, 2, 3],
        [il.Curve.from_implied_vols([1], [0.1]), 0.2, 0.3],
        0.04,
        [0, il.Curve([1], [0.02]), 0],
        [[1, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, 1]],
        [(0, 0.25, 1), (2, 0.5, 2), (1, 0.5, 0, 0.01)],
    )


def test_the_other_models_by_name(tmp_path):
    spot = {"B": 2, "A": 1}
    heston = {"variance": {"A": 0.1, "B": 0.2}, "long_variance": [0.3, 0.4]}
    heston |= {"mean_reversion": 1, "vol_of_variance": 0.5, "spot_variance_correlation": 0}
    market = market_of(tmp_path, spot=spot, heston=heston)
    assert market.names == ("B", "A")
    assert market.model == il.Heston([2, 1], [0.2, 0.1], 1, [0.3, 0.4], 0.5, 0, 0.04, 0, 0)
    tables = {x: {"times": [0], "prices": [1], "vols": [[0.1 * spot[x]]]} for x in "AB"}
    local = market_of(tmp_path, spot=spot, local_vol=tables).model
    assert local.vols(np.ones((1, 2)), 0.5).tolist() == [[0.2, 0.1]]


def test_a_curve_is_a_curve_whatever_the_assets_are_called(tmp_path):
    curve = {"times": [1], "values": [0.2]}
    model = market_of(tmp_path, assets=["times", "values"], spot=1, vol=curve).model
    assert model.vol == il.Curve([1], [0.2])


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("vol = { ACME = 0.2, ON = 0.2 }", r"line 4: vol has no entry for \['BRK.B'\]"),
        ("vol = 0.2\ndividend_yield = { ACMEE = 0.1 }", "ACMEE names no asset; did you mean 'ACME"),
        ("vol = 0.2\nfutures = { ON = true, on = false }", "has 'ON' twice"),
        ("vol = 0.2\ndividend_yield.BRK.B = 0.01", "put a name with a point in quotes"),
        ("vol = 0.2\ncash_dividends.ON = [0.5, 1]", r"write \[\[time, amount\]"),
        ("vol = 0.2\ncorrelation.ON.ACME = 0.5", "nothing for ACME and BRK.B"),
        ("vol = 0.2\ncorrelation.ON = 0.5", "write pairs"),
        ("vol = 0.2\n[dividend_yield]\nON = 0.01\ncorrelation = 0.9", "yield holds correlation"),
        ('vol = 0.2\n[futures]\nON = true\ncorrelation = "c.csv"', "futures holds correlation"),
        ('vol = 0.2\ncorrelation = "lost.csv"', "line 5: .*lost.csv cannot be read"),
        ('vol = 0.2\ncorrelation = "."', "cannot be read"),
        ("vol = 0.2\ncorrelation = { file = 1 }", "write a name, in quotes"),
    ],
    ids=range(12),
)
def test_data_by_name_is_whole_or_refused(ending, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_market(write(tmp_path / "m.toml", LISTED + "spot = 1\n" + ending))


def test_a_stray_key_under_the_spots_is_no_asset(tmp_path):
    text = "rate = 0.04\nvol = 0.2\n[spot]\nACME = 100\ndividend_yeild = 0.03"
    with pytest.raises(ValueError, match="list them above it"):
        read_market(write(tmp_path / "m.toml", text))


@pytest.mark.parametrize("remark", ['correlation = "c.csv"', "futures = true", "smile = 1"])
def test_a_newer_key_in_a_remark_is_warned_of(remark, tmp_path):
    text = LISTED + "spot = 1\nvol = 0.2\n"
    with pytest.warns(UserWarning, match="not priced: source holds"):
        noted = read_market(write(tmp_path / "noted.toml", f"{text}[source]\n{remark}"))
    assert noted == read_market(write(tmp_path / "plain.toml", text))


def correlations(folder, content, spot=SPOTS, **options):
    write(folder / "c.csv", content)
    market = market_of(
        folder, "cp1252", spot=spot, vol=0.2, correlation={"file": "c.csv"} | options
    )
    return market.model.correlation_matrix.tolist()


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-16"),
        TABLE.encode("cp1252"),
        TABLE.upper().replace(",", " , ").replace("\n", "\r\n\r\n"),
        TABLE.replace(",", ";").replace(".", ",").replace(";1", ";1,000"),
        TABLE.replace(",", "\t").replace("0.5", "50%"),
        'Correlations of ACME,CRUX\n"As of,2027-01-04\nticker' + TABLE + "\nSource: close, 1 year",
        "".join(f",{line}\n" for line in TABLE.splitlines()),
        TABLE[1:],
        "CRUX,Nestlé,ACME\n1,-0.125,0.3\n-0.125,1,0.5\n0.3,0.5,1\n",
        "ACME,Nestlé,CRUX,\n0.5,1,-0.125,Nestlé\n0.3,-0.125,1,CRUX\n1,0.5,0.3,ACME\n",
        ",ACME,Nestlé,CRUX\nACME,1\nNestlé,0.5,1\nCRUX,0.3,-0.125,1",
        ",ACME,Nestlé,CRUX\nACME,-,0.5,0.3\nNestlé,NA,-,-0.125\nCRUX,,,-",
        "ZED,ACME,Nestlé,CRUX\nZED,1,9,9,9\nACME,9,1\nNestlé,9,0.5,1\nCRUX,9,0.3,-0.125,1",
    ],
    ids=range(14),
)
def test_correlations_are_matched_by_label(content, tmp_path):
    assert correlations(tmp_path, content) == MATRIX


def test_labels_that_are_numbers_and_a_market_of_one(tmp_path):
    content = ",5,1,7\n7,0.3,0.2,1\n1,0.1,1,0.2\n5,1,0.1,0.3\n"
    assert correlations(tmp_path, content, {"1": 9, "7": 9}) == [[1, 0.2], [0.2, 1]]
    assert correlations(tmp_path, TABLE, {"ACME": 9}) == [[1]]


def test_correlations_in_percent(tmp_path):
    content = ",ACME,CRUX\nACME,100,0.5\nCRUX,0.5,100"
    spot = {"ACME": 1, "CRUX": 1}
    assert correlations(tmp_path, content, spot, percent=True) == [[1, 0.005], [0.005, 1]]
    with pytest.raises(ValueError, match=r"line 2: .* is 100, .*percent = true"):
        correlations(tmp_path, content, spot)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("CRUX", "CRAX", 1), "no column is labelled 'CRUX'"),
        (TABLE.replace("\nCRUX", "\nCRAX"), "no row is labelled 'CRUX'"),
        (TABLE + TABLE, "more than one row is labelled"),
        (TABLE.replace("1,0.5", "1,0.6"), r"not symmetric: \[ACME, Nestlé\] is 0.5 but"),
        (",ACME,Nestlé,CRUX\nACME,1,0,0\nNestlé,0.5,1,0\nCRUX,0.3,0.1,1", "only one triangle"),
        (TABLE.replace("0.5", ""), "nothing for ACME and Nestlé"),
        (TABLE.replace("0.5", "0,5"), "line 4: '1' is under no heading"),
        (TABLE.replace("0.5", "#DIV/0!"), "line 4: the entry for ACME and Nestlé"),
        (TABLE.replace(",1", ",0.04"), "the diagonal must be 1"),
        (TABLE.replace("-0.125", "-0.9"), "not positive semi-definite"),
        ("ACME,Nestlé,CRUX\n0.5,1,-0.125\n1,0.5,0.3\n0.3,-0.125,1", "the diagonal must be 1"),
        ("1,0.5,0.3\n0.5,1,0.1\n0.3,0.1,1", "no column is labelled 'ACME'"),
        (" \n", "is empty"),
    ],
    ids=range(13),
)
def test_a_faulty_matrix_is_refused_by_name(content, message, tmp_path):
    with pytest.raises(ValueError, match=rf"market.json, line 1: correlation: .*c.csv.*{message}"):
        correlations(tmp_path, content)


def quotes(folder, content, **options):
    write(folder / "s.csv", content)
    [smile] = market_of(folder, spot={"ACME": 1250}, smile={"file": "s.csv"} | options).model.vol
    return smile


@pytest.mark.parametrize(
    "content",
    [
        GRID,
        GRID.replace("expiry", ""),
        GRID.replace("expiry,", ""),
        "ACME vols\nSpot,1250\nAs of,2027-01-04\n\n" + GRID + "Source: broker",
        GRID.replace(",", ";").replace(".", ",").replace("1250", "1.250").encode("utf-16"),
        GRID.replace("1250", '"1,250"').replace("0.29", "29%"),
        "Tenor \\ Strike,1500,1250,1000\n12M,0.19,0.21,0.26\n73D,0.18,0.215,0.29",
        "strike,0.2,1\n1000,0.29,0.26\n1250,0.215,0.21\n1500,0.18,0.19",
        ",0.2,1\n1000,0.29,0.26\n1250,0.215,0.21\n1500,0.18,0.19",
        "expiry,18/03/2027,04/01/2028\n1000,0.29,0.26\n1250,0.215,0.21\n1500,0.18,0.19",
        LIST,
        "Date,Expiry Date,Strike Price,Implied_Vol,Bid\n"
        + "".join(f"2027-01-04,{line},3\n" for line in LIST.splitlines()[:0:-1]),
        f"RIC,{LIST}".replace("\n1", "\nacme,1") + "BOLT,1Y,95,n/a\n",
    ],
    ids=range(13),
)
def test_a_smile_in_any_layout(content, tmp_path):
    assert quotes(tmp_path, content) == QUOTES


def test_vols_in_percent(tmp_path):
    content = "expiry;1000;1250;1500\n0,2;29;21,500;18\n1;26;21;19\n"
    assert quotes(tmp_path, content, percent=True) == QUOTES
    with pytest.warns(UserWarning, match="read as percentages"):
        assert quotes(tmp_path, content) == QUOTES
    for doubtful, keys in (content, {"percent": False}), (content.replace(";19", ";1,9"), {}):
        with pytest.raises(ValueError, match=r"line 2: the vol at 0.2 and 1000 is 29, .*percent ="):
            quotes(tmp_path, doubtful, **keys)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",1,1.1\n0.5,0.2,0.2\n2,0.2,0.2", "write expiry or strike above"),
        (GRID.replace("0.2,", "30,").replace("\n1,", "\n365,"), "line 3: .*'365', which would be"),
        (GRID.replace("expiry", "Trading days"), "'Trading days' names a unit .* give expiries"),
        (
            GRID.replace("expiry", "expiry/moneyness"),
            "far from the forward.* give them in the units of the spot",
        ),
        (
            LIST.replace("strike", "Strike (%)"),
            "far from the forward.* give them in the units of the spot",
        ),
        (",Moneyness,,\n" + GRID, "far from the forward"),
        (GRID + "Strikes are % of spot", "far from the forward"),
        ("Tenors in months\n" + GRID, "give expiries as years"),
        (LIST.replace("vol", "Local Vol"), "give implied vols"),
        (GRID.replace("1250", "100%"), "not a percentage"),
        (GRID.replace("1250", "ATM"), "line 1: the strike is 'ATM'"),
        (GRID.replace("0.215", "#REF!"), "line 2: the vol at 0.2 and 1250 is '#REF!'"),
        (GRID.replace("0.215", "0,215"), "line 2: '0.18' is under no heading"),
        (GRID.removesuffix(",0.19\n"), "line 3: the file ends short"),
        (GRID.replace("\n1,", "\n04/01/2028,"), "'04/01/2028', which may have the day or"),
        (GRID.replace("\n1,", "\n17 Dec 2026,"), "line 3: .*'17 Dec 2026'.* before the valuation"),
        ("expiry;1.000;1.250\n1Y;29%;21%", "may mark thousands or decimals"),
        (GRID.replace("0.215", "0.7"), r"butterfly arbitrage: 0.7 \(time 0.2, strike 1250\)"),
        (LIST.replace("0.215", "0.7"), r"0.7 \(time '18MAR2027', strike 1250\)"),
        (LIST + "12M,1250,0.22", "line 8: the vol at '12M' and 1250 is given twice"),
        ("expiry,strike,old vol,new vol\n1Y,1250,0.2,0.3", "either of 'old vol' and 'new vol'"),
        (f"asset,{LIST}".replace("\n1", "\nBOLT,1"), "no quotes for 'ACME'"),
        ("BOLT,80,90\n1,0.3,0.2\n" + GRID, "line 1: this may head a table, and so may line 3"),
        (GRID.replace("\n0.2,", "\nON,"), "line 2: the expiry is 'ON'"),
        ("expiry,strike,vol\n", "no quotes"),
        ("expiry,1000,1250\n", "no table of vols"),
        (GRID.replace("expiry,1000,1250,1500\n", ""), "no table of vols"),
    ],
    ids=range(27),
)
@pytest.mark.filterwarnings("ignore:.*read as shares of the spot")
def test_a_faulty_smile_is_refused_with_its_place(content, message, tmp_path):
    with pytest.raises(ValueError, match=rf"market.json, line 1: smile: .*s.csv.*{message}"):
        quotes(tmp_path, content, tolerance=5e-5)


def test_one_file_has_the_smiles_of_many(tmp_path):
    write(tmp_path / "s.csv", "ticker,T,K,IV\nB,1,95,0.3\nZ,1,5,0.9\nA,1,100,0.2\n")
    model = market_of(tmp_path, spot={"A": 100, "B": 95}, smile="s.csv").model
    assert model.vol == (il.ImpliedVols([1], [100], [0.2]), il.ImpliedVols([1], [95], [0.3]))


def test_a_grid_that_is_titled_for_one_asset_serves_no_other(tmp_path):
    write(tmp_path / "s.csv", "ACME implied vols, 30 day average\n" + GRID)
    assert market_of(tmp_path, spot={"ACME": 1250}, smile="s.csv").model.vol == (QUOTES,)
    with pytest.warns(UserWarning, match="nothing on BOLT can be priced"):
        market = market_of(tmp_path, spot={"ACME": 1250, "BOLT": 1200}, smile="s.csv")
    with pytest.raises(ValueError, match="has no quotes for 'BOLT'"):
        market.restricted([1])


def test_the_sheets_of_a_workbook(tmp_path):
    grid = [[None, 1000, 1250, 1500], [date(2027, 3, 18), *QUOTES.vols[0]], [1, *QUOTES.vols[1]]]
    matrix = [["Correlations"], [], [None, "B", "A"], ["B", 1, 0.125], ["A", 0.125, 1]]
    write_workbook(tmp_path / "c.xlsx", notes=[["From the close"]], matrix=matrix)
    write_workbook(tmp_path / "m.xlsx", Vols=grid, matrix=matrix)
    keys = {"spot": {"A": 1250, "B": 1240}, "smile": {"file": "m.xlsx", "sheet": "vols"}}
    model = market_of(tmp_path, correlation="c.xlsx", **keys).model
    assert (model.vol, model.correlation_matrix[0, 1]) == ((QUOTES, QUOTES), 0.125)
    with pytest.raises(ValueError, match="has the sheets 'Vols', 'matrix'; name one"):
        market_of(tmp_path, correlation="m.xlsx", **keys)


def test_a_path_is_relative_to_the_market_and_is_not_needed_again(tmp_path):
    (tmp_path / "data").mkdir()
    path = write(tmp_path / "data" / "s.csv", GRID)
    model = market_of(tmp_path, spot={"A": 1250}, smile="data\\s.csv").restricted([0])
    path.unlink()
    assert pickle.loads(pickle.dumps(model)).vol == (QUOTES,)


def test_resume_sees_the_numbers_of_a_named_file_and_not_its_name(command, tmp_path):
    rows = ["a,ACME|CRUX,call,max,99,1,european,", "b,ACME|Nestlé,call,max,99,1,european,"]
    out = tmp_path / "out.csv"
    book = [
        "book",
        write_book(tmp_path, rows),
        "--market",
        tmp_path / "market.json",
        "--rtol",
        0.01,
    ]

    def resumed(name, content):
        write(tmp_path / name, content)
        market_of(tmp_path, spot=SPOTS, vol=0.2, correlation=name)
        return command(*book, "-o", out, "--resume").err, [x["price"] for x in read_rows(out)]

    _, before = resumed("c.csv", TABLE)
    assert "kept 2 of 2" in resumed("d.csv", TABLE.replace(",", ";"))[0]
    told, after = resumed("d.csv", TABLE.replace("0.5", "0.1"))
    assert "kept 1 of 2" in told
    assert after[0] == before[0]
    assert float(after[1]) > 1.05 * float(before[1])
    assert "is also an input" in command(*book, "-o", tmp_path / "d.csv", "--overwrite").err


def test_a_market_of_pandas_objects_is_matched_by_label():
    pd = pytest.importorskip("pandas")
    matrix = pd.DataFrame(MATRIX, index=list(SPOTS), columns=list(SPOTS)).iloc[::-1, [1, 2, 0]]
    vols = pd.Series({"CRUX": 0.3, "ACME": 0.1, "Nestlé": 0.2})
    keys = {"spot": pd.Series(SPOTS), "vol": vols, "rate": 0.04, "correlation": matrix}
    model = frames.market_of(keys).model
    assert model == il.BlackScholes([100, 95, 42], [0.1, 0.2, 0.3], 0.04, 0, MATRIX)
    with pytest.raises(ValueError, match=r"vol\.ACME is given twice"):
        frames.market_of(keys | {"vol": pd.concat([vols, pd.Series({"ACME": 0.5})])})
    days = pd.Series(np.array(["2028-01-04"], "M8[ns]"))
    dated = CALENDAR | keys | {"rate": {"times": days.to_numpy(), "values": pd.Series([0.03])}}
    assert frames.market_of(dated).model.rate == il.Curve([1], [0.03])


def test_evenly_spaced_labels_are_labels_still():
    pd = pytest.importorskip("pandas")

    def model(assets, labels, **more):
        keys = {"assets": assets, "spot": 100, "rate": 0, "vol": pd.Series([0.5, 0.1], labels)}
        return frames.market_of({k: v for k, v in (keys | more).items() if v is not None}).model

    tickers = pd.RangeIndex(5, 701, 695)
    assert model(["700", "5"], tickers).vol.tolist() == [0.1, 0.5]
    assert model(None, tickers, spot=pd.Series([1, 2], tickers[::-1])).vol.tolist() == [0.1, 0.5]
    # The numbers of rows, whole or sliced, are no labels.
    assert model(["700", "1"], None).vol.tolist() == [0.5, 0.1]
    assert model(["A", "B"], pd.RangeIndex(1, 3)).vol.tolist() == [0.5, 0.1]
    curve = {"times": pd.Series([0, 1, 2])[1:], "values": [0.01, 0.02]}
    assert model(["2", "1"], None, rate=curve).rate == il.Curve([1, 2], [0.01, 0.02])
    with pytest.raises(ValueError, match=r"vol\.700 names no asset"):
        model(["701", "5"], tickers)
    with pytest.raises(ValueError, match="may be the assets' names or their positions"):
        model(["1", "0"], None)


def test_a_curves_times_may_be_timedeltas():
    pytest.importorskip("pandas")
    rate = {"times": np.array([3, 6], "m8[M]"), "values": [0.01, 0.02]}
    market = frames.market_of({"spot": SPOTS, "vol": 0.2, "rate": rate})
    assert market.model.rate.times.tolist() == [0.25, 0.5]


def test_a_rows_identity_follows_its_own_smile(tmp_path):
    def identities(vol):
        write(tmp_path / "s.csv", f"asset,expiry,strike,vol\nA,1,100,0.2\nB,1,100,{vol}")
        market = market_of(tmp_path, spot={"A": 100, "B": 100}, smile="s.csv")
        return [digest(market.restricted([asset])) for asset in (0, 1)]

    (a, b), (same, other) = identities(0.3), identities(0.3001)
    assert a == same
    assert b != other


@pytest.mark.filterwarnings("error")
def test_a_high_rate_that_a_file_spells_out_gets_no_warning(tmp_path):
    rate = {"times": [1], "zero_rates": ["60%"]}
    market = market_of(tmp_path, spot={"A": 100}, vol=0.2, rate=rate)
    assert market.restricted([0]).rate == il.Curve([1], [0.6])
