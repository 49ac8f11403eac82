"""Numbers that may have thousands or decimals, or be years or a date."""

import pytest
from desk import write, write_trade

from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.trades import read_trade

pytestmark = pytest.mark.filterwarnings("error")

MARKET = """\
valuation_date = 2027-01-04
day_count = "ACT/365F"
spot = { INDEX = 2400, TWIN = 2398, PENNY = 2.4 }
vol = 0.2
rate = 0.03
"""
PUT = {"assets": "INDEX", "type": "put", "strike": "2500", "maturity": "1", "exercise": "2"}
NOTE = {"type": "note", "strike": "", "exercise": "", "times": "2", "initial": "2500"}


@pytest.fixture
def read(tmp_path):
    """The contract, or the error, of `PUT` with some cells changed."""

    def run(separator=";", **changes):
        row = PUT | changes
        lines = (separator.join(f'"{cell}"' for cell in cells) for cells in (row, row.values()))
        market = read_market(write(tmp_path / "market.toml", MARKET))
        [row] = Book(write(tmp_path / "book.csv", "\n".join(lines)), market)
        return row.trade[0] if row.holding else str(row.trade)

    return run


@pytest.mark.parametrize(
    ("separator", "changes", "message"),
    [
        (";", {"strike": "2,500"}, "strike is '2,500', which would be 2.5 on a spot of 2400"),
        (",", {"strike": "2.500"}, "write 2500 or 2.5000"),
        (";", {"strike": "2500|2,450"}, "strike is '2,450'"),
        (";", {"strike": "2,500", "maturity": "0,5"}, "would be 2.5"),
        (
            ";",
            {"barrier_kind": "UO", "barrier_level": "3,000", "watch": "2"},
            "barrier_level is '3,000'",
        ),
        (";", NOTE | {"assets": "PENNY|INDEX", "initial": "2,400|2,500"}, "initial is '2,500'"),
        (",", {"assets": "PENNY", "strike": "2,500", "quantity": "1,000.5"}, "would be 2500 on"),
        (";", NOTE | {"notional": "1,000"}, "notional is '1,000', in which ',' may mark thousands"),
    ],
)
def test_a_reading_a_thousand_times_from_the_spot_is_refused(separator, changes, message, read):
    assert message in read(separator, **changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"assets": "PENNY", "strike": "2,500"},
        {"strike": "2,5000"},
        {"strike": "2,5"},
        {"assets": "INDEX|TWIN", "on": "basket", "weights": "1|-1", "strike": "2,500"},
    ],
)
def test_a_reading_near_the_spot_or_a_plain_one_is_taken(changes, read):
    assert read(**changes).payoff.strike == 2.5


def test_a_trade_files_text_is_held_against_its_spot(tmp_path):
    with pytest.raises(ValueError, match=r"line 3: strike is '2\.500', which would be 2\.5 on"):
        read_trade(write_trade(tmp_path, strike="2.500", spot=2400))
    with pytest.raises(ValueError, match=r"is '3\.000', which would be 3 on"):
        read_trade(write_trade(tmp_path, barrier={"kind": "UO", "level": "3.000"}, spot=2400))
    assert read_trade(write_trade(tmp_path, strike=2.501, spot=2400))[0].payoff.strike == 2.501


def test_a_smiles_strikes_are_held_against_its_spot(tmp_path):
    def market(spot):
        write(tmp_path / "vols.csv", "expiry;2,200;2,600\n1Y;0,21;0,2\n")
        text = f'spot = {{ A = {spot} }}\nrate = 0\nsmile = "vols.csv"'
        return read_market(write(tmp_path / "market.toml", text))

    with pytest.raises(ValueError, match="not as moneyness"):
        market(2400)
    assert market(2.4).model.vol[0].strikes.tolist() == [2.2, 2.6]


@pytest.mark.parametrize("cell", ["12.27", "12,27", "3.28", "9.2027", "12.3", "9.2030", "17.12"])
def test_years_that_look_like_part_of_a_date_are_pointed_out(cell, read):
    with pytest.warns(UserWarning, match=f"line 2: maturity has '{cell}', which would be years"):
        assert read(maturity=cell).maturity == float(cell.replace(",", "."))


@pytest.mark.parametrize("cell", ["09.2027", "09.27", "03.30", "03.09"])
def test_with_a_leading_zero_they_are_refused(cell, read):
    with pytest.warns(UserWarning, match="looks like part of a date"):
        assert read(maturity=cell).startswith(f"maturity has '{cell}', which would be years")


@pytest.mark.parametrize("cell", ["0.27", "1.25", "1.3", "2.35", "1.75", "1.08", "12.5", "1.2741"])
def test_ordinary_years_are_not(cell, read):
    assert read(maturity=cell).maturity == float(cell)


def test_a_list_is_in_doubt_only_if_all_of_it_is(read):
    assert read(maturity="", exercise="0.77|1.27").maturity == 1.27
    with pytest.warns(UserWarning, match=r"exercise has '6\.27'"):
        read(maturity="", exercise="6.27|12.27")


def test_trade_files_curves_and_smiles_have_the_same_warning(tmp_path):
    calendar = {"valuation_date": "2027-01-04", "day_count": "ACT/365F"}
    write(tmp_path / "vols.csv", "expiry,90,110\n6.27,0.2,0.2\n12.27,0.2,0.2\n")
    for changes, place in (
        ({"maturity": 12.27}, "maturity"),
        ({"rate": {"times": [6.27, 12.27], "values": [0.01, 0.02]}}, "rate.times"),
        ({"vol": None, "smile": "vols.csv"}, "the expiry"),
    ):
        with pytest.warns(UserWarning, match=f"{place} has .* looks like part of a date"):
            read_trade(write_trade(tmp_path, **calendar, **changes))
