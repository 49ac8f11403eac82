"""Currency signs, units in headings, footers, symbols and shares."""

import io
import warnings

import pytest
from desk import CLEAN_TWIN, EXPORT, MARKET, held, write

import ilattice as il
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.times.date_spellings import DAY_FIRST

pytestmark = pytest.mark.filterwarnings("error")

BROKER = "Symbol,Qty,Multiplier,Expiry,Strike,Call/Put,Style\n"
CALL = il.Option(il.Call(102.5), il.American(347 / 365))


@pytest.fixture
def read(tmp_path):
    return lambda text, reading=None: held(write(tmp_path / "book.csv", text), reading)


def put(strike=95, maturity=1):
    return il.Option(il.Put(strike), il.European(maturity)), 1


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ('"$1,300.50"', 1300.5),
        ("$90.00 ", 90),
        ("US$ 90", 90),
        ("-$5", -5),
        ("90.5\u00a0€", 90.5),
        ('"$1,300"', "may mark thousands or decimals"),
        ("$1,300.50", "may be one cell split"),
    ],
)
def test_an_amount_may_have_a_currencys_sign(cell, meant, read):
    [row] = read(f"assets,type,maturity,style,strike,remark\nBOLT,P,1,E,{cell},\n")
    assert meant in row if isinstance(meant, str) else row == put(meant)


def test_dollars_do_not_prove_the_decimal_mark_of_a_quantity(read):
    [row] = read("assets;type;maturity;style;Strike \uff08USD\uff09;qty\nBOLT;P;1;E;$95.50;1.500\n")
    assert "may mark thousands or decimals" in row


def test_money_is_no_quantity_and_two_currencies_are_pointed_out(read):
    header = "assets,type,maturity,style,strike,quantity\n"
    with pytest.warns(UserWarning, match=r"amounts in \$ and €"):
        priced, refused = read(f"{header}BOLT,P,1,E,€95,1\nBOLT,P,1,E,$95,$500\n")
    assert priced == put()
    assert refused.startswith("quantity is '$500'")


@pytest.mark.parametrize(
    ("heading", "cell", "days"),
    [
        ("DTE", "30", 30),
        ("DaysToMaturity", "30.0", 30),
        ("Tenor (M)", "6", 181),
        ("tenor_months", "1Y", 365),
        ("Expiry in weeks", "2", 14),
        ("Tenor (Y)", "0.2", 73),
        ("Expiry (dd/mm/yyyy)", "03/09/2027", 242),
        ("Expiry MM/DD/YY", "03/09/27", 64),
        ("Tenor (M)", "1.5", "neither a number nor a date"),
        ("Trading Days to Expiry", "30", "a tenor counts every day"),
    ],
)
def test_a_heading_gives_a_time_its_unit(heading, cell, days, read):
    text = f"assets,type,style,strike,{heading}\nBOLT,P,E,95,{cell}\n"
    [row] = read(text, Reading(date_order=DAY_FIRST))
    assert days in row if isinstance(days, str) else row == put(maturity=days / 365)


def test_a_list_takes_its_headings_unit(read):
    [(option, _)] = read("assets,type,strike,Exercise Dates (days)\nBOLT,P,95,30|60\n")
    assert option.exercise == il.Bermudan([30 / 365, 60 / 365])


def test_days_to_expiry_give_way_to_the_date(read):
    with pytest.warns(UserWarning, match="take no account of 'DTE'"):
        assert read("assets,type,style,strike,DTE,Expiry\nBOLT,P,E,95,364,1Y\n") == [put()]


@pytest.mark.parametrize(
    "footer", ["End of report", "Generated 4 Jan 2027, 10:15", "Rows:,3\n-----", "Note: all in USD"]
)
def test_a_footer_is_pointed_out_and_not_priced(footer, read):
    header, *rows = EXPORT.splitlines(keepends=True)
    pages = "".join([header, *rows[:2], "Page 1 of 2\n", header, rows[2], footer])
    with pytest.warns(UserWarning, match="is a footer, and is not priced"):
        assert read(pages) == read(CLEAN_TWIN)


@pytest.mark.parametrize("last", ["T4", "T4 BOLT put 95", "Trade 4,ZED,P", "Big Co,,,,,,5"])
def test_what_may_be_a_trade_is_no_footer(last, read):
    with warnings.catch_warnings(action="ignore"):
        *_, error = rows = read(EXPORT + last + "\n")
    assert (len(rows), type(error)) == (4, str)


@pytest.mark.parametrize(
    ("row", "meant"),
    [
        ("ACME  271217C00102500,-2,100,2027-12-17,102.5,Call,A", (CALL, -200)),
        ("acme\u00a0271217c00102500,1,100,,,,A", (CALL, 100)),
        ("ACME  271217C00102500,1,100,2027-12-17,105,Call,A", "the other cells say otherwise"),
        ("ACME  271217C00102500,1,100,2027-12-10,,,A", "the other cells say otherwise"),
        ("ACME  271217C00102500,1,100,,,Put,A", "the other cells say otherwise"),
        ("ACME1 271217C00102500,1,100,,,,A", "the market has no 'ACME1'"),
        ("ACME  271217C00102500,1,100,,,,", "exercise is missing"),
        ("ACME,1,1,,95,,", "type is missing"),
        ("ACME,1,1,,95,stock,", "strike belongs to"),
        ("ACME|BOLT,1,1,,,share,", "on 2 assets"),
    ],
)
def test_a_brokers_row(row, meant, read):
    [found] = read(f"{BROKER}{row}\n")
    assert meant in found if isinstance(meant, str) else found == meant


def test_a_symbol_brings_no_multiplier(read):
    with pytest.warns(UserWarning, match="has no multiplier"):
        rows = read(BROKER.replace("Multiplier,", "") + "ACME  271217C00102500,2,,,,A\n")
    assert rows == [(CALL, 2)]


def test_a_row_with_no_terms_is_a_share_with_a_delta_of_one():
    pd = pytest.importorskip("pandas")
    rows = "BOLT,200,1,,,,,Common\nBOLT,200,1,,,,,Future\n"
    trades = pd.read_csv(io.StringIO(BROKER.replace("\n", ",Product\n") + rows))
    with pytest.warns(UserWarning, match="is priced as a share|1 of 2 trades failed"):
        results = il.price_book(trades, MARKET, greeks=True)
    share = results.iloc[0][["value", "delta", "gamma", "vega", "rho"]]
    assert share.tolist() == pytest.approx([200 * 95, 1, 0, 0, 0], rel=1e-6, abs=1e-6)
    assert "Product is 'Future'" in results["message"][1]


def test_results_that_pandas_saved_and_read_have_the_same_totals():
    pd = pytest.importorskip("pandas")
    text = "assets,type,on,strike,maturity,style\nACME,P,,95,1,E\nACME|BOLT,P,min,95,1,E\n"
    results = il.price_book(pd.read_csv(io.StringIO(text)), MARKET, greeks=True, rtol=0.05)
    saved = pd.read_csv(io.StringIO(results.to_csv()))
    pd.testing.assert_frame_equal(il.book_totals(saved), il.book_totals(results))


@pytest.mark.parametrize("style", ["0.00_%", "0.00*%", '0.00"%"', "[$%-409]0.00"])
def test_a_percent_sign_that_is_only_shown_scales_nothing(style, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active.append(["assets", "type", "strike", "maturity", "style"])
    book.active.append(["BOLT", "P", 95, 1, "E"])
    book.active["C2"].number_format = style
    book.save(tmp_path / "book.xlsx")
    assert held(tmp_path / "book.xlsx") == [put()]
