"""The sheets of an Excel workbook, as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from ilattice.frontends.extras import require
from ilattice.frontends.files.tables.records import Record, cell_of
from ilattice.frontends.files.text import MAX_FILE_BYTES, OLD_EXCEL

if TYPE_CHECKING:
    from openpyxl import Workbook

# A sheet's XML is several times as long as its CSV.
_MAX_UNPACKED_BYTES = 8 * MAX_FILE_BYTES


def _load(data: bytes, *, values: bool, streamed: bool = True) -> "closing[Workbook]":
    import openpyxl

    file = io.BytesIO(data)
    return closing(openpyxl.load_workbook(file, read_only=streamed, data_only=values))


def _is_percentage(number_format: str | None) -> bool:
    # A % in quotes or after a backslash is only shown, and does not scale the number.
    return "%" in "".join((number_format or "").replace("\\%", "").split('"')[::2])


def _rows(values: "Workbook", formulas: "Workbook", title: str) -> Iterator[list[str]]:
    for book in (values, formulas):
        # Some programs state a wrong size, which would hide the rows beyond it.
        book[title].reset_dimensions()  # type: ignore[attr-defined]
    for row, written in zip(values[title].rows, formulas[title].rows, strict=True):
        cells = []
        for cell, source in zip(row, written, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                # A formula that was never calculated must not pass for an empty cell.
                cells.append(source.value if isinstance(source.value, str) else "=")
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


def _read(data: bytes) -> dict[str, list[list[str]]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to over {_MAX_UNPACKED_BYTES // 10**6} MB")
        has_merged = any(b"mergeCell " in archive.read(name) for name in archive.namelist())
    with _load(data, values=True) as values, _load(data, values=False) as formulas:
        shown = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        sheets = {title: list(_rows(values, formulas, title)) for title in shown}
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
