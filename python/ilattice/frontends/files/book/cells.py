"""A book's cell as the value that a trade file would hold, unless it can be read in two ways."""

import re
from collections.abc import Mapping

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.book import lists
from ilattice.frontends.files.book.decimal_marks import DecimalMarks
from ilattice.frontends.files.contract.field import Shape, Unit
from ilattice.frontends.files.contract.keys import field_of
from ilattice.frontends.files.times.tenors import as_tenor

_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_AS_IN_ACCOUNTS = re.compile(r"\((\d.*)\)|(\d.*)-")  # (50) and 50- are negative
_THOUSANDS_COMMA = re.compile(r"(?<![\d.])[1-9]\d{0,2},\d{3}(?!\d)")


def _number_or_list(column: str, cell: str, number: str, listed: str) -> ValueError:
    return ValueError(
        f"{column} is {show(cell)}, which may be one number or a list; write {number} or {listed}"
    )


def _comma_in_doubt(column: str, cell: str) -> ValueError:
    text = lists.content(cell)
    if not fields.is_number(text):
        return ValueError(
            f"{column} is {show(cell)}, in which a comma may part two entries or belong to a "
            "number; put | between the entries"
        )
    number = text.replace(",", "" if _THOUSANDS_COMMA.match(text) else ".")
    if field_of(column).shape is Shape.SCHEDULE:
        number = f"[{number}]"
    return _number_or_list(column, cell, number, text.replace(",", "|"))


def _bracketed_entries(
    column: str, row: Mapping[str, str], n_assets: int, marks: DecimalMarks
) -> list[str]:
    """The entries in brackets, where commas part them unless the book has another use for one."""
    cell = row[column]
    text = lists.content(cell)
    entries = lists.entries(cell)
    if entries != text.split(",") or len(entries) == 1:
        return entries
    could_be_one = fields.is_number(text)
    shape = field_of(column).shape
    if shape is Shape.PER_ASSET:
        return [text] if could_be_one and marks.uses_commas and n_assets == 1 else entries
    if shape in (Shape.SCHEDULE, Shape.ANY):
        if could_be_one and (marks.uses_commas or marks.mark(column, in_list=True) != "."):
            raise _comma_in_doubt(column, cell)
        return entries
    if could_be_one and marks.uses_commas:
        if lists.n_dates(row) == 1:
            return [text]
        raise _comma_in_doubt(column, cell)
    if _THOUSANDS_COMMA.search(text) and not lists.could_be_strikes(entries):
        raise _comma_in_doubt(column, cell)
    return entries


def _entries(column: str, row: Mapping[str, str], n_assets: int, marks: DecimalMarks) -> list[str]:
    cell = row[column]
    if cell.startswith("[") != cell.endswith("]"):
        raise ValueError(
            f"{column} is {show(cell)}, which may be only part of a list; write the whole list "
            "with | between its entries, in both brackets or none"
        )
    is_one_each = column == "initial" and len(cell.split()) == n_assets
    if _SPACED_THOUSANDS.fullmatch(cell) and not is_one_each:
        raise _number_or_list(column, cell, cell.replace(" ", ""), cell.replace(" ", "|"))
    if not marks.uses_commas and lists.has_doubtful_comma(column, row):
        # Elsewhere the number of assets or dates leaves one reading, or none.
        is_list = len(lists.entries(cell)) > 1
        if field_of(column).shape in (Shape.SCHEDULE if is_list else Shape.PER_DATE, Shape.ANY):
            raise _comma_in_doubt(column, cell)
    if lists.is_bracketed(cell):
        return _bracketed_entries(column, row, n_assets, marks)
    return lists.entries(cell)


def read_cell(
    column: str, row: Mapping[str, str], n_assets: int, marks: DecimalMarks
) -> str | list[str]:
    """The row's cell in this column, with decimal points, and split if it is a list."""
    cell = row[column]
    field = field_of(column)
    if field.unit is Unit.TEXT:
        return cell
    if column == "quantity" and (negative := _AS_IN_ACCOUNTS.fullmatch(cell)):
        cell = f"-{negative[1] or negative[2]}"
    written = [cell] if field.shape is Shape.ONE else _entries(column, row, n_assets, marks)
    mark = marks.mark(column, in_list=written != [cell])
    entries = [
        fields.with_point(column, marks.ungrouped(column, x), mark) if fields.is_number(x) else x
        for x in written
    ]
    # A lone weight or price is not spread over the assets: "1,2" may have been meant as two.
    if len(entries) > 1 or field.shape is Shape.PER_ASSET:
        return entries
    # Brackets tell one date from a count, and a list of one from a number for all dates.
    is_time = fields.is_number(written[0]) or as_tenor(written[0]) is not None
    is_time |= field.shape is Shape.ANY
    is_list = column != "strike" and lists.is_bracketed(cell) and is_time
    return entries if is_list else entries[0]
