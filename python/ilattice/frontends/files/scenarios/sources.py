"""Where scenarios are read from: a CSV file, a workbook or a DataFrame, or TOML."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.book.headings import (
    BASIS_POINTS,
    PERCENT,
    PLAIN_UNIT,
    SHARES,
    Heading,
    heading_of,
)
from ilattice.frontends.files.book.sheets import Sheet, sheets_with_headers
from ilattice.frontends.files.book.trade_rows import TOTAL
from ilattice.frontends.files.documents.documents import read_document
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.files.scenarios.scenarios import (
    PLAIN_CHANGES,
    Move,
    Scenario,
    moves_in_tables,
    scenarios_of,
)
from ilattice.frontends.files.tables.csv_tables import Table
from ilattice.frontends.files.tables.records import Record, check_calculated
from ilattice.frontends.files.tables.workbooks import read_sheets
from ilattice.frontends.files.text import as_text, is_workbook, read_bytes

_NAME, _ASSETS, _REMARK = "scenario", "assets", "remark"
_COLUMNS = {
    _NAME: "(scenario|name|id|scenarioname|scenarioid)",
    _ASSETS: "(asset|underlying|ticker)s?",
    _REMARK: "(note|comment|remark|description).*",
    "spot": "spot",
    "vol": "(vol|volatility)",
    "rate": "(interest)?rate",
    "correlation": "(corr|correlation)",
}
_OF_A_CHANGE = "s?(shock|shift|change|move|bump)?"
_REMEDY = f"add a row that names the columns: {_NAME}, and any of {', '.join(PLAIN_CHANGES)}"
# Under "(%)", a number up to this size may be a share that a spreadsheet showed as a percentage.
_LARGEST_SHARES = {**PLAIN_CHANGES, "rate": 0.05}
# And so may one up to this size under "(bp)".
_LARGEST_IN_BP = 0.05
_POINTS = r"(?<!basis )\b(pts|points)\b"
_IN_PRICE = re.compile(f"{_POINTS}|{PLAIN_UNIT.pattern}", re.I)


def _heading(written: str) -> Heading:
    """With our name for the column, which is empty if there is none."""
    text = re.sub(_POINTS, PERCENT, written.replace("_", " "), flags=re.I)
    name, unit = heading_of(text)
    ours = (x for x, words in _COLUMNS.items() if re.fullmatch(words + _OF_A_CHANGE, name))
    return Heading(next(ours, "") if unit in ("", *SHARES) else "", unit)


def _n_signs(cells: list[str]) -> int:
    names = {_heading(cell).name for cell in cells} - {"", _REMARK}
    return len(names) * (not names.isdisjoint(PLAIN_CHANGES))


def _columns(table: Table | Sheet) -> list[Heading]:
    columns = list(map(_heading, table.header))
    names = [column.name for column in columns]
    for written, name in zip(table.header, names, strict=True):
        if written and not name:
            remedy = fields.suggestion(written, _COLUMNS)
            raise ValueError(f"the column {show(written)} is not known; {remedy}")
        if name == "spot" and _IN_PRICE.search(written.replace("_", " ")):
            raise ValueError(
                f"the column {show(written)} seems to hold amounts, but a spot's change is "
                'relative; call it spot, and write shares such as "-10%"'
            )
        if name not in ("", _REMARK) and names.count(name) > 1:
            raise ValueError(f"two columns hold {name}; keep one")
    fields.require("", dict.fromkeys(names), [_NAME])
    return columns


def _with_unit(column: Heading, cell: str) -> str:
    check_calculated(column.name, cell)
    if not column.unit or "%" in cell or not fields.is_number(cell):
        return cell
    number = fields.amount(column.name, cell)
    if column.unit == PERCENT and 0 < abs(number) <= _LARGEST_SHARES[column.name]:
        raise ValueError(
            f"{column.name} is {cell}, which may be a share or a percentage; "
            f'write "{100 * number:g}%" or "{number:g}%"'
        )
    if column.unit == BASIS_POINTS and 0 < abs(number) <= _LARGEST_IN_BP:
        raise ValueError(
            f"{column.name} is {cell}, which may be a share or basis points; "
            f'write "{100 * number:g}%" or "{number:g}bp"'
        )
    return cell + column.unit


def _changes(columns: list[Heading], record: Record) -> dict[str, object]:
    cells = record.cells
    if not record.ended and len(cells) < len(columns):
        raise ValueError("the row is short and the file ends in it; give it all its cells")
    for cell in (x for i, x in enumerate(cells) if x and not (columns[i:] and columns[i].name)):
        raise ValueError(
            f"{show(cell)} is under no heading; remove it, or put quotes around a cell with a comma"
        )
    return {
        column.name: _with_unit(column, cell)
        for column, cell in zip(columns, cells, strict=False)
        if column.name in PLAIN_CHANGES and fields.fold(cell) not in fields.BLANK_WORDS
    }


def moves_in_rows(table: Table | Sheet) -> Iterator[Move]:
    """Rows with one name are one scenario."""
    try:
        columns = _columns(table)
    except ValueError as error:
        raise ValueError(f"{table.name}: {error}") from None
    for record in table:
        if list(map(_heading, record.cells[: len(columns)])) == columns:
            continue
        place = f"{table.name}, {table.unit} {record.line}"
        row = {column.name: cell for column, cell in zip(columns, record.cells, strict=False)}
        if TOTAL.fullmatch(fields.fold(next(filter(None, record.cells)))):
            warnings.warn(f"{place} is a total, and is left out", stacklevel=2)
            continue
        try:
            changes = _changes(columns, record)
        except ValueError as error:
            changes = {"": error}
        if not changes:
            message = f"{place} changes nothing, and is left out; for today's market, write a 0"
            warnings.warn(message, stacklevel=2)
        elif not row.get(_NAME):
            raise ValueError(f"{place}: {_NAME} is empty; give every row its scenario's name")
        for key, value in changes.items():
            yield Move(str(row[_NAME]), place, key, row.get(_ASSETS, ""), value)


def _table(path: Path, code_page: str | None) -> Table | Sheet:
    data = read_bytes(path)
    if not is_workbook(data):
        return Table(path, as_text(path, data, code_page), _n_signs, _REMEDY)
    found = sheets_with_headers(path, read_sheets(path, data), _n_signs)
    # A sheet of trades may have an id and a vol too.
    titles = [title for title in found if _NAME in fields.fold(title)] or list(found)
    if not titles:
        raise ValueError(f"{path} has no header of scenarios; {_REMEDY}")
    if len(titles) > 1:
        raise ValueError(
            f"{path} may have scenarios on the sheets {', '.join(map(repr, titles))}; "
            "call one, and only one, 'scenarios'"
        )
    return found[titles[0]]


def read_scenarios(path: Path, market: NamedMarket, code_page: str | None = None) -> list[Scenario]:
    """A file whose name ends in .toml or .json has a table for each scenario; any other, rows."""
    if path.suffix.lower() in (".toml", ".json"):
        moves = moves_in_tables(str(path), read_document(path, code_page)[0])
    else:
        moves = moves_in_rows(_table(path, code_page))
    return scenarios_of(str(path), list(moves), market)
