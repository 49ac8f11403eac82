"""Finding the quotes of a smile in a table: a grid of expiries and strikes, or one quote a row."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.named_files import cell_at, check_width, filled, with_corner
from ilattice.frontends.files.tables.records import Record, Uncalculated
from ilattice.frontends.files.times.date_spellings import is_date
from ilattice.frontends.files.times.tenors import as_tenor

# An expiry that is a larger plain number is more likely days, or a strike.
PLAIN_YEARS = 30.0
# A desk quotes at least one expiry this near.
_NEAR_YEARS = 2.0

_EXPIRY = re.compile(r"\b(expir\w*|maturit\w*|tenors?|terms?|times?|dates?|years?)\b|^t$")
_STRIKE = re.compile(r"\bstrikes?\b|^k$")
_VOL = re.compile(r"\b(implied ?)?vol(s|atility|atilities)?\b|^iv$")
_ASSET = re.compile(r"^(assets?|underlyings?|underl[iy]er|stock|ticker|symbol)( name)?$")
_RELATIVE_STRIKES = (
    r"moneyness|\bk ?/ ?[sf]\b|relative strike|strikes? ?(in |as )?\(?(%|pct|percent)"
    r"|(?<!\d)(%|pct|percent|percentage) ?(of )?(the )?(spot|forward|fwd)"
)


class _OtherUnits(NamedTuple):
    """The words which show that a table's numbers are not prices, years and implied vols."""

    strikes: re.Pattern[str]
    times: re.Pattern[str]
    vols: re.Pattern[str]


_IN_HEADINGS = _OtherUnits(
    re.compile(f"{_RELATIVE_STRIKES}|delta"),
    re.compile(r"\b(day|week|month)s?\b|\bdte\b|\([dwm]\)"),
    re.compile(r"\blocal ?vol"),
)
# A title must say more than a heading, as it may be "Delta Air Lines, 30 day average".
_IN_REMARKS = _OtherUnits(
    re.compile(rf"{_RELATIVE_STRIKES}|(^|\b(by|call|put) )deltas?$"),
    re.compile(r"(^|\(|\bin )(days|weeks|months)\b"),
    re.compile(r"^local ?vol"),
)


class Cell(NamedTuple):
    """A cell's text, and where it is."""

    line: int
    text: str


class Quote(NamedTuple):
    """The cells of one quote, and its asset if the table names it."""

    expiry: Cell
    strike: Cell
    vol: Cell
    asset: str | None = None


def _words(heading: str) -> str:
    return fields.fold(heading).replace("_", " ")


def _is_calendar(cell: str) -> bool:
    return is_date(cell) or as_tenor(cell) is not None


def _is_coordinate(cell: str) -> bool:
    return fields.is_number(cell) or _is_calendar(cell)


def _check_units(texts: Sequence[Cell], signs: _OtherUnits, in_years: bool) -> None:
    """Refuse strikes that are not prices, plain numbers of days or months, and local vols."""
    for line, text in texts:
        if signs.strikes.search(_words(text)):
            remedy = "give strikes in the units of the spot"
        elif in_years and signs.times.search(_words(text)):
            remedy = "give expiries as years, as dates, or as tenors such as 30D and 6M"
        elif signs.vols.search(_words(text)):
            remedy = "give implied vols, or put local ones under local_vol"
        else:
            continue
        raise ValueError(f"line {line}: {show(text)} names a unit that is not taken; {remedy}")


def _in_years(quotes: Sequence[Quote]) -> bool:
    return not all(_is_calendar(quote.expiry.text) for quote in quotes)


def _data(records: Sequence[Record], header: Record) -> list[Record]:
    """The rows under a header, without remarks and without that header's repeats."""
    rows = [
        record
        for record in records
        if record.line > header.line
        and record.cells != header.cells
        and any(_is_coordinate(x) or isinstance(x, Uncalculated) for x in record.cells)
    ]
    for record in rows:
        check_width(record, header)
    return rows


def _matching(header: Record, word: re.Pattern[str]) -> list[int]:
    return [i for i, heading in enumerate(header.cells) if word.search(_words(heading))]


def _list_columns(header: Record) -> list[int] | None:
    """The columns of the expiry, the strike and the vol, if this row names all three."""
    matches = [_matching(header, word) for word in (_EXPIRY, _STRIKE, _VOL)]
    if not all(matches) or len({columns[0] for columns in matches}) < len(matches):
        return None
    # A column of dates beside the expiries is when they were quoted.
    dated = [i for i in matches[0] if _words(header.cells[i]) in ("date", "time")]
    matches[0] = [i for i in matches[0] if i not in dated] or dated
    for columns in matches:
        if len(columns) > 1:
            rivals = " and ".join(show(header.cells[column]) for column in columns)
            raise ValueError(f"line {header.line}: either of {rivals} may be meant; keep one")
    return [column for [column] in matches]


