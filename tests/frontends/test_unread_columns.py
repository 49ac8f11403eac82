"""No column that may be a term or a side is left unread without a word."""

import warnings

import pytest
from desk import MARKET, held, write

import ilattice as il
from ilattice.frontends.files.book.headers import Reading

pytestmark = pytest.mark.filterwarnings("error")

PUT = il.Option(il.Put(95), il.European(1))
UNREAD = "the prices and quantities take no account of"


@pytest.fixture
def puts(tmp_path):
    """A book with one put for each cell of one more column."""

    def write_book(name, cells, quantities=(3, 5)):
        rows = (f"BOLT,put,95,1,E,{n},{cell}\n" for n, cell in zip(quantities, cells, strict=True))
        header = f"assets,type,strike,maturity,style,quantity,{name}\n"
        return write(tmp_path / "book.csv", header + "".join(rows))

    return write_book


@pytest.mark.parametrize(
    "cells", [("Achat", "Vente"), ("KAUF", "VERKAUF"), ("1", "-1"), ("+1", "-1"), ("1.0", "-1.0")]
)
def test_a_side_is_read_or_refused_in_any_known_spelling(cells, puts):
    with pytest.raises(ValueError, match='--column "Sens=side"'):
        held(puts("Sens", cells))
    assert held(puts("Sens", cells), Reading([("Sens", "side")])) == [(PUT, 3), (PUT, -5)]


def test_a_side_of_1_is_a_purchase_only_beside_minus_1(puts):
    zero, one = held(puts("Side", (0, 1)))
    assert zero.startswith("side is '0'")
    assert one.startswith("side is 1, and no row has -1")


@pytest.mark.parametrize("quantity", ["-5", "(5)", "5-"])
def test_a_side_that_the_quantities_repeat_is_carried(quantity, puts):
    with pytest.warns(UserWarning, match=f"{UNREAD} 'Sign'"):
        assert held(puts("Sign", (1, -1), (3, quantity))) == [(PUT, 3), (PUT, -5)]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Strona", ("Kupno", "Sprzedaz")),
        ("Trade Type", ("A", "V")),
        ("+/-", ("+", "-")),
        ("Size", (100, 100)),
        ("Payment Lag", ("", "2D")),
        ("Plafond", (120, 130)),
        ("Note Barrier", (70, 70)),
        ("Note Side", ("Buy", "Sell")),
    ],
)
def test_a_column_that_is_not_known_is_named_unless_called_a_remark(name, cells, puts):
    with pytest.warns(UserWarning, match=UNREAD) as caught:
        assert held(puts(name, cells)) == [(PUT, 3), (PUT, 5)]
    [warning] = caught
    assert f'--column "{name}=remark"' in str(warning.message)
    assert held(puts(name, cells), Reading([(name, "remark")])) == [(PUT, 3), (PUT, 5)]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("Counterparty", "X"), ("Trading Desk", "X"), ("Premium", 6), ("Notes", "X"), ("Lag", "N/A")],
)
def test_a_column_that_only_describes_or_is_empty_gets_no_warning(name, cell, puts):
    assert held(puts(name, (cell, cell))) == [(PUT, 3), (PUT, 5)]


def test_the_warning_comes_from_python_as_from_the_command(puts, command, tmp_path):
    pd = pytest.importorskip("pandas")
    path = puts("Plafond", (120, 130))
    with pytest.warns(UserWarning, match=f"{UNREAD} 'Plafond'.*columns={{'Plafond': 'remark'}}"):
        results = il.price_book(pd.read_csv(path), MARKET, rtol=0.05)
    assert results["Plafond"].tolist() == [120, 130]
    warnings.simplefilter("always")
    done = command("book", path, "--market", MARKET, "-o", tmp_path / "o.csv", "--rtol", 0.05)
    assert (done.status, done.err.count(f"warning: {UNREAD} 'Plafond'")) == (0, 1)


@pytest.mark.parametrize(
    "name", ["Spread", "Airbag", "Buffer Level", "Final Redemption", "Step Up", "StepUp"]
)
def test_a_note_with_a_term_that_it_cannot_have_is_refused(name, tmp_path):
    rows = "".join(f"BOLT,note,90,1,2,{cell}\n" for cell in ("5", "", "0.0%"))
    path = write(tmp_path / "book.csv", f"assets,type,initial,maturity,times,{name}\n{rows}")
    plain = (il.Note([90], [0.5, 1]), 1)
    with pytest.warns(UserWarning, match=UNREAD):
        refused, *others = held(path)
    assert refused.startswith(f"{name} is '5', a term that the price would ignore")
    assert others == [plain, plain]
    assert held(path, Reading([(name, "remark")])) == [plain] * 3
