"""Lists in the cells of a book, and the commas in them that may belong to a number."""

import re
from collections.abc import Iterable, Mapping

from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.field import Shape
from ilattice.frontends.files.contract.keys import field_of
from ilattice.frontends.files.times.date_spellings import is_date
from ilattice.frontends.files.times.schedules import is_count, is_periodic
from ilattice.frontends.files.times.tenors import as_tenor

# A contract's strikes step by much less than this factor, so 1,250.5 is not 1 and 250.5.
_WIDEST_STRIKE_RATIO = 5


def is_bracketed(cell: str) -> bool:
    """Whether the cell is in square brackets."""
    return cell.startswith("[") and cell.endswith("]")


def content(cell: str) -> str:
    """The cell without its brackets."""
    return cell[1:-1].strip() if is_bracketed(cell) else cell


def _is_entry(text: str) -> bool:
    is_time = is_date(text) or as_tenor(text) is not None
    return is_time or fields.is_number(text) or fields.is_none(text)


def entries(cell: str) -> list[str]:
    """A list's entries: between bars or semicolons, else spaces, else commas in brackets."""
    text = content(cell)
    if re.search("[|;]", text):
        return [entry.strip() for entry in re.split("[|;]", text)]
    spaced = re.split(r",?[ \t\n]+", text)
    if len(spaced) > 1:
        if is_date(text):
            return [text]
        if as_tenor(text) is None and all(map(_is_entry, spaced)):
            return spaced
    if is_bracketed(cell):
        return [entry.strip() for entry in text.split(",")]
    return [text]


def _own_dates(row: Mapping[str, str]) -> str:
    return row.get("exercise") or row.get("times", "")


def n_dates(row: Mapping[str, str]) -> int | None:
    """How many exercise or coupon dates a row has; None where its cell does not show that."""
    cell = _own_dates(row)
    if is_count(cell):
        count = re.fullmatch(r"\+?(\d{1,9})([.,]0*)?", cell)
        return int(count[1]) if count else None
    return None if fields.fold(cell) == "american" or is_periodic(cell) else len(entries(cell))


def could_be_strikes(parts: Iterable[str]) -> bool:
    """Whether the parts are numbers near enough in size to be the strikes of one contract."""
    try:
        sizes = [abs(fields.amount("strike", part)) for part in parts]
    except ValueError:
        return False
    return max(sizes) <= _WIDEST_STRIKE_RATIO * min(sizes)


def has_doubtful_comma(column: str, row: Mapping[str, str]) -> bool:
    """Whether a comma that reads as part of a number may be meant to part two entries."""
    cell = row[column]
    shape = field_of(column).shape
    if shape is Shape.ONE or "," not in cell or re.search("[|;]", cell):
        return False
    parts = entries(cell)
    if len(parts) > 1:
        # As in "1,2, 3", where one comma parts entries and another may not.
        has_number_with_comma = any("," in part for part in parts if fields.is_number(part))
        return has_number_with_comma and re.search(r",\s", cell) is not None
    if not fields.is_number(cell):
        return False
    if shape is not Shape.PER_DATE:
        return True
    halves = cell.split(",")
    could_be_two = n_dates(row) == len(halves) or is_periodic(_own_dates(row))
    return could_be_two and could_be_strikes(halves)
