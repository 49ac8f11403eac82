"""The sheets of an Excel workbook, as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import time
from pathlib import Path
from typing import TYPE_CHECKING

from ilattice.frontends.extras import require
from ilattice.frontends.files.tables.records import Record, Uncalculated, cell_of
from ilattice.frontends.files.text import MAX_FILE_BYTES, OLD_EXCEL

if TYPE_CHECKING:
    from openpyxl import Workbook

# A sheet's XML is several times as long as its CSV.
_MAX_UNPACKED_BYTES = 8 * MAX_FILE_BYTES
# Programs that cannot calculate store 0 for each formula, and leave one of these marks.
# openpyxl reports the first even where it is absent.
_LEFT_TO_CALCULATE = re.compile(rb'calcPr [^>]*(fullCalcOnLoad="(1|true)|calcOnSave="(0|false))')
# In a number's format, what is quoted, escaped, padded for or repeated is only shown: a % there
# does not scale the number.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')
# A Strict Open XML workbook has the same cells under other namespaces.
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    _STRICT + b"spreadsheetml/main": _USUAL + b"spreadsheetml/2006/main",
    _STRICT + b"officeDocument/relationships": _USUAL + b"officeDocument/2006/relationships",
}


def _load(data: bytes, *, values: bool, streamed: bool = True) -> "closing[Workbook]":
    import openpyxl

    file = io.BytesIO(data)
    return closing(openpyxl.load_workbook(file, read_only=streamed, data_only=values))


def _is_percentage(number_format: str | None) -> bool:
    return "%" in _LITERAL.sub("", number_format or "")


def _formulas(book: "Workbook", title: str) -> dict[tuple[int, int], str]:
    """The formula behind each cell that has one, by its row and column."""
    from openpyxl.worksheet.cell_range import CellRange
    from openpyxl.worksheet.formula import ArrayFormula

    formulas: dict[tuple[int, int], str] = {}
    for line, row in enumerate(book[title].rows, 1):
        for column, cell in enumerate(row, 1):
            if isinstance(cell.value, ArrayFormula):
                # Only the first of an array's cells holds its formula.
                formulas |= dict.fromkeys(CellRange(cell.value.ref).cells, cell.value.text or "=")
            elif cell.data_type == "f":
                formulas[line, column] = cell.value if isinstance(cell.value, str) else "="
    return formulas


def _rows(
    values: "Workbook", written: "Workbook", title: str, is_calculated: bool
) -> Iterator[list[str]]:
    for book in (values, written):
        # Some programs state a wrong size, which would hide the rows beyond it.
        book[title].reset_dimensions()  # type: ignore[attr-defined]
    formulas = _formulas(written, title)
    # In a cell that is formatted as a date, 0 is midnight.
    placeholders = [None] if is_calculated else [None, 0, time()]
    for line, row in enumerate(values[title].rows, 1):
        cells: list[str] = []
        for column, cell in enumerate(row, 1):
            formula = formulas.get((line, column))
            if formula and cell.data_type in ("n", "d") and cell.value in placeholders:
                cells.append(Uncalculated(formula))
            else:
                cells.append(cell_of(cell.value, _is_percentage(cell.number_format)))
        yield cells


def _fill_merged(data: bytes, sheets: dict[str, list[list[str]]]) -> None:
    """Give a cell that is merged down several rows to each of them."""
    with _load(data, values=True, streamed=False) as book:
        for title, rows in sheets.items():
            for merged in book[title].merged_cells.ranges:
                column = merged.min_col - 1
                spanned = rows[merged.min_row - 1 : merged.max_row]
                for row in spanned:
                    row.extend([""] * (column + 1 - len(row)))
                # A row with nothing of its own is only the lower half of a tall one.
                for row in filter(any, spanned[1:]):
                    row[column] = spanned[0][column]


def _from_strict(archive: zipfile.ZipFile) -> bytes:
    """The workbook in the namespaces that openpyxl knows."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as usual:
        for name in archive.namelist():
            member = archive.read(name)
            for strict, known in _NAMESPACES.items():
                member = member.replace(strict, known)
            usual.writestr(name, member)
    return packed.getvalue()


def _read(data: bytes) -> dict[str, list[list[str]]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to over {_MAX_UNPACKED_BYTES // 10**6} MB")
        has_merged = any(b"mergeCell " in archive.read(name) for name in archive.namelist())
        index = b"".join(archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml"))
        if _STRICT in index:
            data = _from_strict(archive)
    is_calculated = not _LEFT_TO_CALCULATE.search(index)
    with _load(data, values=True) as values, _load(data, values=False) as written:
        shown = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        sheets = {title: list(_rows(values, written, title, is_calculated)) for title in shown}
    # Only a workbook that is loaded whole tells of its merged cells.
    if has_merged:
        _fill_merged(data, sheets)
    return sheets


def read_sheets(path: Path, data: bytes) -> dict[str, list[Record]]:
    """The rows that are not blank, of each sheet that is not hidden, by its title."""
    if data.startswith(OLD_EXCEL):
        raise ValueError(
            f"{path} is an old .xls workbook, or has a password; save it as .xlsx without one, "
            "or as CSV"
        )
    require("openpyxl", "excel", f"the workbook {path}")
    try:
        # openpyxl warns of styles and extensions that it would drop if it saved the file.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            sheets = _read(data)
    except Exception as error:  # a damaged file raises whatever its parser happens to meet
        raise ValueError(
            f"{path} cannot be read as a workbook ({error}); save it again as .xlsx, or as CSV"
        ) from None
    return {
        title: [Record(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
        for title, rows in sheets.items()
    }