def _listed(
    records: Sequence[Record], header: Record, columns: list[int], names: Sequence[str]
) -> list[Quote]:
    rows = _data(records, header)
    # A column of assets under another heading must not pass for a remark.
    known = set(map(fields.fold, names))
    of_assets = _matching(header, _ASSET) or [
        column
        for column in filled(header)
        if column not in columns and any(fields.fold(cell_at(x, column)) in known for x in rows)
    ]
    quotes = []
    for record in rows:
        expiry, strike, vol = (Cell(record.line, cell_at(record, column)) for column in columns)
        asset = cell_at(record, of_assets[0]) if of_assets else None
        quotes.append(Quote(expiry, strike, vol, asset))
    headings = [Cell(header.line, header.cells[column]) for column in columns]
    _check_units(headings, _IN_HEADINGS, _in_years(quotes))
    return quotes


def _grid_header(records: Sequence[Record]) -> tuple[Record, int]:
    """The row of strikes or of expiries, and the column of the other."""
    found: list[tuple[int, Record, int]] = []
    for header, below in itertools.pairwise(records):
        side, *rest = filled(below)
        if not any(_is_coordinate(below.cells[column]) for column in rest):
            continue
        if _is_coordinate(cell_at(header, side)):
            if found or filled(header) != filled(below)[:-1]:
                continue
            header = with_corner(header)
        if width := sum(map(_is_coordinate, header.cells[side + 1 :])):
            found.append((width, header, side))
    if not found:
        raise ValueError(
            "no table of vols was found; put strikes across the top and expiries down the side, "
            "or one quote a row under the headings expiry, strike and vol"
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
    """Dates and tenors tell which is which; failing that the corner does, and then the sizes."""
    dated = [any(_is_calendar(cell.text) for cell in cells) for cells in (side, top)]
    if dated[0] != dated[1]:
        return dated[0]
    # A corner names the column under it, and "expiry \ strike" names that first.
    expiry, strike = (word.search(_words(corner.text)) for word in (_EXPIRY, _STRIKE))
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
    texts = [fields.fold(cell) for cell in cells if not _is_coordinate(cell)]
    named = [x for x in names if any(f"{text} ".startswith(f"{fields.fold(x)} ") for text in texts)]
    return named[0] if len(named) == 1 else None


def _gridded(
    records: Sequence[Record], header: Record, side: int, asset: str | None
) -> list[Quote]:
    columns = [column for column in filled(header) if column > side]
    rows = [row for row in _data(records, header) if row.cells != header.cells[1:]]
    for record in rows:
        for column in set(filled(record)).difference(columns, [side]):
            raise ValueError(
                f"line {record.line}: {show(record.cells[column])} is under no strike or expiry "
                f"of line {header.line}; add one, or remove that column"
            )
    corner = Cell(header.line, cell_at(header, side))
    top = [Cell(header.line, header.cells[column]) for column in columns]
    labels = [Cell(record.line, cell_at(record, side)) for record in rows]
    _check_units([corner], _IN_HEADINGS, not any(_is_calendar(x.text) for x in (*top, *labels)))
    runs_down = _expiries_run_down(corner, top, labels)
    quotes = []
    for record, own in zip(rows, labels, strict=True):
        for column, heading in zip(columns, top, strict=True):
            expiry, strike = (own, heading) if runs_down else (heading, own)
            quotes.append(Quote(expiry, strike, Cell(record.line, cell_at(record, column)), asset))
    return quotes


def find_quotes(records: Sequence[Record], names: Sequence[str]) -> list[Quote]:
    """Every quote of a table, which may have titles above it and remarks under it."""
    for header in records:
        if not any(map(_is_coordinate, header.cells)) and (columns := _list_columns(header)):
            quotes = _listed(records, header, columns, names)
            break
    else:
        header, side = _grid_header(records)
        quotes = _gridded(records, header, side, _titled_asset(records, header, names))
    quoted = {quote.vol.line for quote in quotes}
    others = (x for x in records if x.line not in quoted and x.cells != header.cells)
    remarks = [Cell(x.line, cell) for x in others if x.line != header.line for cell in x.cells]
    _check_units(remarks, _IN_REMARKS, _in_years(quotes))
    return quotes
