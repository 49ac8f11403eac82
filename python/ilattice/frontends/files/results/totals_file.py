"""A book's totals, or its risk in long form, in a file of their own."""

from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

from ilattice.frontends.files.output import replacing
from ilattice.frontends.files.results.csv_file import header_line, row_line
from ilattice.frontends.files.results.workbook import is_workbook_name, write_workbook
from ilattice.frontends.files.tables.rows import read_rows


def check_is_own(flag: str, path: Path, columns: Sequence[str]) -> None:
    """Refuse to let ``--resume`` write over a file that does not begin with these columns."""
    with path.open("rb") as file:
        if file.read(len(header := header_line(columns)[:-1])) == header:
            return  # a long file need not be read whole
    try:
        first = read_rows(path).records[0].cells
    except (IndexError, ValueError):
        first = []
    if first[: len(columns)] != list(columns):
        raise ValueError(
            f"{flag} {path} exists, and is not as this command wrote it; choose another name"
        )


def write_table(
    path: Path, title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write the rows as a workbook's sheet of that title, or as CSV, by the file's name."""
    if is_workbook_name(path):
        write_workbook(path, {title: chain([columns], rows)})
        return
    with replacing(path) as file:
        file.write(header_line(columns))
        for row in rows:
            cells = ("" if value is None else str(value) for value in row)
            file.write(row_line(zip(columns, cells, strict=True)))
