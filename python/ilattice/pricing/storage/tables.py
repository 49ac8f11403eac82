"""Reading a stored table, with the type of every entry checked."""

from typing import TypeVar

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.pricing.storage.archive import Record, Stored

_Kind = TypeVar("_Kind")


def table(**fields: Stored) -> Record:
    return Record("table", fields)


def expect(value: object, kind: type[_Kind]) -> _Kind:
    if not isinstance(value, kind):
        raise TypeError(f"it has {checks.show(value)} where a {kind.__name__} belongs")
    return value


def number(value: Stored) -> float:
    return float(value if isinstance(value, int) else expect(value, float))


def items(value: Stored) -> tuple[Stored, ...]:
    return expect(value, tuple)


def pair(value: Stored) -> tuple[float, float]:
    first, second = items(value)
    return number(first), number(second)


class Table:
    """A missing entry is a KeyError, and one of the wrong type a TypeError."""

    def __init__(self, value: Stored) -> None:
        self.fields = expect(value, Record).fields

    def __getitem__(self, name: str) -> Stored:
        return self.fields[name]

    def number(self, name: str) -> float:
        return number(self[name])

    def integer(self, name: str) -> int:
        return expect(self[name], int)

    def flag(self, name: str) -> bool:
        return bool(self.integer(name))

    def array(self, name: str) -> Array:
        return expect(self[name], np.ndarray)
