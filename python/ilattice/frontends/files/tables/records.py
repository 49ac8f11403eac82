"""A row of a CSV file, a sheet or a DataFrame, with every cell as text."""

from datetime import date, datetime, time
from decimal import Decimal
from numbers import Integral, Real
from typing import NamedTuple

from ilattice.checks import show
from ilattice.frontends.files import fields


class Record(NamedTuple):
    """A row's first line, its trimmed cells, and whether a line end follows it."""

    line: int
    cells: list[str]
    ended: bool = True


class Stored(str):
    """The text of a number, a date or a flag that its source holds as such.

    It can be read in one way only, and says nothing of how the cells of text are written.
    """

    value: int | float | date


class Uncalculated(str):
    """The text of a formula whose result its workbook does not hold."""


def check_calculated(name: str, cell: str) -> None:
    """Refuse a formula that has no result."""
    if isinstance(cell, Uncalculated):
        raise ValueError(
            f"{name} is {show(str(cell))}, a formula that was never calculated; write its value, "
            "or have a spreadsheet recalculate the workbook and save it"
        )


def _stored(text: str, value: int | float | date) -> Stored:
    cell = Stored(text)
    cell.value = value
    return cell


def _number(value: int | float, is_percentage: bool) -> Stored:
    text = str(value).removesuffix(".0")
    if is_percentage:
        text = f"{Decimal(text).scaleb(2):f}"
    if "." in text and fields.evident_mark(text) is None:
        text += "0"  # 1.125 could be a thousand and more, but not 1.1250
    return _stored(f"{text}%" if is_percentage else text, value)


def cell_of(value: object, is_percentage: bool = False) -> str:
    """The text of a value in a sheet or a DataFrame."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return _stored(str(value).upper(), value)
    if isinstance(value, Real | Decimal):
        return _number(int(value) if isinstance(value, Integral) else float(value), is_percentage)
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date):
        return _stored(str(value), value)
    return fields.tidy(str(value))
