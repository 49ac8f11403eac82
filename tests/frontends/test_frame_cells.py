"""What a DataFrame's cells may hold, beyond what a file's can."""

from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest

import ilattice as il
from ilattice.frontends.files import frames
from ilattice.frontends.files.book.book import Book

pd = pytest.importorskip("pandas")

MARKET = {"spot": {"A": 100}, "vol": 0.2, "rate": 0}


def exercise_of(cell):
    """The dates that the cell gives, or its error, once its neighbour is seen to be read."""
    cells = pd.Series([None, [1]], dtype=object)
    cells.iat[0] = cell
    trades = pd.DataFrame({"assets": "A", "type": "put", "strike": 100, "exercise": cells})
    row, neighbour = Book(frames.sheet_of(trades), frames.market_of(MARKET))
    assert neighbour.trade[0].exercise == il.Bermudan([1])
    return row.trade[0].exercise.times if row.holding else str(row.trade)


@pytest.mark.parametrize(
    ("cell", "times"),
    [
        (np.array([3, 6], "m8[M]"), (0.25, 0.5)),
        (np.array([1, 2], "m8[3M]"), (0.25, 0.5)),
        (np.array([1, 2], "m8[Y]"), (1, 2)),
        (np.array([1, 2], "m8[W]"), (7 / 365, 14 / 365)),
        (np.array([73, 365], "m8[D]"), (0.2, 1)),
        (pd.to_timedelta([73, 365], "D"), (0.2, 1)),
        ([timedelta(days=73)], (0.2,)),
    ],
)
def test_a_timedelta_is_a_tenor(cell, times):
    assert exercise_of(cell) == times


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (np.array([3, 6], "m8[h]"), "'3 hours', which is neither"),
        (np.array([3, 6], "m8[ns]"), "'3 nanoseconds', which is neither"),
        (np.array([-3, 6], "m8[D]"), "'-3D', which is neither"),
        (np.array(["2027-06", "2027-12"], "M8[M]"), "'2027-06', which is neither"),
        (Decimal("sNaN"), "<unreadable Decimal>"),
        (np.ma.array([1, 2], mask=[0, 1]), "<unreadable MaskedArray>"),
    ],
)
def test_a_cell_that_is_no_time_costs_only_its_row(cell, message):
    assert message in exercise_of(cell)
