"""A book's results as a workbook. As that cannot gain a row at a time, a CSV file stands in."""

import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from ilattice.frontends.files.book.book import Row
from ilattice.frontends.files.output import back_up, replacing
from ilattice.frontends.files.results.csv_file import Results, header_line, row_line
from ilattice.frontends.files.results.rows import Layout, as_cell, holds_numbers, inputs_of
from ilattice.frontends.files.tables.records import Record, Stored
from ilattice.frontends.files.tables.workbooks import read_sheets
from ilattice.frontends.files.text import is_workbook, read_bytes

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet

RESULTS = "results"
TOTALS = "totals"
RISK = "risk"
_UNFINISHED = "unfinished"
# Excel's own limit. openpyxl would cut a longer text without a word.
_LONGEST_CELL = 32_767
_TOO_LONG = "too long for a cell; write the results as CSV"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]+")
_NARROWEST_COLUMN = 12
# Excel's limits again. openpyxl would write a larger sheet, which Excel cannot open whole.
_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384


def is_workbook_name(path: Path) -> bool:
    """Whether an output of this name is to be a workbook."""
    return path.suffix.lower() == ".xlsx"


def stand_in(path: Path) -> Path:
    """The CSV file that holds a workbook's rows until all are there."""
    return path.with_name(f"{path.name}.partial.csv")


def check_fits(path: Path, title: str, n_rows: int, n_columns: int) -> None:
    """Refuse a workbook if a sheet cannot hold so many rows under a header."""
    for count, unit, limit in (
        (n_rows + 1, "rows", _MOST_ROWS),
        (n_columns, "columns", _MOST_COLUMNS),
    ):
        if count > limit:
            raise ValueError(
                f"{path} would need {count:,} {unit} for the {title}, but a sheet holds {limit:,}; "
                "end the name in .csv, or split the book"
            )


def _cell(sheet: "WriteOnlyWorksheet", value: object) -> "Cell":
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet)
    if isinstance(value, Stored):
        if value.endswith("%"):
            cell.number_format = "0.00%"
        value = value.value
    if isinstance(value, str) and value:
        cell.value = _TOO_LONG if len(value) > _LONGEST_CELL else _NOT_IN_XML.sub(" ", value)
        # Neither a formula now, nor when the cell is next edited.
        cell.data_type = "s"
        cell.quotePrefix = value[0] in "=+-@"
    elif isinstance(value, float) and math.isfinite(value):
        # openpyxl writes 16 digits, and a float may need 17 to be read back the same.
        cell.value = repr(value)
        cell.data_type = "n"
    elif value != "":
        cell.value = value  # type: ignore[assignment]
    return cell


def _fill(sheet: "WriteOnlyWorksheet", rows: Iterable[Sequence[object]]) -> None:
    from openpyxl.utils import get_column_letter

    rest = iter(rows)
    header = next(rest)
    sheet.freeze_panes = "A2"
    for column, name in enumerate(header, 1):
        width = max(len(str(name)) + 2, _NARROWEST_COLUMN)
        letter = get_column_letter(column)
        sheet.column_dimensions[letter].width = width  # type: ignore[attr-defined]
    try:
        for row in itertools.chain([header], rest):
            sheet.append([_cell(sheet, value) for value in row])
    except BaseException:
        # A sheet left open would fail again, with a traceback, when it is collected.
        with suppress(Exception):
            sheet.close()
        raise
    sheet.close()


def write_workbook(path: Path, sheets: Mapping[str, Iterable[Sequence[object]]]) -> None:
    """Write each sheet's rows, the first of which is its header. Text stays text."""
    import openpyxl

    with replacing(path) as file:
        book = openpyxl.Workbook(write_only=True)
        for title, rows in sheets.items():
            _fill(book.create_sheet(title), rows)
        # Packed in memory, as openpyxl does not close an archive that it fails to write.
        book.save(packed := io.BytesIO())
        file.write(packed.getvalue())


def _as_text(column: str, cell: str) -> str:
    if holds_numbers(column) and isinstance(cell, Stored) and not isinstance(cell.value, date):
        return as_cell([cell.value])
    return cell


def _as_csv(records: Sequence[Record]) -> Iterator[bytes]:
    """The lines that a sheet of results would be as a CSV file."""
    width = max(len(record.cells) for record in records)
    columns, *rows = ((record.cells + [""] * width)[:width] for record in records)
    yield header_line(columns)
    for cells in rows:
        yield row_line((x, _as_text(x, cell)) for x, cell in zip(columns, cells, strict=True))


class WorkbookResults(Results):
    """Results that end as a workbook. Until then, the workbook says that it is unfinished."""

    def __init__(self, path: Path, layout: Layout, n_rows: int) -> None:
        super().__init__(stand_in(path), layout, n_rows)
        self._workbook = path

    def can_resume(self) -> bool:
        return self.path.exists() or self._workbook.exists()

    def start(self) -> None:
        super().start()
        self._mark_unfinished()

    def resume(self, rows: Iterable[tuple[Row, str]]) -> None:
        if self.path.exists():
            super().resume(rows)
            if self._workbook.exists() and not self._is_unfinished():
                self.backup = back_up(self._workbook)
        else:
            with replacing(self.path) as new:
                self._carry_over(rows, io.BytesIO(self._earlier()), self._workbook, new)
            self._stamp = self._look()
        self._mark_unfinished()

    def _earlier(self) -> bytes:
        data = read_bytes(self._workbook)
        if not is_workbook(data):
            return data  # the first release wrote CSV under any name
        sheets = read_sheets(self._workbook, data)
        if not sheets.get(RESULTS):
            raise ValueError(
                f"{self._workbook} has no sheet {RESULTS!r}, so it is not as this command wrote "
                "it and cannot be resumed; choose another output"
            )
        if set(sheets) - {RESULTS, TOTALS, _UNFINISHED}:
            self.backup = back_up(self._workbook)
        return b"".join(_as_csv(sheets[RESULTS]))

    def _is_unfinished(self) -> bool:
        data = read_bytes(self._workbook)
        return is_workbook(data) and _UNFINISHED in read_sheets(self._workbook, data)

    def _mark_unfinished(self) -> None:
        notice = f"The finished rows are in {self.path.name}. Run again with --resume."
        write_workbook(self._workbook, {_UNFINISHED: [[notice]], RESULTS: [self.layout.columns]})

    def _rows(self, book: Iterable[Row]) -> Iterator[Sequence[object]]:
        yield self.layout.columns
        for row, entry in zip(book, self.entries(), strict=True):
            # From the book again, as the CSV file has had to disarm the user's text.
            cells = self.layout.cells(row, inputs_of(entry), entry)
            yield [
                float(cell) if holds_numbers(column) and cell and cell[0] != "[" else cell
                for column, cell in cells.items()
            ]

    def convert(self, book: Iterable[Row], totals: Iterable[Sequence[object]] | None) -> None:
        """Write the workbook, once the rows are in order, and remove what stood in for it."""
        sheets = {RESULTS: self._rows(book)}
        write_workbook(self._workbook, sheets if totals is None else sheets | {TOTALS: totals})
        self.path.unlink()
