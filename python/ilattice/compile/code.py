"""Nodes as the instructions of `ilcore.plans.Plan`.

What depends on the case alone is worked out here, as a table. What is a sum of such tables times
rows is kept in that form for as long as it can be, so that few instructions run for each case.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ilattice.checks import Array
from ilattice.compile.graph import FUNCTIONS, Graph, Scalar, Term, extreme_of
from ilattice.contracts.tape import Place
from ilcore.plans import OPERATIONS

# Entries of the code, each with its factor in each case. `ONE` is a row of ones.
Sum: TypeAlias = dict[int, Array | float]
Instruction: TypeAlias = tuple[int, int, int, int, int, float, float, float]
ONE = -1
_CODES = {name: number for number, name in enumerate(OPERATIONS)}
_UNARY = "hinge", "exp", "log", "sqrt", "floor", "ndtr"
# A watch's columns, besides the extremes.
_WATCHED = "touch", "growth"


class MapLevel(NamedTuple):
    """The leaves with this operation and number are ``slope * the features' level + offset``."""

    operation: str
    number: int
    slope: float
    offset: float


class Quote(NamedTuple):
    """A bond that the model prices.

    With ``is_discount`` it is the path's discount factor to that maturity, over the model's mean.
    """

    is_discount: bool
    maturity: float


def scaled(x: Sum, factor: Array | float) -> Sum:
    return {entry: factor * each for entry, each in x.items()}


def is_table(x: Sum) -> bool:
    return len(x) == 1 and ONE in x


