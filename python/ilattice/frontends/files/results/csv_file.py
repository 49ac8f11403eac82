"""The CSV file of a book's prices, which is also the record that a run is resumed from."""

import codecs
import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

from ilattice.frontends.files.book.book import Row
from ilattice.frontends.files.output import back_up, replacing, writing
from ilattice.frontends.files.results.rows import (
    BUCKET,
    FIRST_COLUMNS,
    Entry,
    Layout,
    holds_numbers,
    inert,
    inputs_of,
    kind_and_label,
    seal,
)
from ilattice.frontends.files.text import MAX_FILE_BYTES

_SIGNED_NUMBER = re.compile(r"[+-][\d.,]+([eE][+-]?\d+)?%?")


def _safe(column: str, cell: str) -> str:
    """A cell as a CSV file has it. A carried number keeps its sign."""
    is_number = holds_numbers(column) or (column != "id" and _SIGNED_NUMBER.fullmatch(cell))
    return cell if is_number else inert(cell)


def _line(cells: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue().encode(errors="backslashreplace")


def header_line(columns: Iterable[str]) -> bytes:
    """The first line of a CSV file."""
    return _line(map(inert, columns))


def row_line(cells: Iterable[tuple[str, str]]) -> bytes:
    """A line of a CSV file, from each column with its cell."""
    return _line(_safe(column, cell) for column, cell in cells)


def _split(line: bytes) -> list[str]:
    try:
        return next(csv.reader([line.decode()]))
    except (csv.Error, ValueError):
        return []


def _parse(line: bytes, columns: Sequence[str]) -> dict[str, str] | None:
    """The cells of a row, if those that pricing gave are intact."""
    written = _split(line)
    if len(written) != len(columns):
        return None
    cells = dict(zip(columns, written, strict=True))
    return cells if cells["fingerprint"] == seal(inputs_of(cells), cells) else None


def _mark(cells: Mapping[str, str], columns: Sequence[str]) -> int:
    """What tells a row's cells in these columns from any others. The checksum is for all."""
    return hash(tuple(inputs_of(cells) if x == "fingerprint" else cells.get(x) for x in columns))


class Results:
    """A file that gains each row as it finishes, and is put in the book's order at the end.

    Only the rows' places in the file are kept in memory.

    Attributes
    ----------
    counts : Counter
        The number of rows in the file, by status.
    backup : Path or None
        Where `resume` kept the earlier file, if that held something which is no longer current.
    """

    def __init__(self, path: Path, layout: Layout, n_rows: int) -> None:
        self.path = path
        self.layout = layout
        self.counts: Counter[str] = Counter()
        self.backup: Path | None = None
        self._header = header_line(layout.columns)
        self._offsets = array("q", [-1]) * n_rows
        self._stamp: tuple[int, int] | None = None
        csv.field_size_limit(max(csv.field_size_limit(), MAX_FILE_BYTES))

    def __contains__(self, position: object) -> bool:
        return isinstance(position, int) and self._offsets[position] >= 0

    def can_resume(self) -> bool:
        """Whether an earlier run has left anything."""
        return self.path.exists()

    def start(self) -> None:
        """Begin a file with no rows."""
        with replacing(self.path) as file:
            file.write(self._header)
        self._stamp = self._look()

    def resume(self, rows: Iterable[tuple[Row, str]]) -> None:
        """Keep what the file has for these rows, each with the digest of its inputs."""
        with replacing(self.path) as new, self.path.open("rb") as old:
            self._carry_over(rows, old, self.path, new)
        self._stamp = self._look()

    def _carry_over(
        self, rows: Iterable[tuple[Row, str]], old: BinaryIO, source: Path, new: BinaryIO
    ) -> None:
        header = old.readline(MAX_FILE_BYTES).removeprefix(codecs.BOM_UTF8)
        columns = _split(header.rstrip())
        if header and tuple(columns[: len(FIRST_COLUMNS)]) != FIRST_COLUMNS:
            raise ValueError(
                f"{source} does not begin with {','.join(FIRST_COLUMNS)!r}, so it is not "
                "as this command wrote it and cannot be resumed; choose another output"
            )
        places, unclaimed, foreign = self._survey(old, columns)
        new.write(self._header)
        for position, (row, inputs) in enumerate(rows):
            if inputs not in places:
                continue
            old.seek(places[inputs])
            entry = _parse(old.readline(), columns)
            if entry and self._is_whole(entry):
                line = self._write(new, position, row, inputs, entry)
                cells = dict(zip(_split(self._header), _split(line), strict=True))
                unclaimed.discard(_mark(cells, columns))
        if (foreign or unclaimed) and self.backup is None:
            self.backup = back_up(source)

    def _is_whole(self, entry: Mapping[str, str]) -> bool:
        """A digest does not tell whether Greeks were asked for, or their buckets' names."""
        asked = (x for x in self.layout.measures if x == "theta" or kind_and_label(x)[0] == BUCKET)
        return all(map(entry.get, asked))

    @staticmethod
    def _survey(file: BinaryIO, columns: Sequence[str]) -> tuple[dict[str, int], set[int], bool]:
        """Where each price is, which rows have one, and whether any line was edited."""
        places = {}
        priced = set()
        foreign = False
        offset = file.tell()
        for line in file:
            cells = _parse(line, columns)
            # A last line with no end was cut short by the interruption itself.
            is_whole = line.endswith(b"\n")
            if cells is None:
                foreign |= is_whole and not line.isspace()
            elif inputs_of(cells):
                places[inputs_of(cells)] = offset
                if is_whole or columns[-1] == "fingerprint":
                    priced.add(_mark(cells, columns))
            offset += len(line)
        return places, priced, foreign

    def _write(self, file: BinaryIO, position: int, row: Row, inputs: str, entry: Entry) -> bytes:
        line = row_line(self.layout.cells(row, inputs, entry).items())
        self._offsets[position] = file.tell()
        file.write(line)
        self.counts[entry["status"]] += 1
        return line

    def _look(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_ino, status.st_size

    def _check_untouched(self) -> None:
        if not self.path.exists() or self._look() != self._stamp:
            raise ValueError(
                f"{self.path} was changed by another program during this run; "
                "let that one finish, then pass --resume"
            )

    def add(self, position: int, row: Row, inputs: str, entry: Entry) -> None:
        """Append the result of the book's row at ``position``."""
        self._check_untouched()
        with writing(self.path), self.path.open("ab") as file:
            self._write(file, position, row, inputs, entry)
        self._stamp = self._look()

    def put_in_order(self) -> None:
        """Put the rows in the book's order, once all are there."""
        self._check_untouched()
        with replacing(self.path) as new, self.path.open("rb") as old:
            new.write(self._header)
            for offset in self._offsets:
                old.seek(offset)
                new.write(old.readline())

    def entries(self) -> Iterator[dict[str, str]]:
        """The cells of each row, in the file's order."""
        with self.path.open("rb") as file:
            file.readline()
            for line in file:
                yield dict(zip(self.layout.columns, _split(line), strict=True))
