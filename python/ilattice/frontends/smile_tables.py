"""A smile from a file or a DataFrame, read as a market reads it."""

import os
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from ilattice import checks
from ilattice.checks import Number
from ilattice.frontends.files.market import smiles
from ilattice.frontends.files.market.headings import is_coordinate
from ilattice.frontends.files.market.named_files import NamedFiles, NamedSheet, placed
from ilattice.frontends.files.market.smile_sheets import SmileSheet
from ilattice.frontends.files.market.smile_units import is_relative
from ilattice.frontends.files.tables.records import Record, cell_of
from ilattice.frontends.files.tables.rows import Rows
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import ImpliedVols, OptionChain
from ilattice.models.frames import is_data_frame
from ilattice.models.smile.quotes import By, checked_tolerance

if TYPE_CHECKING:
    from pandas import DataFrame


def _rows(frame: "DataFrame") -> Rows:
    """Its lines are counted as in its CSV file. The index is a column if it has a meaning."""
    is_grid = all(is_coordinate(x) or is_relative(x) for x in map(cell_of, frame.columns))
    if any(frame.index.names) or (is_grid and list(frame.index) != list(range(len(frame)))):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    values = frame.astype(object).where(frame.notna(), None)
    lines = [frame.columns, *values.itertuples(index=False, name=None)]
    records = (Record(line, list(map(cell_of, row))) for line, row in enumerate(lines, 1))
    return Rows("", [record for record in records if any(record.cells)])


def read_smile(
    source: "str | os.PathLike[str] | DataFrame",
    *,
    valuation_date: date | str | None = None,
    day_count: str | None = None,
    asset: str | None = None,
    tolerance: Number | None = None,
    by: By | None = None,
    percent: bool | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
) -> ImpliedVols | OptionChain:
    """One asset's quotes, to be the ``vol`` of a `LocalVol`.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A grid of vols, a table with one vol a row, or a chain of option prices.
    valuation_date, day_count : optional
        As in a market file; expiries that are dates need both.
    asset : str, optional
        Whose quotes to read, if the table has several assets'.
    tolerance, by : optional
        As for `ImpliedVols`. By default the table's headings say what its strikes are.
    percent : bool, optional
        Whether 21.5 means 21.5%. By default it does if the vols can be nothing else.
    columns : dict, optional
        Headings, by what they are to be read as, such as ``{"vol": "Close"}``.
    sheet : str, optional
        That of a workbook.
    """
    calendar = {"valuation_date": valuation_date, "day_count": day_count}
    clock = Clock.read({key: value for key, value in calendar.items() if value is not None})
    tolerance = checked_tolerance(tolerance)
    given = {
        "tolerance": tolerance,
        "by": by,
        "percent": percent,
        "columns": columns,
        "sheet": sheet,
    }
    keys = {key: value for key, value in given.items() if value is not None}
    names = [] if asset is None else [asset]
    if isinstance(source, str | os.PathLike):
        entry = {"file": os.fspath(source), **keys}
        smile_of = smiles.read_smile("source", entry, names, clock, NamedFiles(Path(), None))
        return smile_of(asset).quotes
    if not is_data_frame(source):
        raise TypeError(f"source is {checks.show(source)}; pass a file's path or a DataFrame")
    if sheet is not None:
        raise ValueError(f"sheet is {checks.show(sheet)}, but a DataFrame has none; leave it out")
    in_percent = None if percent is None else checks.flag("percent", percent)
    terms = smiles.read_terms("", keys)
    with placed("source"):
        table = NamedSheet(Path("source"), _rows(source), in_percent)
        return SmileSheet("source", table, names, clock, terms).smile(asset).quotes
