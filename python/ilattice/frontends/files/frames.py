"""A DataFrame's values as the cells of a book, and cells of results as a DataFrame's values."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ilattice.frontends.files import fields
from ilattice.frontends.files.book.sheets import Sheet
from ilattice.frontends.files.market.markets import MARKET_KEYS, NamedMarket, named_market
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.results.rows import NUMBER_COLUMNS, as_cell, numbers_in
from ilattice.frontends.files.tables.records import Record, cell_of

if TYPE_CHECKING:
    from pandas import DataFrame, Index


def _cell(value: object) -> str:
    import pandas as pd

    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return f"[{'|'.join(_cell(entry) or 'none' for entry in value)}]" if len(value) else ""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.bool_):
        value = bool(value)
    return "" if pd.isna(value) is True else cell_of(value)


def with_named_index(trades: "DataFrame") -> "DataFrame":
    """The trades, with each level of their index that has a name of its own as a column."""
    levels = [name for name in trades.index.names if not (name is None or name in trades.columns)]
    return trades.reset_index(levels) if levels else trades


def sheet_of(trades: "DataFrame") -> Sheet:
    """The rows that are not blank, counted from 0 as ``iloc`` does."""
    rows = trades.itertuples(index=False, name=None)
    records = [Record(position, list(map(_cell, row))) for position, row in enumerate(rows)]
    records = [record for record in records if any(record.cells)]
    header = [fields.tidy(str(name)) or "unnamed" for name in trades.columns]
    return Sheet("trades", [Record(0, header), *records])


def _plain(name: str, value: object) -> object:
    """A value as a market file would give it."""
    import pandas as pd

    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, pd.Series) and isinstance(value.index, pd.RangeIndex):
        value = list(value)  # it has no labels
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [_plain(name, entry) for entry in value]
    if not isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return value
    table = {}
    for label, entry in value.iterrows() if isinstance(value, pd.DataFrame) else value.items():
        place = f"{name}.{label}" if name else str(label)
        if str(label) in table:
            raise ValueError(f"{place} is given twice; keep one")
        table[str(label)] = _plain(place, entry)
    return table


def market_of(keys: Mapping[str, object]) -> NamedMarket:
    """The market that a file with these keys would give."""
    try:
        table = fields.table("", _plain("", keys), MARKET_KEYS)
        return named_market(table, NamedFiles(Path(), None))
    except (TypeError, ValueError) as error:
        raise ValueError(f"market: {error}") from None


def _value(column: str, cell: str) -> object:
    if column not in NUMBER_COLUMNS:
        return str(cell)
    numbers = numbers_in(cell) or [math.nan]
    return numbers[0] if len(numbers) == 1 else tuple(numbers)


def frame_of(
    rows: Sequence[Mapping[str, str]], columns: Sequence[str], index: "Index"
) -> "DataFrame":
    """The rows' cells in these columns, with numbers as numbers."""
    import pandas as pd

    values = {column: [_value(column, row[column]) for row in rows] for column in columns}
    values["seed"] = pd.array([int(x["seed"]) if x["seed"] else None for x in rows], dtype="Int64")
    return pd.DataFrame(values, index=index)


def result_cells(results: "DataFrame") -> Iterator[dict[str, str]]:
    """What `frame_of` was given, or what pandas has read from a results file."""
    for row in results.itertuples(index=False, name=None):
        yield {
            column: as_cell(value) if isinstance(value, tuple) else _cell(value)
            for column, value in zip(results.columns, row, strict=True)
        }
