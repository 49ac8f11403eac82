"""Finding the quotes in a grid of expiries and strikes."""

import itertools
import re
import warnings
from collections.abc import Sequence

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.headings import is_calendar, is_coordinate, rows_under, words
from ilattice.frontends.files.market.named_files import NamedSheet, cell_at, filled, with_corner
from ilattice.frontends.files.market.smile_cells import Cell, Quote, QuoteCells
from ilattice.frontends.files.market.smile_lists import EXPIRY, STRIKE
from ilattice.frontends.files.market.smile_units import PLAIN_YEARS, is_relative
from ilattice.frontends.files.tables.records import Record

# A desk quotes at least one expiry this near.
_NEAR_YEARS = 2.0
_ACROSS = rf"{STRIKE}|moneyness|\bdeltas?\b"


def _is_label(cell: str) -> bool:
    return is_coordinate(cell) or is_relative(cell)


def _grid_header(records: Sequence[Record]) -> tuple[Record, int]:
    """The row of strikes or of expiries, and the column of the other."""
    found: list[tuple[int, Record, int]] = []
    for header, below in itertools.pairwise(records):
        side, *rest = filled(below)
        if not any(is_coordinate(below.cells[column]) for column in rest):
            continue
        if _is_label(cell_at(header, side)):
            if found or filled(header) != filled(below)[:-1]:
                continue
            header = with_corner(header)
        if width := sum(map(_is_label, header.cells[side + 1 :])):
            found.append((width, header, side))
    if not found:
        raise ValueError(
            "no table of vols was found; put strikes across the top and expiries down the side, "
            "or one quote a row under the headings expiry, strike and vol, or for a chain expiry, "
            "strike, type, bid and ask"
        )
    _, header, side = max(found, key=lambda each: each[0])
    # A title such as "Spot, 100" has one number. A row above with more heads another table.
    for width, other, _ in found:
        if width > 1 and other.line < header.line:
            raise ValueError(
                f"line {other.line}: this may head a table, and so may line {header.line}; keep one"
            )
    return header, side


def _sizes(cells: Sequence[Cell]) -> list[float]:
    plain = (cell.text.replace(",", ".") for cell in cells)
    return [float(text) for text in plain if re.fullmatch(r"\d+(\.\d+)?", text)]


def _expiries_run_down(corner: Cell, top: Sequence[Cell], side: Sequence[Cell]) -> bool:
    """Dates, tenors and deltas tell which is which; or else the corner does, or the sizes."""
    dated = [any(is_calendar(cell.text) for cell in cells) for cells in (side, top)]
    if dated[0] != dated[1]:
        return dated[0]
    relative = [any(is_relative(cell.text) for cell in cells) for cells in (side, top)]
    if relative[0] != relative[1]:
        return relative[1]
    # A corner names the column under it, and "expiry \ strike" names that first.
    expiry, strike = (re.search(word, words(corner.text)) for word in (EXPIRY, _ACROSS))
    if expiry and strike:
        return expiry.start() < strike.start()
    if expiry or strike:
        return bool(expiry)
    for expiries, strikes in ((side, top), (top, side)):
        is_near = min(_sizes(expiries), default=PLAIN_YEARS) <= _NEAR_YEARS
        if is_near and max(_sizes(strikes), default=0) > PLAIN_YEARS:
            return expiries is side
    raise ValueError(
        f"line {corner.line}: either this row or the first column may hold the expiries; "
        "write expiry or strike above that column"
    )


def _titled_asset(records: Sequence[Record], header: Record, names: Sequence[str]) -> str | None:
    """The one asset of the market that a grid's title or corner is, or begins with."""
    cells = [cell for record in records if record.line <= header.line for cell in record.cells]
    texts = [fields.fold(cell) for cell in cells if not is_coordinate(cell)]
    named = [x for x in names if any(f"{text} ".startswith(f"{fields.fold(x)} ") for text in texts)]
    return named[0] if len(named) == 1 else None


def _check_ends(sheet: NamedSheet, rows: Sequence[Record], header: Record) -> None:
    """A line of text that is short of cells may have lost any of them, and not only its last."""
    short = [x for x in rows if sheet.rows.separator and len(x.cells) <= filled(header)[-1]]
    if not short:
        return
    remedy = f"write a {sheet.rows.separator!r} for each gap"
    if not short[-1].ended:
        raise ValueError(
            f"line {short[-1].line}: the file ends short of this row's last cell; check that it "
            f"is whole, and {remedy}"
        )
    warnings.warn(
        f"{sheet.path}, line {short[0].line} has fewer cells than line {header.line}, and is "
        f"taken to lack its last ones; {remedy}",
        stacklevel=2,
    )


def find_grid(sheet: NamedSheet, names: Sequence[str]) -> tuple[Record, QuoteCells]:
    """The header, and a quote for every cell under it, be that a gap."""
    records = sheet.rows.records
    header, side = _grid_header(records)
    asset = _titled_asset(records, header, names)
    columns = [column for column in filled(header) if column > side]
    rows = [row for row in rows_under(records, header) if row.cells != header.cells[1:]]
    for record in rows:
        for column in set(filled(record)).difference(columns, [side]):
            raise ValueError(
                f"line {record.line}: {show(record.cells[column])} is under no strike or expiry "
                f"of line {header.line}; add one, or remove that column"
            )
    corner = Cell(header.line, cell_at(header, side))
    top = [Cell(header.line, header.cells[column]) for column in columns]
    labels = [Cell(record.line, cell_at(record, side)) for record in rows]
    _check_ends(sheet, rows, header)
    runs_down = _expiries_run_down(corner, top, labels)
    quotes = []
    for record, own in zip(rows, labels, strict=True):
        for column, heading in zip(columns, top, strict=True):
            expiry, strike = (own, heading) if runs_down else (heading, own)
            quotes.append(Quote(expiry, strike, Cell(record.line, cell_at(record, column)), asset))
    return header, QuoteCells(quotes, corner, corner, corner)
