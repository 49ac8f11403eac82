"""Books as booking systems export them."""

import pytest
from desk import CLEAN_TWIN, EXPORT, MARKET, held, read_rows, write

import ilattice as il
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.times.date_spellings import DAY_FIRST, MONTH_FIRST

PLAIN = {"assets": "BOLT", "type": "put", "strike": "95", "maturity": "1", "exercise": "european"}
PUT = il.Option(il.Put(95), il.European(1))


@pytest.fixture
def read(tmp_path):
    return lambda text, *given, **more: held(write(tmp_path / "b.csv", text), *given, **more)


@pytest.fixture
def read_rows_of(read):
    """Rows that are `PLAIN` with some cells changed, or removed by None."""

    def run(*changes, **reading):
        rows = [{k: v for k, v in (PLAIN | each).items() if v is not None} for each in changes]
        lines = (
            ",".join(f'"{cell}"' for cell in row) for row in (rows[0], *map(dict.values, rows))
        )
        return read("\n".join([*lines, ""]), reading=Reading(**reading))

    return run


def test_an_export_is_priced_as_it_stands_like_its_clean_twin(command, tmp_path):
    runs = {}
    for name, text in (("export", EXPORT), ("twin", CLEAN_TWIN)):
        trades = write(tmp_path / f"{name}.csv", text)
        output = tmp_path / f"{name}-prices.csv"
        done = command("book", trades, "--market", MARKET, "-o", output, "--rtol", 0.02)
        assert done.status == 0
        runs[name] = done, read_rows(output)
    (done, rows), (twin_done, twin_rows) = runs.values()
    assert [(row.pop("Counterparty"), row.pop("Currency")) for row in rows] == [
        ("Bank A", "USD"),
        ("Bank B", "USD"),
        ("Bank A", "USD"),
    ]
    assert rows == twin_rows
    assert done.out == twin_done.out
    assert (done.err.count("Counterparty"), done.err.count("Currency")) == (1, 1)


@pytest.mark.parametrize(
    "text",
    [
        EXPORT.encode("utf-16"),
        EXPORT.replace(",", ";").replace("/2027", "/2027 00:00:00"),
        EXPORT.replace(",", "\t").lower(),
        EXPORT.replace("Trade ID", "TradeId").replace("Strike", "Strike Price (USD)"),
        EXPORT.replace("Call/Put", "Put / Call").replace("Quantity", "Qty"),
        EXPORT.replace("17/12/2027", "20271217").replace("03/09/2027", "03SEP2027"),
        EXPORT.replace("17/12/2027", "12/17/2027").replace("03/09/2027", "9/3/2027"),
        EXPORT.replace("17/12/2027", "12/17/27").replace("03/09/2027", "09/03/27"),
        EXPORT.replace(",E,", ",Euro,").replace("-50", "(50)"),
        EXPORT.replace("-50", "50-"),
        "Underlying:,all,Expiry:,any\n\n" + EXPORT.replace("\n", "\n\n"),
        EXPORT.replace("T3", EXPORT.partition("\n")[0] + "\nT3"),
        "".join(f"{i or ''},{line}" for i, line in enumerate(EXPORT.splitlines(True))),
        "".join(f",{line}" for line in EXPORT.splitlines(True)),
        EXPORT.replace("T3", EXPORT.partition("\n")[0].upper() + ",\nT3"),
        "Underlying:,BOLT,Call/Put:,P,Rows:,3\n" + EXPORT,
        EXPORT.replace("Currency", "Weights").replace("USD", "N/A"),
        EXPORT.replace("Currency", "IV").replace("USD", "NULL"),
    ],
    ids=range(18),
)
def test_an_export_as_people_save_it(text, read):
    assert read(text) == read(CLEAN_TWIN)


def test_a_total_row_is_pointed_out_but_a_trade_of_that_name_is_priced(read):
    with pytest.warns(UserWarning, match="line 5 is a total"):
        assert read(EXPORT + "Total,,,1395,,,160,,\n") == read(CLEAN_TWIN)
    assert read(EXPORT.replace("T3", "Total")) == read(CLEAN_TWIN)


