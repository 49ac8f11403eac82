"""Excel workbooks, in and out."""

import csv
import io
import sys
import zipfile
from datetime import date, datetime

import pytest
from desk import CLEAN_TWIN, EXPORT, MARKET, held, read_rows, write

from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.results import workbook as results_workbook
from ilattice.frontends.request import Request

openpyxl = pytest.importorskip("openpyxl")

AS_TEXT = list(csv.reader(io.StringIO(EXPORT)))
TYPED = [
    AS_TEXT[0],
    ["T1", "BOLT", "P", 95, datetime(2027, 12, 17), "E", -50, "Bank A", "USD"],
    ["T2", "BOLT", "C", 100.0, date(2027, 9, 3), "A", 200, "Bank B", "USD"],
    ["T3", "ACME", "P", 1200, "6M", "E", 10, "Bank A", "USD"],
]
EUROPEANS = EXPORT.replace(",A,", ",E,").replace("1200", "105")


def save(path, rows, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    edit(book.active)
    book.save(path)
    return path


def save_uncalculated(path, rows, edit=lambda book, sheet: None):
    """As XlsxWriter saves it, with 0 for the result of each formula."""
    with pytest.importorskip("xlsxwriter").Workbook(path) as book:
        sheet = book.add_worksheet()
        for line, row in enumerate(rows):
            sheet.write_row(line, 0, row)
        edit(book, sheet)
    return path


def repacked(path, *replacements):
    """The workbook with some bytes replaced, each of which it must have."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for old, new in replacements:
        assert any(old in member for member in members.values())
        members = {name: member.replace(old, new) for name, member in members.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return path


def values(path, title="results"):
    header, *rows = openpyxl.load_workbook(path)[title].values
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.fixture
def twin(tmp_path):
    return held(write(tmp_path / "twin.csv", CLEAN_TWIN))


@pytest.fixture
def book(command, tmp_path):
    def run(trades, output, *flags):
        if isinstance(trades, str):
            trades = write(tmp_path / "trades.csv", trades)
        flags = ("-o", tmp_path / output, "--rtol", 0.02, *flags)
        return command("book", trades, "--market", MARKET, *flags)

    return run


def in_1904(sheet):
    sheet.parent.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904


def hidden_copy(sheet):
    sheet.parent.copy_worksheet(sheet).sheet_state = "hidden"


@pytest.mark.parametrize(
    ("rows", "edit"),
    [
        (AS_TEXT, None),
        (TYPED, in_1904),
        (TYPED, hidden_copy),
        (TYPED, lambda sheet: sheet.parent.create_sheet("Notes", 0).append(["Strike", "any"])),
        (TYPED, lambda sheet: sheet.merge_cells("B2:B3")),
        ([["Equity book"], [], *([None, *row] for row in TYPED)], lambda x: x.merge_cells("A1:F1")),
        ([TYPED[0], TYPED[1], [], *TYPED[2:]], lambda sheet: sheet.merge_cells("B2:B3")),
    ],
    ids=range(7),
)
def test_workbooks_as_people_save_them(rows, edit, twin, tmp_path):
    assert held(save(tmp_path / "book.XLSX", rows, edit or (lambda sheet: None))) == twin


def test_rows_beyond_a_sheets_stated_size_are_read(twin, tmp_path):
    assert held(repacked(save(tmp_path / "book.xlsx", TYPED), (b'"A1:I4"', b'"A1:I2"'))) == twin


@pytest.mark.parametrize(
    ("cell", "value", "number_format", "expected"),
    [
        ("D2", 1.125, "General", 1.125),
        ("D2", 95, '0" %"', 95),
        ("D2", "1.125", "General", "may mark thousands or decimals"),
        ("D2", 0.95, "0%", "strike is '95%', but it is not a percentage"),
        ("D2", "=90+5", "General", "strike is '=90+5'"),
        ("D2", "#N/A", "General", "strike is '#N/A'"),
        ("E2", datetime(2027, 12, 17, 16), "yyyy-mm-dd hh:mm", "day counts take whole days"),
        ("E2", 46738, "General", "a spreadsheet's number"),
        ("K2", 7, "General", "cell 11, '7', is under no column's name"),
    ],
)
def test_a_cell_is_read_as_it_is_shown(cell, value, number_format, expected, tmp_path):
    def edit(sheet):
        sheet[cell] = value
        sheet[cell].number_format = number_format
        sheet["D3"] = 100.5  # a stored number says nothing of how text is written

    row, *_ = held(save(tmp_path / "book.xlsx", TYPED, edit))
    assert expected in row if isinstance(expected, str) else row[0].payoff.strike == expected


@pytest.mark.parametrize(
    ("edit", "column"),
    [
        (lambda _, sheet: sheet.write("D3", "=50*2"), "strike"),
        (lambda _, sheet: sheet.write("G3", "=50*4"), "quantity"),
        (lambda book, x: x.write("E3", "=E2", book.add_format({"num_format": 14})), "maturity"),
        (lambda book, x: (book.set_calc_mode("manual"), x.write("D3", "=50*2")), "strike"),
        (lambda _, x: x.write_array_formula("D2:D3", "{=K2:K3}", None, 95), "strike"),
    ],
)
def test_the_zero_stored_for_a_formula_is_not_its_result(edit, column, twin, tmp_path):
    first, refused, last = held(save_uncalculated(tmp_path / "book.xlsx", AS_TEXT, edit))
    assert refused.startswith(f"{column} is '=")
    assert "a formula that was never calculated" in refused
    assert [first, last] == twin[::2]


def test_a_formulas_real_result_is_read_be_it_zero(tmp_path):
    def edit(_, sheet):
        sheet.write_formula("G2", "=-25*2", None, -50)
        sheet.write_formula("G3", "=5-5")
        sheet.write("G4", 0)

    path = save_uncalculated(tmp_path / "book.xlsx", AS_TEXT, edit)
    assert [row[1] for row in held(path)[::2]] == [-50, 0]
    saved_by_excel = repacked(path, (b' fullCalcOnLoad="1"', b""))
    assert [quantity for _, quantity in held(saved_by_excel)] == [-50, 0, 0]


@pytest.mark.parametrize("row", [["2Y", 0.3, "=B3"], ["=A2+1", "=B2", "=C2"]])
def test_a_smile_of_uncalculated_formulas_is_refused(row, tmp_path):
    save_uncalculated(tmp_path / "vols.xlsx", [["expiry", 90, 110], [1, 0.3, 0.3], row])
    market = write(tmp_path / "m.toml", 'spot = { A = 100 }\nrate = 0\nsmile = "vols.xlsx"')
    with pytest.raises(ValueError, match=r"line 3: .* never calculated"):
        read_market(market)


@pytest.mark.parametrize("space", ["_x000D_\n", "_x000D_", "_x000A_", "_x0020_"])
def test_a_heading_with_an_escaped_space_is_read(space, twin, tmp_path):
    heading = f"Contract{space}Size"
    rows = [[*TYPED[0], heading], *([*row, 10] for row in TYPED[1:])]
    tenfold = [(option, 10 * quantity) for option, quantity in twin]
    assert held(save(tmp_path / "book.xlsx", rows)) == tenfold
    text = EXPORT.replace("Currency", f'"{heading}"').replace("USD", "10")
    assert held(write(tmp_path / "from_pandas.csv", text)) == tenfold


def test_a_strict_open_xml_workbook_is_read(twin, tmp_path):
    def edit(sheet):
        sheet.parent.iso_dates = True
        sheet.merge_cells("B2:B3")

    usual, strict = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    path = repacked(
        save(tmp_path / "book.xlsx", TYPED, edit),
        (usual + b"spreadsheetml/2006/", strict + b"spreadsheetml/"),
        (usual + b"officeDocument/2006/", strict + b"officeDocument/"),
        (b"<workbook ", b'<workbook conformance="strict" '),
    )
    assert held(path) == twin


def test_dates_that_a_spreadsheet_may_have_swapped_are_pointed_out(tmp_path):
    path = save(tmp_path / "book.xlsx", AS_TEXT, lambda x: x.cell(3, 5, date(2027, 3, 9)))
    with pytest.warns(UserWarning, match="swapped day and month"):
        held(path)


def test_one_of_several_sheets_must_be_chosen(twin, tmp_path):
    path = save(tmp_path / "b.xlsx", TYPED, lambda x: x.parent.copy_worksheet(x).delete_rows(2))
    with pytest.raises(ValueError, match="'Sheet', 'Sheet Copy'; choose one with --sheet"):
        held(path)
    with pytest.raises(ValueError, match="shows no such sheet"):
        held(path, Reading(sheet="Trades"))
    assert held(path, Reading(sheet="sheet copy")) == twin[1:]


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"PK\x03\x04cut", "cannot be read as a workbook"), (b"\xd0\xcf\x11\xe0", "old .xls")],
)
def test_what_is_no_workbook_is_refused(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        held(write(tmp_path / "book.xlsx", content))


def test_a_workbook_has_the_numbers_of_the_clean_twin_to_the_last_bit(book, tmp_path):
    assert book(save(tmp_path / "book.xlsx", TYPED), "out.xlsx").status == 0
    assert book(CLEAN_TWIN, "out.csv", "--totals", tmp_path / "totals.xlsx").status == 0
    rows = zip(values(tmp_path / "out.xlsx"), read_rows(tmp_path / "out.csv"), strict=True)
    for row, expected in rows:
        assert row["fingerprint"] == expected["fingerprint"]
        for column in ("price", "low", "high", "quantity", "value"):
            assert row[column] == float(expected[column])
    assert values(tmp_path / "out.xlsx", "totals") == values(tmp_path / "totals.xlsx", "totals")


def test_text_stays_text_and_the_rest_keeps_its_type(book, tmp_path):
    carried = ["=1+1", "007", "#N/A", "-a\nb", date(2026, 5, 1), 1.125, True]

    def edit(sheet):
        for cell in (sheet["A2"], sheet["H1"], sheet["H2"], sheet["J2"]):
            cell.data_type = "s"

    rows = [[*TYPED[0][:7], "=A1", *"BCDEFG"], ["=T1", *TYPED[1][1:7], *carried]]
    trades = save(tmp_path / "book.xlsx", rows, edit)
    assert book(trades, "out.xlsx").status == 0
    assert "kept 1 of 1" in book(trades, "out.xlsx", "--resume").err
    header, row = openpyxl.load_workbook(tmp_path / "out.xlsx")["results"].rows
    cells = [header[-7], row[0], *row[-7:]]
    assert [cell.data_type for cell in cells] == [*"ssssss", "d", "n", "b"]
    assert [cell.value for cell in cells[:6]] == ["=A1", "=T1", *carried[:4]]
    assert [cell.value for cell in cells[6:]] == [datetime(2026, 5, 1), 1.125, True]
    assert {path.name for path in tmp_path.iterdir()} == {"book.xlsx", "out.xlsx"}


@pytest.mark.parametrize(
    ("limit", "needed", "output", "totals", "what"),
    [
        ("_MOST_ROWS", 4, "out.xlsx", None, "rows for the results"),
        ("_MOST_COLUMNS", 14, "out.xlsx", None, "columns for the results"),
        ("_MOST_ROWS", 12, "out.xlsx", "totals.csv", "rows for the totals"),
        ("_MOST_ROWS", 12, "out.csv", "totals.xlsx", "rows for the totals"),
    ],
)
def test_a_sheet_too_small_is_refused_before_pricing(
    limit, needed, output, totals, what, book, tmp_path, monkeypatch
):
    flags = ("--greeks", "--totals", tmp_path / totals) if totals else ()
    monkeypatch.setattr(results_workbook, limit, needed - 1)
    done = book(EUROPEANS, output, *flags)
    assert done.status == 2
    assert f"{needed} {what}, but a sheet holds {needed - 1}; end the name in .csv" in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["trades.csv"]
    monkeypatch.setattr(results_workbook, limit, needed)
    assert book(EUROPEANS, output, *flags).status == 0


def test_an_interrupted_workbook_is_resumed(book, tmp_path, monkeypatch):
    book(EUROPEANS, "out.xlsx", "--greeks")
    whole = [values(tmp_path / "out.xlsx", title) for title in ("results", "totals")]
    price = Request.price
    calls = []

    def interrupted(*given):
        calls.append(given)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return price(*given)

    monkeypatch.setattr(Request, "price", interrupted)
    assert book(EUROPEANS, "out.xlsx", "--greeks", "--overwrite").status == 130
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").sheetnames[0] == "unfinished"
    for n_kept in (2, 3):
        assert f"kept {n_kept} of 3" in book(EUROPEANS, "out.xlsx", "--greeks", "--resume").err
        assert [values(tmp_path / "out.xlsx", title) for title in ("results", "totals")] == whole
    assert len(calls) == 4
    assert {path.name for path in tmp_path.iterdir()} == {"trades.csv", "out.xlsx"}


@pytest.mark.parametrize(
    ("edit", "n_kept"),
    [
        (lambda book: book["results"].cell(2, 3, 1.5), 2),
        (lambda book: book["results"].cell(2, 20, "mine"), 3),
        (lambda book: book.create_sheet("mine").append([1]), 3),
    ],
)
def test_an_edited_workbook_is_copied_before_it_is_resumed(edit, n_kept, book, tmp_path):
    output = tmp_path / "out.xlsx"
    book(EUROPEANS, "out.xlsx")
    whole = values(output)
    workbook = openpyxl.load_workbook(output)
    for row in workbook["results"].rows:
        for cell in row:
            if isinstance(cell.value, float):
                # Excel keeps 17 digits as it saves, and openpyxl would keep 16.
                cell.value, cell.data_type = repr(cell.value), "n"
    edit(workbook)
    workbook.save(output)
    edited = output.read_bytes()
    assert f"kept {n_kept} of 3" in book(EUROPEANS, "out.xlsx", "--resume").err
    assert values(output) == whole
    assert (tmp_path / "out.xlsx.1.bak").read_bytes() == edited


def test_another_workbook_is_not_resumed(book, tmp_path):
    mine = save(tmp_path / "out.xlsx", TYPED).read_bytes()
    assert "cannot be resumed" in book(EUROPEANS, "out.xlsx", "--resume").err
    assert (tmp_path / "out.xlsx").read_bytes() == mine
    assert {path.name for path in tmp_path.iterdir()} == {"trades.csv", "out.xlsx"}


def test_nor_is_one_lost_that_took_the_place_of_an_unfinished_one(book, tmp_path):
    book(EUROPEANS, "out.xlsx.partial.csv")
    mine = save(tmp_path / "out.xlsx", TYPED).read_bytes()
    assert "kept 3 of 3" in book(EUROPEANS, "out.xlsx", "--resume").err
    assert (tmp_path / "out.xlsx.1.bak").read_bytes() == mine


def test_dask_gives_the_same_workbook(book, dask_client, tmp_path):
    trades = EUROPEANS.replace("Counterparty", "market_price").replace("Bank A", "")
    trades = trades.replace("Bank B", "9")
    assert book(trades, "serial.xlsx", "--greeks").status == 0
    book(trades, "dask.xlsx", "--greeks", "--scheduler", dask_client.scheduler.address)
    for title in ("results", "totals"):
        assert values(tmp_path / "dask.xlsx", title) == values(tmp_path / "serial.xlsx", title)


def test_without_openpyxl_only_workbooks_are_refused(book, tmp_path, monkeypatch):
    workbook = save(tmp_path / "book.xlsx", TYPED)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    for done in (book(workbook, "out.csv"), book(EUROPEANS, "out.xlsx")):
        assert (done.status, "'excel' extra" in done.err) == (2, True)
    assert book(EUROPEANS, "out.csv").status == 0
