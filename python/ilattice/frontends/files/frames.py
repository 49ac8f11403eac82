"""A DataFrame's values as the cells of a book, and cells of results as a DataFrame's values."""

import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.book.sheets import Sheet
from ilattice.frontends.files.market.markets import MARKET_KEYS, NamedMarket, named_market
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.results.rows import as_cell, holds_numbers, numbers_in
from ilattice.frontends.files.tables.records import Record, cell_of

if TYPE_CHECKING:
    from pandas import DataFrame, Index, Series

_DAY = np.timedelta64(1, "D")


def _calendar(value: object) -> object:
    """NumPy's dates as pandas' own, and any length of time as a tenor. The rest is left as it is.

    What is no whole day becomes text, which is refused where it is read.
    """
    import pandas as pd

    if isinstance(value, timedelta):
        value = pd.Timedelta(value).to_timedelta64()
    if not isinstance(value, np.datetime64 | np.timedelta64):
        return value
    if np.isnat(value):
        return None
    unit, _ = np.datetime_data(value.dtype)
    if isinstance(value, np.datetime64):
        return str(value) if unit in ("Y", "M") else pd.Timestamp(value)
    if unit in ("Y", "M"):
        return f"{value // np.timedelta64(1, 'M')}M"
    return str(value) if unit == "generic" or value % _DAY else f"{value // _DAY}D"


def _text(value: object) -> str:
    import pandas as pd

    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return f"[{'|'.join(_text(entry) or 'none' for entry in value)}]" if len(value) else ""
    value = bool(value) if isinstance(value, np.bool_) else _calendar(value)
    return "" if pd.isna(value) is True else cell_of(value)


def _cell(value: object) -> str:
    try:
        return _text(value)
    except (ArithmeticError, TypeError, ValueError):
        return f"<unreadable {type(value).__name__}>"  # which costs its own row at most


def with_named_index(trades: "DataFrame") -> "DataFrame":
    """The trades, with each level of their index that has a name of its own as a column."""
    levels = [name for name in trades.index.names if not (name is None or name in trades.columns)]
    return trades.reset_index(levels) if levels else trades


def sheet_of(trades: "DataFrame", name: str = "trades") -> Sheet:
    """The rows that are not blank, counted from 0 as ``iloc`` does."""
    rows = trades.itertuples(index=False, name=None)
    records = [Record(position, list(map(_cell, row))) for position, row in enumerate(rows)]
    records = [record for record in records if any(record.cells)]
    header = [fields.tidy(str(column)) or "unnamed" for column in trades.columns]
    return Sheet(name, [Record(0, header), *records])


def _is_labelled(name: str, series: "Series", numbers: Sequence[int]) -> bool:
    """Whether the index holds labels, given the assets' names that are whole numbers.

    pandas stores evenly spaced labels, such as 5 and 700, just as it does the numbers of rows.
    """
    import pandas as pd

    if not isinstance(series.index, pd.RangeIndex):
        return True
    labels = list(series.index)
    if labels != list(range(len(labels))):
        return not set(labels).isdisjoint(numbers)
    if sorted(numbers) == labels != list(numbers):
        raise ValueError(
            f"{name} has the index {show(labels)}, which may be the assets' names or their "
            "positions; pass a dict by name, or a list in the order of assets"
        )
    return False


def _asset_numbers(keys: Mapping[str, object]) -> list[int]:
    """The assets' names that are whole numbers, in order."""
    spot = keys.get("spot")
    names = keys.get("assets", spot.keys() if hasattr(spot, "keys") else ())
    return (
        [int(str(x)) for x in names if str(x).isdecimal()] if isinstance(names, Collection) else []
    )


def plain(name: str, value: object, numbers: Sequence[int] = ()) -> object:
    """A value as a market file would give it. ``numbers`` are those of `_is_labelled`."""
    import pandas as pd

    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    value = _calendar(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, pd.Series) and not _is_labelled(name, value, numbers):
        value = list(value)
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [plain(name, entry, numbers) for entry in value]
    if not isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return value
    if "times" in value:
        numbers = ()  # a curve's or a smile's lists are not by asset
    table = {}
    for label, entry in value.iterrows() if isinstance(value, pd.DataFrame) else value.items():
        place = f"{name}.{label}"
        if str(label) in table:
            raise ValueError(f"{place} is given twice; keep one")
        table[str(label)] = plain(place, entry, numbers)
    return table


def market_of(keys: Mapping[str, object], name: str = "market") -> NamedMarket:
    """The market that a file with these keys would give."""
    try:
        given = fields.table("", {str(key): value for key, value in keys.items()}, MARKET_KEYS)
        numbers = _asset_numbers(given)
        table = {x: plain(x, value, () if x == "assets" else numbers) for x, value in given.items()}
        return named_market(table, NamedFiles(Path(), None))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None


def _value(column: str, cell: str) -> object:
    if not holds_numbers(column):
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
