"""A book's totals in a file of their own."""

from collections.abc import Sequence
from pathlib import Path

from ilattice.frontends.files.output import replacing
from ilattice.frontends.files.results.csv_file import header_line, row_line
from ilattice.frontends.files.results.workbook import TOTALS, is_workbook_name, write_workbook
from ilattice.frontends.files.tables.rows import read_rows


def check_is_totals(path: Path, columns: Sequence[str]) -> None:
    """Refuse to let ``--resume`` write over a file that does not hold earlier totals."""
    try:
        first = read_rows(path).records[0].cells
    except (IndexError, ValueError):
        first = []
    if first != list(columns):
        raise ValueError(
            f"--totals {path} exists, and is not as this command wrote it; choose another name"
        )


def write_totals(path: Path, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write the rows as a workbook or as CSV, by the file's name."""
    if is_workbook_name(path):
        write_workbook(path, {TOTALS: [columns, *rows]})
        return
    with replacing(path) as file:
        file.write(header_line(columns))
        for row in rows:
            cells = ("" if value is None else str(value) for value in row)
            file.write(row_line(zip(columns, cells, strict=True)))