@pytest.mark.parametrize(
    "name",
    [
        *("Date", "Bank", "Trader", "Trade Date", "Trade Price", "Premium", "Market Value", "Book"),
        *("Market Cap", "Average Cost", "Strike Ccy", "Capital", "Volume", "Symbol", "Asset Class"),
        *("Asset ID", "Underlying RIC", "Expiry Time", "Contract ID", "FX Rate", "Ref 2", "Leg"),
    ],
)
@pytest.mark.filterwarnings("ignore:the prices and quantities take no account")
def test_a_column_that_is_no_term_is_carried(name, read_rows_of):
    assert read_rows_of({name: "7"}) == [(PUT, 1)]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Wieghts", "did you mean 'weights'"),
        ("Quantty", "did you mean 'quantity'"),
        ("Open Qty", "did you mean 'quantity'"),
        ("Volatilty", "did you mean 'vol'"),
        ("Barrier", "barrier_kind and barrier_level"),
        ("Cap", "looks like a term"),
        ("UpperKnockOut", "looks like a term"),
        ("Strike 2", "did you mean 'strike'"),
        ("Strike (%)", "strike is given twice"),
        ("Averaging Dates", "looks like a term"),
        *((name, "looks like a term") for name in ("Barier", "CAPLEVEL", "upperbarrier")),
        ("Rebte", "did you mean 'rebate'"),
        *((name, "looks like a term") for name in ("Cap (Ccy)", "Ticker 2", "Conversion Ratio")),
        ("Shares", "did you mean 'quantity'"),
        ("Underlying Price", "belongs to the market"),
    ],
)
def test_a_column_that_may_be_a_term_is_refused_unless_called_a_remark(name, message, read_rows_of):
    with pytest.raises(ValueError, match=message) as caught:
        read_rows_of({name: "7"})
    assert f'--column "{name}=remark"' in str(caught.value)
    assert read_rows_of({name: "7"}, columns=[(name, "remark")]) == [(PUT, 1)]


def test_the_user_chooses_between_two_names_for_one_column(read_rows_of):
    with pytest.raises(ValueError, match="maturity is given twice, as 'maturity' and 'Expiry'"):
        read_rows_of({"maturity": "2", "Expiry": "1"})
    chosen = [("expiry", "Maturity")]
    with pytest.warns(UserWarning, match="take no account of 'maturity'"):
        assert read_rows_of({"maturity": "2", "Expiry": "1"}, columns=chosen) == [(PUT, 1)]


def test_a_header_of_unknown_names_is_found_by_the_users(read):
    columns = list(zip("VWXYZ", PLAIN, strict=True))
    text = f"V,W,X,Y,Z\n{','.join(PLAIN.values())}\n"
    assert read(text, reading=Reading(columns)) == [(PUT, 1)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--column", "Qty"], "is not THEIRS=ours"),
        (["--column", "Curency=remark"], "does not have; did you mean 'Currency'"),
        (["--column", "Currency=quantty"], "did you mean 'quantity'"),
        (["--column", "Strike=vol", "--column", "strike=remark"], "repeats a column"),
        (["--column", "Strike=vol", "--column", "Currency=vol"], "vol is given twice"),
        (["--sheet", "Trades"], "is not a workbook"),
        (["--day-first", "--month-first"], "not allowed with"),
    ],
)
def test_a_flag_that_cannot_be_honoured_is_refused(flags, message, command, tmp_path):
    trades = write(tmp_path / "trades.csv", EXPORT)
    done = command("book", trades, "--market", MARKET, "-o", tmp_path / "out.csv", *flags)
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("other", "order", "days"),
    [
        ("17/12/2027", None, 242),
        ("12/17/2027", None, 64),
        ("2027-12-17", DAY_FIRST, 242),
        ("04/04/2027", MONTH_FIRST, 64),
        ("2027-12-17", None, None),
        ("04/04/2027", None, None),
        ("17.12.2027", None, None),
    ],
)
def test_the_column_or_the_flag_settles_the_order(other, order, days, read_rows_of):
    doubtful, _ = read_rows_of({"maturity": "03/09/2027"}, {"maturity": other}, date_order=order)
    if days is None:
        assert "2027-03-09 or 2027-09-03, or pass --day-first or --month-first" in doubtful
    else:
        assert doubtful[0].maturity == days / 365


def test_a_column_of_both_orders_settles_nothing(read_rows_of):
    days = ("03/09/2027", "17/12/2027", "12/17/2027")
    doubtful, first, second = read_rows_of(*({"maturity": day} for day in days))
    assert "may have the day or the month first" in doubtful
    assert first[0].maturity == second[0].maturity == 347 / 365


