"""A book's table in a workbook or a DataFrame, and the choice between that and a CSV file's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.book.headers import HEADER_SIGNS, Reading
from ilattice.frontends.files.tables.csv_tables import FEWEST_SIGNS, LINES_ABOVE_HEADER, Table
from ilattice.frontends.files.tables.records import Record
from ilattice.frontends.files.tables.workbooks import read_sheets
from ilattice.frontends.files.text import as_text, is_workbook, read_bytes


class Sheet:
    """Like a `Table`, for cells that no separator can split and no quote can join."""

    separator = ""
    unit = "row"

    def __init__(self, name: str, records: Sequence[Record], header_place: int = 0) -> None:
        self.name = name
        self.above = records[:header_place]
        self.header = records[header_place].cells
        self.header_line = records[header_place].line
        self._records = records[header_place + 1 :]

    def __iter__(self) -> Iterator[Record]:
        width = len(self.header)
        for line, cells, _ in self._records:
            is_wider = any(cells[width:])
            yield Record(line, cells if is_wider else (cells + [""] * width)[:width])

    def could_hold_rows(self, cell: str) -> bool:
        """Never, as a sheet's rows do not depend on quotes."""
        return False


def _under_header(
    name: str, records: list[Record], n_signs: Callable[[list[str]], int]
) -> Sheet | None:
    """None if no row has signs enough of being one."""
    signs = [n_signs(record.cells) for record in records[:LINES_ABOVE_HEADER]]
    if max(signs, default=0) < FEWEST_SIGNS:
        return None
    return Sheet(name, records, signs.index(max(signs)))


def sheets_with_headers(
    path: Path, sheets: Mapping[str, list[Record]], n_signs: Callable[[list[str]], int]
) -> dict[str, Sheet]:
    """Those of a workbook, by their titles."""
    found = {x: _under_header(f"{path}, sheet {x!r}", rows, n_signs) for x, rows in sheets.items()}
    return {title: sheet for title, sheet in found.items() if sheet}


def _books_in(path: Path, data: bytes, reading: Reading) -> dict[str, Sheet]:
    sheets = read_sheets(path, data)
    if reading.sheet is not None:
        titles = [title for title in sheets if fields.fold(title) == fields.fold(reading.sheet)]
        if not titles:
            raise ValueError(
                f"--sheet is {show(reading.sheet)}, but {path} shows no such sheet; "
                f"{fields.suggestion(reading.sheet, sheets)}"
            )
        sheets = {titles[0]: sheets[titles[0]]}
    return sheets_with_headers(path, sheets, reading.n_signs)


def open_table(path: Path, code_page: str | None, reading: Reading) -> Table | Sheet:
    """The table of trades in a file, which is told by its content and not by its name."""
    data = read_bytes(path)
    remedy = (
        f"add a row that names the columns, such as {', '.join(HEADER_SIGNS)}, or name yours "
        f"with {reading.renaming('THEIRS', 'ours')}"
    )
    if not is_workbook(data):
        if reading.sheet is not None:
            raise ValueError(f"--sheet is given, but {path} is not a workbook; leave it out")
        return Table(path, as_text(path, data, code_page), reading.n_signs, remedy)
    books = _books_in(path, data, reading)
    if not books:
        raise ValueError(f"{path} has no header in its first {LINES_ABOVE_HEADER} rows; {remedy}")
    if len(books) > 1:
        raise ValueError(
            f"{path} has trades on the sheets {', '.join(map(repr, books))}; "
            "choose one with --sheet"
        )
    return books.popitem()[1]
