"""How results are shown: as text, as a table in a notebook, and as a DataFrame."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np

from ilattice.checks import Array

if TYPE_CHECKING:
    import pandas as pd

Columns: TypeAlias = Mapping[str, Sequence[object] | Array]
# A longer table shows half so many rows at each end.
_MOST_SHOWN = 60


class Table(ABC):
    """Shows as rows of a name and a text, in a terminal and in a notebook."""

    @abstractmethod
    def _rows(self) -> Sequence[Sequence[str]]: ...

    @abstractmethod
    def _columns(self) -> Columns: ...

    def to_frame(self) -> "pd.DataFrame":
        """The numbers as a pandas DataFrame."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                f"to_frame needs pandas, which could not be imported ({error}); "
                "run: pip install pandas"
            ) from error
        return pd.DataFrame({name: list(values) for name, values in self._columns().items()})

    def __str__(self) -> str:
        return "\n".join(f"{name:<13} {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        left = ' style="text-align:left"'
        rows = (
            f"<tr><th{left}>{html.escape(name)}</th><td{left}>{html.escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        return f"<table>{''.join(rows)}</table>"


class ReadOnlyTable(Table):
    """A dataclass whose arrays cannot be written to, in a copy or a pickle either."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: Mapping[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()


class ColumnTable(ReadOnlyTable):
    """Shows its columns under their names, and then any rows."""

    # For some columns, that of their errors. Both are shown to the error's second digit.
    _ERRORS: ClassVar[Mapping[str, str]] = {}

    def _rows(self) -> Sequence[Sequence[str]]:
        return []

    def _cells(self) -> list[list[str]]:
        """With the header first. A column that is empty is left out."""
        given = self._columns()
        errors = {name: name for name in self._ERRORS.values()} | dict(self._ERRORS)
        columns = []
        for name, values in given.items():
            own = given[errors[name]] if name in errors else repeat(0.0)
            columns.append([name, *map(_text, values, own)])
        lines = list(map(list, zip(*(x for x in columns if any(x[1:])), strict=True)))
        if len(lines) > _MOST_SHOWN + 2:
            lines[_MOST_SHOWN // 2 + 1 : -_MOST_SHOWN // 2] = [["..."] * len(lines[0])]
        return lines

    def __str__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
        return "\n\n".join(filter(None, ["\n".join(lines), super().__str__()]))

    def _repr_html_(self) -> str:
        rows = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for k, line in enumerate(self._cells())
            for tag in ["td" if k else "th"]
        ]
        table = f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
        return table + super()._repr_html_() if self._rows() else table


def _text(value: object, error: object = 0.0) -> str:
    if isinstance(value, float) and isinstance(error, float) and 0 < error < math.inf:
        return f"{value:z.{decimals(value, error, least=0)}f}"
    if isinstance(value, float):
        return f"{value + 0.0:.6g}"
    if isinstance(value, np.ndarray | list):
        return f"[{', '.join(map(_text, value))}]"
    return "" if value is None else str(value)


def decimals(value: float, width: float, least: int = 2) -> int:
    """Enough for two digits of an interval's width, or six of an exact value."""
    resolution = width or 1e-4 * abs(value) or 1.0
    return min(max(1 - math.floor(math.log10(resolution)), least), 12)
