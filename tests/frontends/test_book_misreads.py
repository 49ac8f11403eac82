"""Rows that could be read in two ways are refused, and their plain neighbours are not."""

import csv
import io

import pytest
from desk import HEADER, MARKET, read_rows, write

import ilattice as il
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market

NOTE_LAST = "id,assets,type,exercise,maturity,strike,note"


@pytest.fixture
def read(tmp_path):
    """Each row's option, or its error as text."""

    def run(*lines, end="\n"):
        book = Book(write(tmp_path / "book.csv", "\n".join(lines) + end), read_market(MARKET))
        return [str(r.trade) if isinstance(r.trade, ValueError) else r.trade[0] for r in book]

    return run


@pytest.fixture
def read_cells(read):
    """Like `read`, for rows of strike, maturity, exercise and weights on two assets."""

    def run(separator, *rows):
        text = io.StringIO()
        writer = csv.writer(text, delimiter=separator)
        writer.writerow(HEADER.split(",")[1:])
        writer.writerows(["ACME|BOLT", "put", "basket", *row] for row in rows)
        return read(text.getvalue())

    return run


def put(strike, maturity=1):
    return il.Option(il.Put(strike), il.European(maturity))


def basket(strike, times, weights=None):
    return il.Option(il.Put(strike, on=il.Basket(weights)), il.Bermudan(times))


@pytest.mark.parametrize(
    ("separator", "strike", "other"),
    [
        (";", "1.250", ("700", "1", "1", "0.5|0.5")),
        ("\t", "1.250", ("700", "1", "1", "0.5 0.5")),
        (";", "1.250", ("700", "", "0.5|1", "")),
        (";", "1.250", ("99.5|98.5", "1", "2", "")),
        (";", "1.250|1.250", ("700", "1", "1", "0.5|0.5")),
        (";", "1.250", ("700", "1", "1", "0.5", "0.5")),
        (",", "1.250", ("42,5", "1", "1", "")),
        ("\t", "1,250", ("700", "1", "1", "1,2")),
    ],
)
def test_weak_signs_do_not_settle_the_decimal_mark(separator, strike, other, read_cells):
    doubtful, _ = read_cells(separator, (strike, "1", "2", ""), other)
    assert "may mark thousands or decimals; write 1250 or" in str(doubtful)


@pytest.mark.parametrize(
    ("separator", "row", "expected"),
    [
        (";", ("1250", "1", "1", ""), basket(1250, [1])),
        (";", ("9", "1.125", "1", ""), basket(9, [1.125])),
        (";", ("9", "1", "1", "1.125|-1"), basket(9, [1], [1.125, -1])),
        ("\t", ("1.125|1.5", "1", "2", ""), basket([1.125, 1.5], [0.5, 1])),
        (",", ("1.125", "1", "1", ""), basket(1.125, [1])),
    ],
)
def test_what_a_list_with_points_leaves_plain(separator, row, expected, read_cells):
    options = read_cells(separator, row, ("700", "1", "1", "0.5|0.5"))
    assert options == [expected, basket(700, [1], [0.5, 0.5])]


@pytest.mark.parametrize(
    ("separator", "row", "expected"),
    [
        (",", ("[100,90]", "1", "2", ""), basket([100, 90], [0.5, 1])),
        ("\t", ("[100,110]", "1", "2", ""), basket([100, 110], [0.5, 1])),
        (",", ("[100,105.5]", "1", "2", ""), basket([100, 105.5], [0.5, 1])),
        (",", ("9", "", "[1,2]", "[1,2]"), basket(9, [1, 2], [1, 2])),
        (";", ("9", "", "[1,2,3]", "[1,2]"), basket(9, [1, 2, 3], [1, 2])),
        (",", ("9", "2", "[2]", ""), basket(9, [2])),
        (",", ("9", "", "[ 0.5 ]", ""), basket(9, [0.5])),
    ],
)
def test_brackets_hold_a_list(separator, row, expected, read_cells):
    assert read_cells(separator, row) == [expected]


