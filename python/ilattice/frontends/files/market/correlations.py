"""The key ``correlation``: a number, a matrix, pairs by name, or a labelled matrix in a file."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from functools import partial

import numpy as np

from ilattice.checks import Array, show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.assets import by_position, is_own_table, positions_of
from ilattice.frontends.files.market.named_files import (
    FILE_KEYS,
    NamedFiles,
    NamedSheet,
    cell_at,
    check_width,
    filled,
    with_corner,
)
from ilattice.frontends.files.tables.records import Record
from ilattice.models.correlation import check_correlation

_KEY = "correlation"
# A large matrix has millions of these, and `fields` reads one many times slower than `float`.
_USUAL = re.compile(r"-?0\.[0-9]+")
# Past this, an entry is a percentage. Nearer to 1, the model tells rounding from a fault.
_PLAIN_LIMIT = 2.0
# No asset has this in its name.
_CORNER = "|"
_BLANKS = ("nan", *fields.BLANK_WORDS)
_PLACE_IN_MESSAGE = re.compile(r"\[(\d+), (\d+)\]")


def _completed(given: Array, names: Sequence[str]) -> Array:
    """The checked matrix, from one with NaN for what is left out. Either triangle will do."""
    matrix = np.where(np.isnan(given), given.T, given)
    np.fill_diagonal(matrix, np.nan_to_num(given.diagonal(), nan=1.0))
    for i, j in np.argwhere(np.isnan(matrix))[:1].tolist():
        raise ValueError(f"{_KEY} has nothing for {names[i]} and {names[j]}; give every pair")
    try:
        check_correlation(matrix)
    except ValueError as error:
        message = _PLACE_IN_MESSAGE.sub(
            lambda place: f"[{names[int(place[1])]}, {names[int(place[2])]}]", str(error)
        )
        raise ValueError(message) from None
    return matrix


def _pairs(table: Mapping[str, object], names: Sequence[str]) -> Array:
    given = np.full((len(names), len(names)), np.nan)
    for i, row in by_position(_KEY, table, names).items():
        name = f"{_KEY}.{names[i]}"
        if not isinstance(row, dict):
            raise ValueError(f"{name} is {show(row)}; write pairs, as in ACME = {{ BOLT = 0.5 }}")
        for j, entry in by_position(name, row, names).items():
            given[i, j] = fields.fraction(f"{name}.{names[j]}", entry)
    return _completed(given, names)


def _places(labels: Sequence[str], names: Sequence[str], kind: str) -> list[int]:
    """Where each asset is among the labels of the rows or of the columns."""
    folded = [fields.fold(text) for text in labels]
    counts = Counter(folded)
    for name in names:
        if counts[fields.fold(name)] > 1:
            raise ValueError(f"more than one {kind} is labelled {name!r}; keep one")
        if not counts[fields.fold(name)]:
            seen = show([text for text in labels if text])
            raise ValueError(
                f"no {kind} is labelled {name!r}, among {seen}; label the rows and the columns "
                "with the assets' names"
            )
    return [folded.index(fields.fold(name)) for name in names]


def _header_place(records: Sequence[Record], known: Set[str]) -> int:
    """That of the first row among those that name the most assets."""
    top, most = 0, 0
    for place, record in enumerate(records):
        count = len(known & set(map(fields.fold, record.cells)))
        if count > most:
            top, most = place, count
        if most == len(known):
            break
    return top


def _labelled(
    records: Sequence[Record], names: Sequence[str]
) -> tuple[Record, Sequence[Record], list[str]]:
    """The header, with a cell above the rows' labels; the rows under it; and those labels."""
    known = positions_of(names).keys()
    top = _header_place(records, known)
    header, body = records[top], records[top + 1 :]
    columns = set(_places(header.cells, names, "column"))
    for side in range(max(len(record.cells) for record in records)):
        labels = [cell_at(record, side) for record in body]
        folded = set(map(fields.fold, labels))
        # Under an asset's heading, a 1 may be a correlation though an asset has that name.
        if folded >= known or (side not in columns and not folded.isdisjoint(known)):
            corner = fields.fold(cell_at(header, side))
            if corner and corner in folded:
                return with_corner(header), body, labels
            cells = [*header.cells, *[""] * (side + 1 - len(header.cells))]
            cells[side] = _CORNER
            return header._replace(cells=cells), body, labels
    body = [record for record in body if any(map(fields.is_number, record.cells))]
    firsts = [record.cells[filled(record)[0]] for record in body]
    headings = [header.cells[column] for column in filled(header)]
    # Rows with no labels are in the order of the columns, which the diagonal will bear out.
    is_bare = len(body) == len(headings) and all(map(fields.is_number, firsts))
    return header, body, headings if is_bare else firsts


def _from_sheet(sheet: NamedSheet, names: Sequence[str]) -> Array:
    header, body, labels = _labelled(sheet.rows.records, names)
    columns = _places(header.cells, names, "column")
    given = np.full((len(names), len(names)), np.nan)
    for i, place in enumerate(_places(labels, names, "row")):
        record = body[place]
        check_width(record, header)
        for j, column in enumerate(columns):
            cell = cell_at(record, column)
            if _USUAL.fullmatch(cell) and not sheet.in_percent:
                given[i, j] = float(cell)
            elif fields.fold(cell) not in _BLANKS:
                name = f"line {record.line}: the entry for {names[i]} and {names[j]}"
                given[i, j] = sheet.share(name, cell, _PLAIN_LIMIT)
    return _completed(given, names)


def read_correlation(
    value: object, names: Sequence[str], files: NamedFiles
) -> float | list[list[float]] | Array:
    """One number for every pair, or a matrix in the order of the assets."""
    if isinstance(value, list):
        return fields.each(_KEY, value, partial(fields.each, read=fields.fraction))
    if isinstance(value, str) and not fields.is_number(value):
        value = {"file": value}
    if not isinstance(value, dict):
        return fields.fraction(_KEY, value)
    if not names:
        raise ValueError(
            f"{_KEY} is {show(value.get('file', value))}, which is matched by label, but the "
            'assets have no names; add them, as in assets = ["ACME", "BOLT"], or give numbers'
        )
    if not is_own_table(value, FILE_KEYS, names):
        return _pairs(value, names)
    entries = fields.table(_KEY, value, FILE_KEYS)
    fields.require(_KEY, entries, ["file"])
    with files.sheet(_KEY, entries) as sheet:
        return _from_sheet(sheet, names)
