"""The CSV files and workbooks that a market names, and the numbers in their cells."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.tables.records import Record, Stored, check_calculated
from ilattice.frontends.files.tables.rows import Rows, read_rows

FILE_KEYS = ("file", "sheet", "percent")

_EVIDENT = re.compile(r"\d{1,15}(\.\d\d?)?", re.ASCII)


def cell_at(record: Record, column: int) -> str:
    """A row's cell, which is empty past the row's end."""
    return record.cells[column] if column < len(record.cells) else ""


def filled(record: Record) -> list[int]:
    """The columns in which a row has anything."""
    return [column for column, cell in enumerate(record.cells) if cell]


def check_width(record: Record, header: Record) -> None:
    """Refuse a row that has slipped, as it does when a decimal comma parts a cell."""
    last = filled(record)[-1]
    if last > filled(header)[-1]:
        raise ValueError(
            f"line {record.line}: {show(record.cells[last])} is under no heading of line "
            f"{header.line}; add one, or quote the cell that was split"
        )


def with_corner(header: Record) -> Record:
    """A header that left out the cell above the rows' labels, as R does, with that cell."""
    return header._replace(cells=["", *header.cells])


@dataclass(frozen=True)
class NamedSheet:
    """The rows of a named file.

    With ``in_percent``, its vols or correlations lack their %. It is None if the market is silent.
    """

    path: Path
    rows: Rows
    in_percent: bool | None

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the file's numbers show."""
        cells = (cell for record in self.rows.records for cell in record.cells)
        typed = {cell for cell in cells if not isinstance(cell, Stored)}
        return {mark for cell in typed if (mark := fields.evident_mark(cell))}

    def amount(self, name: str, cell: str) -> float:
        """A strike, a price or a time. The others' decimal mark settles one such as 1,250."""
        if _EVIDENT.fullmatch(cell):  # as nearly all of a long chain's are
            return float(cell)
        check_calculated(name, cell)
        if not fields.is_number(cell) or fields.evident_mark(cell):
            return fields.amount(name, cell)
        if len(self._marks) == 1:
            [mark] = self._marks
            cell = cell.replace("," if mark == "." else ".", "")
        else:
            mark = "." if not self._marks and self.rows.separator == "," else ""
        return fields.amount(name, fields.with_point(name, cell, mark or None))

    def share(self, name: str, cell: str, plain_limit: float) -> float:
        """A vol or a correlation, which never runs to thousands, so that a comma is decimal."""
        check_calculated(name, cell)
        if not fields.is_number(cell):
            raise ValueError(f"{name} is {show(cell)}; write one number")
        text = cell if "." in cell else cell.replace(",", ".")
        if "%" in text:
            return fields.fraction(name, text)
        share = fields.fraction(name, f"{text}%" if self.in_percent else text)
        if abs(share) > plain_limit and not self.in_percent:
            raise ValueError(
                f"{name} is {cell}, which would be {100 * share:g}%; if the file is in percent, "
                f'name it as {{ file = "{self.path.name}", percent = true }}'
            )
        return share


@dataclass
class NamedFiles:
    """Opens files relative to the market file's folder, and remembers which they were."""

    folder: Path
    code_page: str | None
    _rows: dict[tuple[Path, str | None], Rows] = field(default_factory=dict)

    @property
    def paths(self) -> tuple[Path, ...]:
        """Those that have been read."""
        return tuple(path for path, _ in self._rows)

    @contextmanager
    def sheet(self, name: str, entries: Mapping[str, object]) -> Iterator[NamedSheet]:
        """The table that `FILE_KEYS` describe. Errors raised meanwhile gain the key and path."""
        written = quoted(f"{name}.file", entries["file"])
        title = quoted(f"{name}.sheet", entries["sheet"]) if "sheet" in entries else None
        percent = entries.get("percent")
        in_percent = None if percent is None else fields.flag(f"{name}.percent", percent)
        # So that a market written on Windows reads anywhere.
        path = self.folder / written.replace("\\", "/")
        try:
            if (path, title) not in self._rows:
                self._rows[path, title] = read_rows(path, self.code_page, title)
        except OSError as error:
            raise ValueError(
                f"{name} is {show(written)}, but {path} cannot be read ({error.strerror}); "
                "name a CSV file or a workbook, relative to this file's folder"
            ) from None
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        with placed(f"{name}: {path}"):
            yield NamedSheet(path, self._rows[path, title], in_percent)


@contextmanager
def placed(source: str) -> Iterator[None]:
    """Errors raised meanwhile begin with the key and the file."""
    try:
        yield
    except ValueError as error:
        mark = "," if str(error).startswith("line ") else ":"
        raise ValueError(f"{source}{mark} {error}") from None


def quoted(name: str, value: object) -> str:
    """The name of a file, a sheet or a column."""
    if not isinstance(value, str) or not fields.tidy(value):
        raise ValueError(f"{name} is {show(value)}; write a name, in quotes")
    return fields.tidy(value)
