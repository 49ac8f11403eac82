"""CSV files as spreadsheets save them: finding the separator, the header and the rows."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from ilattice.frontends.files import fields
from ilattice.frontends.files.text import read_text

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 50


class Table:
    """The rows under the first line that names at least two of the known columns.

    Attributes
    ----------
    separator : str
    header : list of str
        The columns' names as written.
    header_line : int
        Counted from 1.
    """

    def __init__(self, path: Path, known: Collection[str], code_page: str | None) -> None:
        self.path = path
        self._text = read_text(path, code_page)
        for number, line in enumerate(itertools.islice(self._lines(), _LINES_ABOVE_HEADER), 1):
            for separator in _SEPARATORS:
                cells = next(
                    csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True)
                )
                if sum(fields.key_name(cell) in known for cell in cells) >= 2:
                    self.separator, self.header_line = separator, number
                    self.header = [fields.tidy(cell) for cell in cells]
                    return
        raise ValueError(
            f"{path} has no header in its first {_LINES_ABOVE_HEADER} lines; add a line that "
            f"names the columns, from {', '.join(known)}, with commas, semicolons or tabs between"
        )

    def _lines(self) -> Iterator[str]:
        # One at a time: a list of lines, or a StringIO, takes several times the file's size.
        return (found[0] for found in re.finditer(r".*\n|.+", self._text))

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and the trimmed cells of every row that is not blank."""
        # A last line to be swallowed shows a quote that was never closed.
        end = "\0"
        lines = itertools.chain(itertools.islice(self._lines(), self.header_line, None), [end])
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = self.header_line + 1
        try:
            for cells in reader:
                if cells == [end]:
                    return
                if any(self._swallowed_rows(cell) or end in cell for cell in cells):
                    raise csv.Error("a quote is not closed")
                cells = [fields.tidy(cell) for cell in cells]
                if any(cells):
                    yield line, cells
                line = self.header_line + reader.line_num + 1
        except csv.Error as error:
            raise ValueError(
                f'{self.path}, line {line}: {error}; close or remove the " in this row'
            ) from None

    def _swallowed_rows(self, cell: str) -> bool:
        """Whether a cell runs from one stray quote over the following rows to the next."""
        return "\n" in cell and cell.count(self.separator) >= len(self.header) - 1