@pytest.mark.parametrize(
    ("separator", "row", "message"),
    [
        (",", ("100,90", "1", "2", ""), "one number or a list; write 100.90 or 100|90"),
        ("\t", ("100,105.5", "", "1|2", ""), "write 100105.5 or 100|105.5"),
        (";", ("[100,90]", "1", "2", ""), "write 100.90 or 100|90"),
        (",", ("[100,90]", "1", "3", ""), "strike has 2 entries"),
        (",", ("[1,250.5]", "1", "2", ""), "write 1250.5 or 1|250.5"),
        (";", ("9", "", "[1,5]", ""), "write [1.5] or 1|5"),
        (",", ("9", "", "[1,2, 3]", ""), "put | between the entries"),
        (",", ("9", "", "[1|2", ""), "only part of a list"),
        (",", ("9", "1", "[2]", ""), "maturity is 1, but exercise ends at 2"),
    ],
)
def test_a_list_in_doubt_is_refused(separator, row, message, read_cells):
    [error] = read_cells(separator, row)
    assert message in str(error)


@pytest.mark.parametrize(
    ("separator", "row", "expected"),
    [
        (";", ("100,90", "1", "2", ""), basket(100.9, [0.5, 1])),
        (",", ("100,90", "1", "1", ""), basket(100.9, [1])),
        (",", ("100,90", "0,5", "2", ""), basket(100.9, [0.25, 0.5])),
        (";", ("[100,5]", "1", "1", "[0,5|0,5]"), basket(100.5, [1], [0.5, 0.5])),
        (";", ("[100]", "", "0,5, 1,5", ""), basket(100, [0.5, 1.5])),
    ],
)
def test_a_decimal_comma_with_one_reading_is_read(separator, row, expected, read_cells):
    assert read_cells(separator, row) == [expected]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (NOTE_LAST, "a,ACME,put,european,1,1,250.50,"),
        (NOTE_LAST, "a,ACME,put,european,1,42,5,"),
        (NOTE_LAST + ",", "a,ACME,put,european,1,1,250,,"),
        (NOTE_LAST + ",note2", "a,ACME,put,european,1,1,250,000,,"),
        (NOTE_LAST.replace(",", ";"), "a;ACME;put;2;1;100;90;"),
        ("assets,type,exercise,strike,maturity,note", "ACME,put,european,100,1,5,"),
        ("type,on,exercise,strike,maturity,assets,note", "put,max,2,100,1,ACME,BOLT,"),
        ("assets,type,strike,exercise,note", "ACME,put,100,2027-06-18,2027-12-17,"),
        ("assets,type,exercise,maturity,note,strike,note2", "ACME,put,2,1,lots 1,2,100,"),
    ],
)
def test_a_row_that_a_split_cell_has_widened_is_refused(header, row, read):
    [error] = read(header, row)
    assert "may be one cell split at" in str(error)


def test_one_plain_row_shows_that_all_end_in_a_spare_separator(read):
    rows = ["a,ACME,put,european,1,95,7,", "b,ACME,put,european,1,90,,"]
    assert read(NOTE_LAST, *rows) == [put(95), put(90)]


def test_rows_that_are_all_split_alike_are_all_refused(read):
    errors = read(NOTE_LAST, "a,ACME,put,european,1,42,5,", "b,ACME,put,european,1,43,5,")
    assert ["may be one cell split at" in str(error) for error in errors] == [True, True]


def test_the_likeliest_split_is_the_one_named(read):
    [error] = read(NOTE_LAST, "a,ACME,put,european,1,1,250.50,")
    assert "strike is '1' and the next cell is '250.50'" in str(error)


def test_a_header_may_be_as_wide_as_a_sheet(read):
    gap = "," * 16_000
    assert read(f"{NOTE_LAST}{gap}note2", f"a,ACME,put,european,1,95,{gap}x") == [put(95)]


