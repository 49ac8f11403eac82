"""The record of what a contract's function did: plain data, with the user's line for each entry."""

import linecache
import os
import sys
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ilattice.checks import Array
from ilattice.limits import MAX_OPERATIONS

Data: TypeAlias = "float | str | Array | Callable[[Array], Array] | tuple[Data, ...] | None"
# A length of None is the number of assets, which the model will tell.
Shape = tuple[int | None, ...]
Key = tuple[int | slice | np.ndarray | None, ...]

UNARY = "negative", "absolute", "exp", "log", "sqrt", "logical_not"
BINARY = (
    *("add", "subtract", "multiply", "divide", "power", "floor_divide", "remainder"),
    *("maximum", "minimum", "logical_and", "logical_or", "logical_xor"),
    *("greater", "greater_equal", "less", "less_equal", "equal", "not_equal"),
)
REDUCTIONS = "sum", "mean", "prod", "min", "max", "any", "all"
_TRACER = ("ilattice.contracts.tape", "ilattice.contracts.symbols", "ilattice.contracts.writer")


class Place(NamedTuple):
    file: str
    line: int

    def tell(self, message: str) -> str:
        """The message of an error at this line."""
        text = linecache.getline(self.file, self.line).strip()
        where = f"{os.path.basename(self.file)}, line {self.line}"
        return f"{where}: {message}" + (f"\n    {text}" if text else "")


def here() -> Place:
    """The line that called into the tracer."""
    frame = sys._getframe(1)
    while frame.f_back:
        module = frame.f_globals.get("__name__", "")
        if module not in _TRACER and not module.startswith("numpy."):
            break
        frame = frame.f_back
    return Place(frame.f_code.co_filename, frame.f_lineno)


class Entry(NamedTuple):
    """An operation on earlier entries. docs/files.md lists each one's ``data``."""

    operation: str
    arguments: tuple[int, ...]
    data: Data
    place: Place


Tape = tuple[Entry, ...]


class Recorder:
    """A tape as it is being written."""

    def __init__(self, is_limited: bool) -> None:
        self.entries: list[Entry] = []
        self.is_closed = False
        # While a function of many points is traced, whose first axis must be left alone.
        self.is_by_rows = False
        # At most so many operations do such functions take, once their arrays are taken apart.
        self.n_by_rows = 0
        self._most = MAX_OPERATIONS if is_limited else sys.maxsize

    def add(self, operation: str, arguments: tuple[int, ...] = (), data: Data = None) -> int:
        if self.is_closed:
            raise ValueError(
                here().tell("this contract is already written; use c only inside its function")
            )
        if len(self.entries) >= self._most:
            raise ValueError(
                here().tell(
                    f"the contract is past the limit of {MAX_OPERATIONS:,} operations; "
                    "use fewer dates, or keep a running total in place of a long sum on each"
                )
            )
        self.entries.append(Entry(operation, arguments, data, here()))
        return len(self.entries) - 1


def key_of(data: Data) -> Key:
    """NumPy's form of an index: a slice is stored as three numbers, and a list as an array."""

    def whole(number: Data) -> int | None:
        if number is None:
            return None
        if not isinstance(number, int | float):
            raise TypeError(f"{number!r} is no index")
        return int(number)

    def item(part: Data) -> int | slice | np.ndarray | None:
        if isinstance(part, tuple):
            return slice(*map(whole, part))
        return part.astype(np.intp) if isinstance(part, np.ndarray) else whole(part)

    if not isinstance(data, tuple):
        raise TypeError(f"{data!r} is no index")
    return tuple(map(item, data))