def test_the_column_overrules_the_flag_aloud(read_rows_of):
    with pytest.warns(UserWarning, match="maturity is read day first"):
        [(option, _)] = read_rows_of(
            {"maturity": "", "exercise": "03/09/2027|17/12/2027"}, date_order=DAY_FIRST
        )
        rows = {"maturity": "03/09/2027"}, {"maturity": "17/12/2027"}
        assert read_rows_of(*rows, date_order=MONTH_FIRST)[0][0].maturity == 242 / 365
    assert option.exercise.times == (242 / 365, 347 / 365)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"exercise": "B", "Frequency": "Semi-Annual"}, il.Bermudan([0.5, 1])),
        ({"exercise": "B", "Frequency": "6M"}, il.Bermudan([0.5, 1])),
        ({"exercise": "", "Frequency": "A"}, il.Bermudan([1])),
        ({"Style": "Bermudan", "exercise": "0.25|1"}, il.Bermudan([0.25, 1])),
        ({"exercise": None, "Exercise Dates": "2"}, il.Bermudan([0.5, 1])),
        ({"exercise": "6M 1Y"}, il.Bermudan([181 / 365, 1])),
        ({"exercise": "[1Y]"}, il.Bermudan([1])),
        ({"exercise": "american", "Style": "A", "Frequency": "-"}, il.American(1)),
        ({"exercise": "B"}, "'B', but a Bermudan needs dates"),
        ({"exercise": "A", "Frequency": "monthly"}, "one schedule only for a Bermudan"),
        ({"Style": "A"}, "give one style"),
        ({"Style": "B"}, "give one style"),
        ({"exercise": "4", "Frequency": "monthly"}, "give one style"),
        ({"exercise": "semiannual", "strike": "100,90"}, "one number or a list"),
        ({"Product": "Asian Put"}, "which this row's terms do not describe"),
        ({"Product": "Knock-out"}, "which this row's terms do not describe"),
        ({"Instrument": "Up-and-Out Put"}, "which this row's terms do not describe"),
        ({"SecType": "Average price"}, "which this row's terms do not describe"),
        ({"exercise": "B", "Frequency": "4"}, "'Frequency' is 4, but a plain schedule is"),
        ({"Product": "Vanilla"}, il.European(1)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*take no account of .SecType")
def test_a_style_and_a_schedule(cells, expected, read_rows_of):
    [row] = read_rows_of(cells)
    assert expected in row if isinstance(expected, str) else row[0].exercise == expected


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"Qty": "3", "Buy/Sell": "Sell", "Contract Size": "100"}, -300),
        ({"Qty": "-3", "Side": "S"}, -3),
        ({"Position": "2.5"}, 2.5),
        ({"Qty": "-1,000,000"}, -1e6),
        ({"Qty": "1,500", "strike": "95.0"}, 1500),
        ({"Qty": "1,500"}, "may mark thousands or decimals"),
        ({"Qty": "1,500", "strike": "95,0"}, "may mark thousands or decimals"),
        ({"Qty": ""}, "quantity is empty"),
        ({"Qty": "3", "Side": ""}, "side is empty"),
        ({"Qty": "-3", "Side": "Buy"}, "make them agree"),
        ({"Qty": "3", "Side": "Sell to Open", "Mult": "100"}, -300),
        ({"Notional (USD)": "9500"}, '--column "Notional (USD)=remark"'),
        ({"Qty": "3", "Multiplier": "0"}, "above 0"),
    ],
)
def test_the_quantity_held(cells, expected, read_rows_of):
    [row] = read_rows_of(cells)
    assert expected in row if isinstance(expected, str) else row == (PUT, expected)


def test_one_grouped_number_settles_the_others(read_rows_of):
    rows = read_rows_of({"strike": "1,200"}, {"strike": "1,250.5"})
    assert [option.payoff.strike for option, _ in rows] == [1200, 1250.5]


def test_semicolons_alone_do_not_make_a_quantity_a_fraction(read):
    text = f"{';'.join(PLAIN)};Qty\n{';'.join(PLAIN.values())};1,500\n"
    assert "may mark thousands or decimals" in read(text)[0]
    assert read(text.replace("95", "95,0")) == [(PUT, 1.5)]


@pytest.mark.parametrize("ways", [("Long", "Short"), ("S", "N/A"), ("Sell short", "Transfer")])
def test_buys_and_sells_are_never_carried_unread(ways, read_rows_of):
    with pytest.raises(ValueError, match='--column "Way=side"'):
        read_rows_of(*({"Qty": "3", "Way": way} for way in ways))


def test_a_name_that_starts_like_a_sale_is_no_side(read_rows_of):
    rows = read_rows_of(*({"Qty": "3", "Desk": x} for x in ("Seller A", "Selling agent", "Rates")))
    assert rows == [(PUT, 3)] * 3


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Side": "Sell", "N": "500"}, "no column of quantities"),
        ({"Barrier Type": "DO", "Barrier Level": "80"}, "on the exercise dates alone"),
        ({"maturity": "6M", "Trade Date": "2026-10-01"}, "not from the column 'Trade Date'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*take no account of .N")