def test_a_split_strike_is_refused_where_rows_leave_out_their_last_cells(read):
    whole, split = read(NOTE_LAST, "a,ACME,put,european,1,95", "b,ACME,put,european,1,1,250.50")
    assert whole == put(95)
    assert "strike is '1' and the next cell is '250.50'" in str(split)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (NOTE_LAST, "a,ACME,put,european,1,100,250.50"),
        (NOTE_LAST, "a,ACME,put,european,1,100,,"),
        (NOTE_LAST, "a,ACME,put,european,1,100,hedge,"),
        (NOTE_LAST, "a,ACME,put,european,1,100"),
        (HEADER, "a,ACME,put,,100,1,european,,"),
    ],
)
def test_a_row_of_any_width_with_one_reading_is_read(header, row, read):
    assert read(header, row) == [put(100)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (HEADER, "spread,ACME|BOLT,call,basket,5,1,european"),
        (HEADER, "monthly,ACME,put,,100,1,1"),
        (NOTE_LAST, "a,ACME,put,european,1,10"),
        (HEADER + ",exercise_start", "late,ACME,put,,100,1,american,"),
    ],
)
def test_a_file_that_ends_in_mid_row_does_not_price_that_row(header, row, read):
    [error] = read(header, row, end="")
    assert "may be cut off" in str(error)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (HEADER, "a,ACME,put,,100,1,european,"),
        (HEADER + ",note", "a,ACME,put,,100,1,european"),
        (NOTE_LAST + ",note2", "a,ACME,put,european,1,100,hedg"),
    ],
)
def test_a_last_row_that_can_have_lost_nothing_needs_no_line_end(header, row, read):
    assert read(header, row, end="") == [put(100)]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("position", [0, 2, 5])
@pytest.mark.parametrize(
    "note",
    ["March, June; July|May\t,;|\t\n,,,;;;|||\t\t\t", 'a "b",\n\n"c"', "long " * 30_000],
    ids=["separators", "quotes", "long"],
)
def test_any_note_in_valid_csv_is_read(separator, position, note, read):
    rows = [
        ["assets", "type", "strike", "maturity", "exercise"],
        ["BOLT", "put", "95", "1", "european"],
        ["BOLT", "put", "90", "1", "european"],
    ]
    for row, cell in zip(rows, ["Notes\n(free text)", note, ""], strict=True):
        row.insert(position, cell)
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["Book\nMarch"], *rows])
    assert read(text.getvalue()) == [put(95), put(90)]


def test_a_title_with_a_line_break_or_a_stray_quote_is_not_the_header(read):
    for title in ('"Sorted by\ntype, strike, and so on"', '"Draft'):
        assert read(title, NOTE_LAST, 'a,ACME,put,european,1,95,"x"') == [put(95)]


def test_lines_are_counted_through_line_breaks(command, tmp_path):
    lines = [NOTE_LAST.replace("note", '"note\n(free)"'), 'a,ACME,put,european,1,95,"x\ny"', "b,"]
    trades = write(tmp_path / "book.csv", "\n".join([*lines, ""]))
    assert command("book", trades, "--market", MARKET, "-o", tmp_path / "out.csv").status == 4
    good, bad = read_rows(tmp_path / "out.csv")
    assert good["status"] == "ok"
    assert bad["message"].startswith("line 5: assets is empty")


def test_trades_inside_a_note_are_pointed_out(read):
    with pytest.warns(UserWarning, match="line 2: cell 7 runs over lines that look like trades"):
        options = read(NOTE_LAST, 'a,ACME,put,european,1,95,"was\nb,ACME,put,european,1,90,"')
    assert options == [put(95)]


def test_ditto_marks_do_not_join_two_trades(read):
    header = "id,note,assets,type,exercise,maturity,strike"
    with pytest.warns(UserWarning, match="look like trades"):
        [error] = read(header, 'a,",ACME,put,european,1,95', 'b,",ACME,put,european,1,90')
    assert "may be another trade's" in error
