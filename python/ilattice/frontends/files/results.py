"""The CSV file of a book's prices, which is also the record that a run is resumed from."""

import codecs
import csv
import hashlib
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ilattice.frontends.files.output import back_up, replacing

OK = "ok"
NOT_CONVERGED = "not converged"
FAILED = "error"

_HEADER = b"id,status,price,low,high,seed,message,fingerprint\n"
# Where a spreadsheet could see a formula begin. Some locales split a line at semicolons.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


class Entry(NamedTuple):
    """The cells of one row, between its id and its fingerprint."""

    status: str
    price: str = ""
    low: str = ""
    high: str = ""
    seed: str = ""
    message: str = ""


def _inert(text: str) -> str:
    """The text on one line, and with no way to become a formula."""
    return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f\x7f]+", " ", text))


def _seal(inputs: str, entry: Entry) -> str:
    """The digest of a row's inputs, then a checksum that shows any edit to its cells."""
    checksum = hashlib.sha256(repr((inputs, *entry)).encode()).hexdigest()
    return f"{inputs}-{checksum[:8]}"


def _format(name: str, inputs: str, entry: Entry) -> bytes:
    entry = entry._replace(message=_inert(entry.message))
    line = io.StringIO()
    fingerprint = "" if entry.status == FAILED else _seal(inputs, entry)
    csv.writer(line, lineterminator="\n").writerow([_inert(name), *entry, fingerprint])
    return line.getvalue().encode(errors="backslashreplace")


def _parse(line: bytes) -> tuple[str, str, Entry] | None:
    """The id, the digest of the inputs (empty for a failure) and the cells of an intact row."""
    try:
        name, *cells, fingerprint = next(csv.reader([line.decode()]))
        entry = Entry(*cells)
    except (csv.Error, TypeError, ValueError):
        return None
    inputs = fingerprint.partition("-")[0]
    intact = fingerprint == ("" if entry.status == FAILED else _seal(inputs, entry))
    return (name, inputs, entry) if intact else None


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

    def __init__(self, path: Path, n_rows: int) -> None:
        self.path = path
        self.counts: Counter[str] = Counter()
        self.backup: Path | None = None
        self._offsets = array("q", [-1]) * n_rows
        self._stamp: tuple[int, int] | None = None

    def __contains__(self, position: int) -> bool:
        return self._offsets[position] >= 0

    def start(self) -> None:
        """Begin a file with no rows."""
        with replacing(self.path) as file:
            file.write(_HEADER)
        self._stamp = self._look()

    def resume(self, rows: Iterable[tuple[str, str]]) -> None:
        """Keep what the file has for these rows, each an id and the digest of its inputs."""
        with replacing(self.path) as new, self.path.open("rb") as old:
            header = old.readline(2 * len(_HEADER)).removeprefix(codecs.BOM_UTF8)
            if header and header.rstrip() != _HEADER.rstrip():
                raise ValueError(
                    f"{self.path} does not begin with {_HEADER.decode().strip()!r}, so it is not "
                    "as this command wrote it and cannot be resumed; choose another output"
                )
            places, unclaimed, foreign = self._survey(old)
            new.write(_HEADER)
            for position, (name, inputs) in enumerate(rows):
                if inputs in places:
                    old.seek(places[inputs])
                    if parsed := _parse(old.readline()):
                        self._write(new, position, name, inputs, parsed[2])
                        unclaimed.discard(hash((_inert(name), inputs)))
            if foreign or unclaimed:
                self.backup = back_up(self.path)
        self._stamp = self._look()

    @staticmethod
    def _survey(file: BinaryIO) -> tuple[dict[str, int], set[int], bool]:
        """Where each price is, which rows have one, and whether any line was edited."""
        places = {}
        priced = set()
        foreign = False
        offset = file.tell()
        for line in file:
            parsed = _parse(line)
            if parsed is None:
                # A last line with no end was cut short by the interruption itself.
                foreign |= line.endswith(b"\n") and not line.isspace()
            elif parsed[1]:
                places[parsed[1]] = offset
                priced.add(hash(parsed[:2]))
            offset += len(line)
        return places, priced, foreign

    def _write(self, file: BinaryIO, position: int, name: str, inputs: str, entry: Entry) -> None:
        self._offsets[position] = file.tell()
        file.write(_format(name, inputs, entry))
        self.counts[entry.status] += 1

    def _look(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_ino, status.st_size

    def _check_untouched(self) -> None:
        if self._look() != self._stamp:
            raise ValueError(
                f"{self.path} was changed by another program during this run; "
                "let that one finish, then pass --resume"
            )

    def add(self, position: int, name: str, inputs: str, entry: Entry) -> None:
        """Append the result of the book's row at ``position``."""
        self._check_untouched()
        with self.path.open("ab") as file:
            self._write(file, position, name, inputs, entry)
        self._stamp = self._look()

    def finish(self) -> None:
        """Put the rows in the book's order."""
        self._check_untouched()
        with replacing(self.path) as new, self.path.open("rb") as old:
            new.write(_HEADER)
            for offset in self._offsets:
                old.seek(offset)
                new.write(old.readline())
