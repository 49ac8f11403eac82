"""The cells of a small table that has no fixed header, in a CSV file or a workbook."""

import csv
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from ilattice.frontends.files import fields
from ilattice.frontends.files.tables.records import Record
from ilattice.frontends.files.tables.workbooks import read_sheets
from ilattice.frontends.files.text import as_text, is_workbook, read_bytes

# A comma comes last, to lose a tie: between semicolons, it is a decimal mark.
_SEPARATORS = "\t;|,"


class Rows(NamedTuple):
    """The rows that are not blank, and what parts their cells; nothing does in a workbook."""

    separator: str
    records: list[Record]


def _split(path: Path, text: str, separator: str) -> Rows:
    # A line at a time, so that a stray quote in a title cannot take in the rows under it.
    records = []
    lines = text.split("\n")
    for line, written in enumerate(lines, 1):
        try:
            cells = next(csv.reader([written], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"{path}, line {line}: {error}; check that it is a table") from None
        cells = [fields.tidy(cell) for cell in cells]
        if any(cells):
            records.append(Record(line, cells, ended=line < len(lines)))
    return Rows(separator, records)


def _n_alike(rows: Rows) -> int:
    """How many rows have the commonest width, of those with more than one cell."""
    widths = Counter(len(record.cells) for record in rows.records if len(record.cells) > 1)
    return max(widths.values(), default=0)


def _has_numbers(records: list[Record]) -> bool:
    return any(fields.is_number(cell) for record in records for cell in record.cells)


def read_rows(path: Path, code_page: str | None = None, sheet: str | None = None) -> Rows:
    """Every row, titles too. A workbook needs ``sheet`` if several have numbers on them."""
    data = read_bytes(path)
    if not is_workbook(data):
        if sheet is not None:
            raise ValueError(f"{path} is no workbook, so it has no sheet {sheet!r}; leave that out")
        text = as_text(path, data, code_page)
        used = [separator for separator in _SEPARATORS if separator in text] or _SEPARATORS[:1]
        return max((_split(path, text, separator) for separator in used), key=_n_alike)
    sheets = {title: records for title, records in read_sheets(path, data).items() if records}
    if not sheets:
        raise ValueError(f"{path} is empty; check that it is the right file")
    if sheet is not None:
        titles = [title for title in sheets if fields.fold(title) == fields.fold(sheet)]
    else:
        titles = [title for title in sheets if _has_numbers(sheets[title])] or list(sheets)
    if len(titles) != 1:
        raise ValueError(
            f"{path} has the sheets {', '.join(map(repr, sheets))}; name one of them, "
            f'as in {{ file = "{path.name}", sheet = "{next(iter(sheets))}" }}'
        )
    return Rows("", sheets[titles[0]])
