"""The quotes that a table holds, while they are still text."""

from collections.abc import Sequence
from typing import NamedTuple


class Cell(NamedTuple):
    """A cell's text, and where it is."""

    line: int
    text: str


class Quote(NamedTuple):
    """The cells of one quote. In a chain the bid and the ask are prices, and otherwise vols."""

    expiry: Cell
    strike: Cell
    vol: Cell
    asset: str | None = None
    type: str = ""
    bid: str = ""
    ask: str = ""
    quoted_on: str = ""


class QuoteCells(NamedTuple):
    """A table's quotes, with the headings and the other lines that may tell of their units."""

    quotes: list[Quote]
    expiry_heading: Cell
    strike_heading: Cell
    vol_heading: Cell
    is_chain: bool = False
    remarks: Sequence[Cell] = ()