class Code:
    """For a move that observes at the ``times``. It starts with the ``values`` of the state."""

    def __init__(
        self,
        graph: Graph,
        times: Sequence[float],
        map_level: MapLevel | None,
        has_band: bool,
        extremes: Sequence[int] = (),
    ) -> None:
        self._extremes = extremes
        self.graph = graph
        self._times = times
        self._parts = {time: part for part, time in enumerate(times)}
        self._map_level = map_level
        self._has_band = has_band
        self.last = len(times) - 1
        self.entries: list[Instruction] = []
        self.values: dict[int, int | Sum] = {}
        self.columns: list[Array] = []
        self.lookups: list[float] = []
        self.levels: list[int] = []
        self.supplied: list[tuple[int, int]] = []  # a part, and a call of the graph's
        self.growth = -1  # the entry of the growth since a touch, which a plan may scale
        self.quotes: dict[float, dict[Quote, int]] = {}  # the entries, by time and in their order
        self._constants: dict[float, int] = {}
        self._rows: dict[int, int] = {}

    def emit(
        self,
        operation: str,
        *operands: int,
        k: tuple[float, float] = (1.0, 0.0),
        k2: float = 1.0,
        part: int = 0,
        numbers: tuple[int, ...] = (),
    ) -> int:
        for each in operands:
            part = max(part, self.entries[each][1])
        a, b, c = (*operands, *numbers, 0, 0, 0)[:3]
        self.entries.append((_CODES[operation], part, a, b, c, *k, k2))
        return len(self.entries) - 1

    def constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = self.emit("constant", k=(0.0, value))
        return self._constants[value]

    def lookup(self, operation: str, entry: int, table: Array) -> int:
        self.lookups += table.tolist()
        return self.emit(operation, entry, numbers=(len(self.lookups) - len(table), len(table)))

    def quote(self, time: float, quote: Quote) -> int:
        own = self.quotes.setdefault(time, {})
        if quote not in own:
            own[quote] = self.emit("quote", part=self._parts[time], numbers=(len(own),))
        return own[quote]

    def place_of(self, node: int) -> Place:
        return self.graph.places[node]

    def varies_by_case(self, entry: int) -> bool:
        return self.entries[entry][1] > self.last

    # Three forms of a value

    def sum_of(self, x: Scalar) -> Sum:
        if isinstance(x, float):
            return {ONE: x}
        value = self.values[x.node]
        found: Sum = {value: x.slope} if isinstance(value, int) else scaled(value, x.slope)
        if x.offset:
            found[ONE] = found.get(ONE, 0.0) + x.offset
        return found

    def affine(self, x: Scalar) -> tuple[int, tuple[float, float]]:
        """An entry, and the slope and the offset on it."""
        if isinstance(x, float):
            return self.constant(x), (1.0, 0.0)
        value = self.values[x.node]
        if not isinstance(value, int):
            if x.node not in self._rows:
                self._rows[x.node] = self.row_of(value)
            value = self._rows[x.node]
        return value, (x.slope, x.offset)

    def row(self, x: Scalar) -> int:
        entry, k = self.affine(x)
        if k == (1.0, 0.0):
            return entry
        operation, _, a, _, _, k0, k1, k2 = self.entries[entry]
        if k == (-1.0, 1.0) and operation == _CODES["above"]:
            return self.emit("above", a, k=(-k0, -k1), k2=k2)
        return self.emit("affine", entry, k=k)

    def row_of(self, x: Sum) -> int:
        total = None
        for entry, factor in x.items():
            if not isinstance(factor, float):
                self.columns.append(factor)
                column = self.emit("column", part=self.last + 1, numbers=(len(self.columns) - 1,))
                entry, factor = (
                    column if entry == ONE else self.emit("multiply", column, entry),
                    1.0,
                )
            elif entry == ONE:
                entry = self.constant(1.0)
            if total is not None:
                total = self.emit("add", total, entry, k2=factor)
            else:
                total = entry if factor == 1 else self.emit("affine", entry, k=(factor, 0.0))
        return self.constant(0.0) if total is None else total

    def added(self, x: Sum, y: Sum) -> Sum:
        total = dict(x)
        for entry, factor in y.items():
            total[entry] = total.get(entry, 0.0) + factor
        alike = {k: each for k, each in total.items() if k != ONE and isinstance(each, float)}
        if len(alike) > 1:
            total = {k: each for k, each in total.items() if k not in alike}
            total[self.row_of(dict(alike))] = 1.0
        return total

    # Nodes

    def add(self, node: int) -> None:
        """Those that it is made from must have been added."""
        operation, operands, time, _ = self.graph.nodes[node]
        if operation == "extreme" or operation in _WATCHED:
            number = self.graph.nodes[node].number
            column = (
                _WATCHED.index(operation) if operation in _WATCHED else self._extremes.index(number)
            )
            self.values[node] = self.emit("watched", part=self._parts[time], numbers=(column,))
            if operation == "growth":
                self.growth = self.values[node] = self.emit("affine", len(self.entries) - 1)
            return
        if not operands:
            self.values[node] = self.leaf(node, self._parts[time])
            return
        is_plain = all([isinstance(x, float) or type(self.values[x.node]) is int for x in operands])
        found = None if is_plain else self._as_sum(operation, operands)
        self.values[node] = self._instruction(operation, operands) if found is None else found

    def leaf(self, node: int, part: int, is_banded: bool = False) -> int:
        operation, _, _, number = self.graph.nodes[node]
        if operation == "bond":
            return self.quote(self._times[part], Quote(False, self.graph.maturities[node]))
        if operation == "extreme":  # of prices that stand still
            operation, number = "price", extreme_of(number)[0]
        shared = self._map_level
        if part == self.last and shared and (operation, number) == shared[:2]:
            return self.emit("banded level" if is_banded else "map level", k=shared[2:], part=part)
        if operation == "level":
            if number not in self.levels:
                self.levels.append(number)
            number = self.levels.index(number)
        elif operation == "call":
            if (part, number) not in self.supplied:
                self.supplied.append((part, number))
            operation, number = "supplied", self.supplied.index((part, number))
        return self.emit(operation, part=part, numbers=(number,))

    def _as_sum(self, operation: str, operands: tuple[Scalar, ...]) -> Sum | None:
        sums = [self.sum_of(x) for x in operands]
        if all(map(is_table, sums)):
            with np.errstate(all="ignore"):
                return {ONE: FUNCTIONS[operation](*[x[ONE] for x in sums])}
        if operation == "add":
            return self.added(*sums)
        if operation == "where" and is_table(sums[0]):
            if any(isinstance(x, Term) and x.node in self.graph.may_fail for x in operands[1:]):
                return None  # 0 times the side that is not taken could be NaN
            holds = sums[0][ONE]
            return self.added(scaled(sums[1], holds), scaled(sums[2], 1 - holds))
        for k in range(2 * (operation == "multiply")):
            if is_table(sums[k]):
                return scaled(sums[1 - k], sums[k][ONE])
        for k in range(2 * (operation == "multiply")):
            other = operands[1 - k]
            if (
                len(sums[k]) == 1
                and isinstance(other, Term)
                and type(self.values[other.node]) is int
            ):
                ((entry, factor),) = sums[k].items()
                return {self.emit("multiply", entry, self.row(other)): factor}
        return None

    def _instruction(self, operation: str, operands: tuple[Scalar, ...]) -> int:
        if operation == "where":
            return self.emit(operation, *map(self.row, operands))
        first, second = operands[0], operands[-1]
        entry, k = self.affine(first)
        if operation == "hinge" and self._has_band and isinstance(first, Term):
            entry = self.leaf(first.node, self.last, is_banded=True)
        if operation == "above" and isinstance(first, Term):
            # Only a price's or a level's typical move is known, by which a leg may smooth it.
            is_level = self.graph.nodes[first.node].operation in ("price", "level")
            return self.emit(operation, entry, k=k, k2=float(is_level))
        if operation in _UNARY:
            return self.emit(operation, entry, k=k)
        if operation == "power" and isinstance(second, float):
            return self.emit(operation, entry, k=k, k2=second)
        other, (slope, offset) = self.affine(second)
        if offset or operation in ("multiply", "divide"):
            other, slope = self.row(second), 1.0
        return self.emit(operation, entry, other, k=k, k2=slope)

    def frozen(self, x: Scalar, end: float, most: int) -> int | None:
        """As it would be if the prices stayed those of ``end``; None if that is not simple."""
        graph, saved = self.graph, self.values
        needed, pending = set(), [] if isinstance(x, float) else [x.node]
        while pending:
            node = pending.pop()
            if node in needed or (graph.nodes[node].time <= end and node in saved):
                continue
            needed.add(node)
            pending += [y.node for y in graph.nodes[node].operands if not isinstance(y, float)]
            if len(needed) > most or graph.on_choices[node] or graph.nodes[node].time < end:
                return None
        self.values = dict(saved)
        for node in sorted(needed):
            if graph.nodes[node].operands:
                self.add(node)
            else:
                self.values[node] = self.leaf(node, self.last)
        entry = self.row(x)
        self.values = saved
        return None if self.varies_by_case(entry) else entry
