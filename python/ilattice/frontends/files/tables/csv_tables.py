"""CSV files as spreadsheets save them: finding the separator, the header and the rows."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ilattice.frontends.files import fields
from ilattice.frontends.files.tables.records import Record
from ilattice.frontends.files.text import MAX_FILE_BYTES

_SEPARATORS = ",;\t|"
LINES_ABOVE_HEADER = 50
FEWEST_SIGNS = 2
# Room for two known names. It keeps the search short in a file that is not a table.
_HEAD_CHARACTERS_PER_LINE = 10_000


def _is_well_quoted(lines: list[str], separator: str) -> bool:
    """Whether every quote that opens a cell is closed at that cell's end, spaces apart."""
    trimmed = (re.sub(rf'"[ \u00a0]+(?=[{separator}\n]|$)', '"', line) for line in lines)
    try:
        list(csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _first_record(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The cells of the record that the lines begin with, and how many lines it takes."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    cells = next(reader)
    if reader.line_num > 1 and not _is_well_quoted(lines[: reader.line_num], separator):
        # A stray quote in a title must not take the header with it.
        return _first_record(lines[:1], separator)
    return cells, reader.line_num


class Table:
    """The rows under the header: the first record with the most signs of being one.

    Parameters
    ----------
    path : Path
    text : str
        What the file holds.
    n_signs : callable
        How many of the usual columns some cells name.
    remedy : str
        What to do if there is no header.

    Attributes
    ----------
    separator : str
    header : list of str
        The columns' names as written.
    header_line : int
        Where the header begins, counted from 1.
    above : list of Record
        What is taken for titles.
    """

    unit = "line"

    def __init__(
        self, path: Path, text: str, n_signs: Callable[[list[str]], int], remedy: str
    ) -> None:
        self.name = str(path)
        self._text = text
        # By default, csv refuses a cell of more than 128 KiB.
        csv.field_size_limit(max(csv.field_size_limit(), MAX_FILE_BYTES))
        top = list(self._top())
        cells, self.separator, start, n_lines = max(top, key=lambda x: n_signs(x[0]))
        if n_signs(cells) < FEWEST_SIGNS:
            raise ValueError(
                f"{path} has no header in its first {LINES_ABOVE_HEADER} lines; {remedy}; put "
                "commas, semicolons or tabs between the cells"
            )
        uncut = itertools.islice(self._lines(), start, start + n_lines)
        self.header = [fields.tidy(cell) for cell in _first_record(list(uncut), self.separator)[0]]
        self.header_line = start + 1
        self._header_end = start + n_lines
        self.above = [
            Record(line + 1, title)
            for title, separator, line, _ in top
            if separator == self.separator and line < start
        ]

    def _top(self) -> Iterator[tuple[list[str], str, int, int]]:
        """Each record that could be the header: its cells, separator, start and count of lines."""
        # A header that begins on the last line allowed may itself run over many lines.
        top = itertools.islice(self._lines(), 2 * LINES_ABOVE_HEADER)
        head = [line[:_HEAD_CHARACTERS_PER_LINE] for line in top]
        record_ends = dict.fromkeys(_SEPARATORS, 0)
        for start, separator in itertools.product(
            range(min(len(head), LINES_ABOVE_HEADER)), _SEPARATORS
        ):
            if start >= record_ends[separator]:
                cells, n_lines = _first_record(head[start:], separator)
                record_ends[separator] = start + n_lines
                yield cells, separator, start, n_lines

    def _lines(self) -> Iterator[str]:
        # One at a time: a list of lines, or a StringIO, takes several times the file's size.
        return (found[0] for found in re.finditer(r".*\n|.+", self._text))

    def __iter__(self) -> Iterator[Record]:
        """Every row that is not blank."""
        # A last line to be swallowed shows a quote that was never closed.
        end = "\0"
        body = itertools.chain(itertools.islice(self._lines(), self._header_end, None), [end])
        lines, copies = itertools.tee(body)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = self._header_end + 1
        for cells in reader:
            if cells == [end]:
                return
            next_line = self._header_end + reader.line_num + 1
            written = list(itertools.islice(copies, next_line - line))
            if written[-1] == end or self._has_stray_quote(cells, written):
                raise ValueError(
                    f"{self.name}, line {line}: a quote is not closed; "
                    'close or remove the " in this row'
                )
            cells = [fields.tidy(cell) for cell in cells]
            if any(cells):
                yield Record(line, cells, ended=written[-1].endswith("\n"))
            line = next_line

    def _has_stray_quote(self, cells: list[str], written: list[str]) -> bool:
        """Whether a badly quoted record has taken in the rows under it."""
        if len(written) == 1 or _is_well_quoted(written, self.separator):
            return False
        return len(cells) > len(self.header) or any(map(self.could_hold_rows, cells))

    def could_hold_rows(self, cell: str) -> bool:
        """Whether a cell has a line break, and separators enough for a row."""
        return "\n" in cell and cell.count(self.separator) >= len(self.header) - 1
