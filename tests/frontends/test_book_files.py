"""Books as spreadsheets save them."""

import json

import pytest
from desk import EXAMPLES, HEADER, MARKET, write, write_book

import ilattice as il
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market

CLEAN = (EXAMPLES / "trades.csv").read_text().replace("best-of", "Zürich")


def rows(path, code_page=None):
    return [(row.id, row.trade) for row in Book(path, read_market(MARKET), code_page)]


def test_a_row_is_a_trade_on_its_own_assets():
    option, model = dict(rows(EXAMPLES / "trades.csv"))["spread"]
    assert option == il.Option(il.Call(5, on=il.Basket([1, -1])), il.European(165 / 365))
    assert model.spot.tolist() == [100, 95]
    assert model.correlation_matrix[0, 1] == 0.5


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(HEADER, HEADER.upper()).replace("ACME", "acme").replace("call", "Call"),
        CLEAN.replace(",", " ,\u00a0"),
        CLEAN.replace("|", " "),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",\n", "\n").rstrip(),
        'Equity book, 5" margin,,,\n\n' + CLEAN,
        CLEAN.replace("0.4|0.3|0.5", '"40%, 30%, 50%"'),
        CLEAN.replace("2027-06-18", "18 Jun 2027"),
        CLEAN.replace("weights", "weights,Note (desk)").replace("1|-1", '1|-1,"two\nlines"'),
    ],
    ids=range(19),
)
def test_books_as_people_save_them(content, tmp_path):
    expected = rows(write(tmp_path / "clean.csv", CLEAN))
    assert rows(write(tmp_path / "saved.csv", content), "cp1252") == expected


@pytest.mark.parametrize(
    ("separator", "cell", "other", "strike"),
    [
        (",", "1.250", "1", 1.25),
        (",", '"1,250.5"', "1", 1250.5),
        (",", '"1,250"', "1", None),
        (",", "1 250", "1", None),
        (",", "\uff14\uff12\uff0e\uff15", "1", 42.5),
        (";", "1,250", "1", 1.25),
        (";", "1.250", "0.5", 1.25),
        (";", "1.250,5", "1", 1250.5),
        (";", "1\u202f250", "1", 1250),
        (";", "1.250", "1", None),
        (";", "1.250", "0,5", None),
        (";", "1,250", "0.5", None),
        ("\t", "1.250", "1", None),
    ],
)
def test_thousands_are_never_taken_for_decimals(separator, cell, other, strike, tmp_path):
    lines = [
        ["assets", "type", "strike", "maturity", "exercise"],
        ["ACME", "put", cell, other, "2"],
    ]
    path = write(tmp_path / "book.csv", "\n".join(map(separator.join, lines)))
    [(name, trade)] = rows(path)
    assert name == "1"
    if strike is None:
        assert "write 1250 or" in str(trade)
    else:
        assert trade[0].payoff.strike == strike


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,ACNE,put,,100,1,2", "did you mean 'ACME'"),
        ("b,ACME|acme,put,max,100,1,2", "twice"),
        ("b,,put,,100,1,2", "assets is empty"),
        ("b,ACME,put,,,1,2", "strike is missing"),
        ("b,ACME,put,,#N/A,1,2", "strike is '#N/A'"),
        ("b,ACME,put,,100,03/04/2027,2", "2027-03-04 or 2027-04-03"),
        ('b,ACME|BOLT,put,basket,100,1,2,"1,2"', "one weight per asset"),
        ("b,ACME,put,,100,1,2,,7", "cell 9, '7', is under no column"),
        ("a,ACME,put,,90,1,2", "taken by line 2"),
        (",ACME,put,,90,1,2", "id is empty"),
    ],
)
def test_a_bad_row_has_its_own_error(row, message, tmp_path):
    path = write_book(tmp_path, ["a,ACME,put,,100,1,2", row, "c,ACME,put,,100,1,2"])
    first, bad, last = Book(path, read_market(MARKET))
    assert message in str(bad.trade)
    assert bad.line == 3
    assert first.trade == last.trade


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n", "has no header"),
        (HEADER + "\n", "has no rows"),
        (CLEAN.replace("strike", "strke"), "line 1: the column 'strke' .* did you mean 'strike'"),
        (CLEAN.replace("weights", "spot"), "belongs to the market"),
        (CLEAN.replace("weights", "Strike"), "given twice"),
        (CLEAN.replace("assets", "note"), "assets is missing"),
        (CLEAN.replace("spread", '"spread'), "line 4: a quote is not closed"),
        (CLEAN.replace("spread", '"spread').replace("\nbasket", '\n"basket'), "line 4: a quote"),
    ],
    ids=range(8),
)
def test_a_bad_book_is_refused_whole(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        rows(write(tmp_path / "book.csv", content))


def test_names_may_hold_spaces_and_commas(tmp_path):
    keys = {"assets": ["A US", "B, Inc", "C"], "spot": [1, 2, 3], "vol": 0.2, "rate": 0}
    market = read_market(write(tmp_path / "market.json", json.dumps(keys)))
    path = write_book(tmp_path, ['a,"b, inc|A US",put,max,1,1,2', 'b,"C, A US",put,max,1,1,2'])
    assert [row.trade[1].spot.tolist() for row in Book(path, market)] == [[2, 1], [3, 1]]