def test_what_an_export_may_mean_otherwise_is_pointed_out(cells, message, read_rows_of):
    with pytest.warns(UserWarning, match=message):
        [(_, _)] = read_rows_of(cells)


def test_empty_watches_get_one_warning_for_the_book(read_rows_of):
    barrier = {"Barrier Type": "DO", "Barrier Level": "80"}
    with pytest.warns(UserWarning, match="line 3: .* has no watch.*2 rows") as caught:
        read_rows_of(*(barrier | {"watch": watch} for watch in ("daily", "", "N/A")))
    assert len(caught) == 1


@pytest.mark.parametrize("kind", ["DI", "Down & In", "DownIn", "down_and_in"])
def test_a_barriers_kind_as_exports_spell_it(kind, read_rows_of):
    [(option, _)] = read_rows_of({"Barrier Type": kind, "Barrier Level": "80", "watch": "2"})
    assert option.barrier == il.Barrier("down-and-in", 80, [0.5, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EXPORT + CLEAN_TWIN.replace("quantity", "on"), "line 2 looks like a trade, but is above"),
        ("T0,BOLT,P,95,1Y,E,5,,\n" + EXPORT, "line 1 looks like a trade, but is above"),
        (EXPORT + EXPORT.replace("Strike,Expiry", "Expiry,Strike"), "line 5 is another header"),
    ],
    ids=range(3),
)
def test_trades_under_no_header_or_another_are_never_lost(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_legs_of_one_trade_are_priced_as_the_refusal_says(read):
    legs = EXPORT.replace("T2", "T1")
    assert '--column "Trade ID=remark"' in read(legs)[1]
    assert read(legs, reading=Reading([("Trade ID", "remark")])) == read(EXPORT)


def test_a_heading_gives_its_numbers_their_unit(read_rows_of):
    note = {"type": "note", "exercise": None, "strike": None, "initial": "90", "memory": "Y"}
    note |= {"Coupon Frequency": "6M", "Cpn (%)": "2.5", "KI %": "60"}
    columns = [("Cpn (%)", "coupon"), ("KI %", "knock_in")]
    read, share, count = read_rows_of(
        note, note | {"KI %": "0.6"}, note | {"Coupon Frequency": "2"}, columns=columns
    )
    assert read[0] == il.Note([90], [0.5, 1], coupon=0.025, memory=True, knock_in=0.6)
    assert "'KI %' is 0.6, which may be a share or a percentage" in share
    assert "the number of dates in all" in count
    [days] = read_rows_of({"maturity": None, "DTE": "30"}, columns=[("DTE", "maturity")])
    assert days[0].maturity == 30 / 365
    with pytest.raises(ValueError, match="may hold a rate a year"):
        read_rows_of({"Coupon p.a.": "8%"}, columns=[("Coupon p.a.", "coupon")])


def test_a_coupon_that_looks_like_a_rate_a_year_is_pointed_out(read, recwarn):
    book = "assets,type,initial,maturity,times,Coupon\nACME,note,100,1Y,quarterly,{}\n"
    read(book.format("2%"))
    assert not recwarn
    with pytest.warns(UserWarning, match="line 2: .* 8% makes 32% a year"):
        [(note, _)] = read(book.format("8%"))
    assert note.coupon == 0.08


def test_a_cut_or_split_quantity_is_refused(read):
    header = ",".join([*PLAIN, "Qty", "Desk"])
    row = ",".join(PLAIN.values())
    assert "may be cut off" in read(f"{header}\n{row},10")[0]
    assert "may be one cell split" in read(f"{header}\n{row},1,500,\n")[0]


def test_carried_cells_are_kept_apart_from_results_and_are_no_formulas(command, tmp_path):
    header = ",".join(["", *PLAIN, "Price", "=A1", "Desk", "desk"])
    trades = write(tmp_path / "b.csv", f"{header}\n0,{','.join(PLAIN.values())},-7.5,=1+1,a,-b\n")
    assert command("book", trades, "--market", MARKET, "-o", tmp_path / "out.csv").status == 0
    [row] = read_rows(tmp_path / "out.csv")
    assert list(row.items())[8:] == [
        ("index", "0"),
        ("book_Price", "-7.5"),
        ("'=A1", "'=1+1"),
        ("Desk", "a"),
        ("book_desk", "'-b"),
    ]
