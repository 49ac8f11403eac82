"""What can be read off a program: its level, its kinks, its range, and whether it is an option."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.graph import Graph, Scalar, Term, extreme_of
from ilattice.compile.program import Program, value_of

Range = tuple[float, float]
_ANY = -math.inf, math.inf
# A continuous watch begins after this share of its period.
_AT_ONCE = 1e-4


class Kink(NamedTuple):
    """``size * max(sign * (level - place), 0)``, at that time."""

    time: float
    sign: float
    place: float
    size: float = 1.0


class Shape:
    """
    Attributes
    ----------
    level : int or None
        A node of the one level through which the prices act, if there is one.
    kinks : list of Kink
        That level's; or where it has none, its last threshold.
    hinges : list of int
        The other nodes that have a kink.
    payoffs : list of Kink or None
        If all that is paid is a call or a put on the level, now or never, what each date pays.
        A continuous barrier's rebate is left out of that, if it ``has_rebate``.
    is_plain : bool
        Whether it is an option with one right, and no memory.
    watched : list of float
        The times at which it looks at the prices for more than a choice.
    may_jump : bool
        Whether its value may jump as the prices move.
    """

    def __init__(self, program: Program, are_prices_positive: bool) -> None:
        self._program = program
        graph = self._graph = program.graph
        nodes = [node for time in program.times for node in program.nodes_at.get(time, ())]
        by_operation: dict[str, list[int]] = {}
        for node in nodes:
            by_operation.setdefault(graph.nodes[node].operation, []).append(node)
        leaves = [x for name in ("price", "level", "call") for x in by_operation.get(name, ())]
        kinds = {(graph.nodes[x].operation, graph.nodes[x].number) for x in leaves}
        self.level = leaves[0] if len(kinds) == 1 and "call" not in by_operation else None
        if self.level is not None and not self._sees(self.level, program.extremes):
            self.level = None
        self._leaves = set(leaves) if self.level is not None else set()
        on_prices = [node for node in by_operation.get("hinge", ()) if graph.on_prices[node]]
        self.kinks = [kink for node in on_prices if (kink := self._kink(node))]
        self.hinges = [x for x in on_prices if not (self._kink(x) or graph.on_choices[x])]
        jumps = [x for name in ("above", "floor") for x in by_operation.get(name, ())]
        timed = {graph.nodes[x].time for x in jumps if graph.on_prices[x]}
        jumps += by_operation.get("touch", ())
        jumps = self._jumps = sorted(x for x in jumps if graph.on_prices[x])
        self.kinks = self.kinks or [kink for node in jumps[-1:] if (kink := self._kink(node))]
        self.may_jump = bool(jumps) or "call" in by_operation
        self.is_plain = self._is_plain()
        quiet = {program.maturity, *program.choices_at} - timed
        self.watched = [] if self.is_plain else [t for t in program.times if t not in quiet]
        self._gates: list[Scalar] = []
        self.has_rebate = False
        self.payoffs = self._payoffs()
        self._ranges = _ranges(graph, nodes, are_prices_positive)

    def _sees(self, node: int, extremes: list[int]) -> bool:
        """Whether a level's features tell where the prices that have those extremes stand."""
        level = self._graph.level_of(node)
        assert level is not None
        kind, weights, _ = level.form
        assets = {extreme_of(number)[0] for number in extremes}
        is_of_each = kind == "rank" or np.count_nonzero(weights) == 1
        return not assets or (is_of_each and assets == set(np.flatnonzero(weights).tolist()))

    def _kink(self, node: int, size: float = 1.0) -> Kink | None:
        _, operands, time, _ = self._graph.nodes[node]
        x = operands[0]
        if isinstance(x, float) or x.node not in self._leaves:
            return None
        return Kink(time, math.copysign(1.0, x.slope), -x.offset / x.slope, size)

    def _is_plain(self) -> bool:
        program, graph = self._program, self._graph
        if program.state or any(len(each) > 1 for each in program.statements_at.values()):
            return False
        if program.extremes or graph.threshold:
            return False
        for kind, time, when, amount, due, _ in program.statements:
            if isinstance(when, float):
                is_option = time == program.maturity
            else:
                choice = graph.choices.get(when.node)
                is_option = bool(choice and choice.side > 0 and choice.options.tolist() == [0, 1])
                is_option &= when == Term(when.node)
            is_chosen = isinstance(amount, Term) and graph.on_choices[amount.node]
            if not is_option or is_chosen or kind == "require" or due != time:
                return False
        return True

    def _payoffs(self) -> list[Kink] | None:
        graph = self._graph
        found = []
        for _, time, when, amount, due, _ in self._program.statements:
            if amount == 0 and not self.is_plain:  # each of an option's dates must pay
                continue
            if graph.threshold and self._is_fixed(amount):
                self.has_rebate = True
                continue
            if isinstance(amount, float) or amount.offset or amount.slope < 0 or due != time:
                return None
            node = amount.node
            operation, operands, _, _ = graph.nodes[node]
            rest = [x for x in operands if isinstance(x, Term) and not graph.holds_booleans(x)]
            if operation == "multiply" and len(rest) == 1 and rest[0] == Term(rest[0].node):
                node, when = rest[0].node, 0.0
            is_hinge = graph.nodes[node].operation == "hinge"
            kink = self._kink(node, amount.slope) if is_hinge else None
            if kink is None or kink.time != time:
                return None
            found.append(kink)
            self._gates.append(when)
        if len({(kink.sign, kink.size) for kink in found}) != 1:
            return None
        return found if len({kink.time for kink in found}) == len(found) else None

    def _is_fixed(self, x: Scalar) -> bool:
        """Whether it is one amount, perhaps with interest or on a condition."""
        graph = self._graph
        return (
            isinstance(x, float)
            or graph.is_boolean[x.node]
            or graph.nodes[x.node].operation == "growth"
        )

    @property
    def pays_once(self) -> bool:
        """Whether every payment ends it."""
        return all(x.kind == "end" or x.amount == 0 for x in self._program.statements[:-1])

    @property
    def loses_nothing_by_waiting(self) -> bool:
        """Whether it is a call or a put whose one right, once it is there, stays."""
        statements = self._program.statements
        if self.payoffs is None or len(statements) != len(self.payoffs) or not self.pays_once:
            return False
        if self.is_plain:
            return True
        conditions = [
            self._condition(when, each.time)
            for when, each in zip(self._gates, statements, strict=True)
        ]
        if None in conditions:
            return False
        return all(self._implies(a, b) for a, b in pairwise(conditions))

    def _condition(self, when: Scalar, time: float) -> Scalar | None:
        """What must hold, besides the holder's yes at that time. Only the last needs no yes."""
        graph = self._graph
        if isinstance(when, float) or not graph.on_choices[when.node]:
            return when if when != 0 and time == self._program.maturity else None
        operation, operands, _, _ = graph.nodes[when.node]
        if operation != "multiply" or when != Term(when.node):
            return None
        yes, condition = operands
        assert isinstance(yes, Term) and isinstance(condition, Term)
        choice = graph.choices.get(yes.node)
        is_holders = choice and choice.side > 0 and yes == Term(yes.node) and not choice.options[0]
        is_now = graph.nodes[yes.node].time == time
        return condition if is_holders and is_now and not graph.on_choices[condition.node] else None

    def _implies(self, first: Scalar | None, second: Scalar | None) -> bool:
        """Whether the second is the first, or'ed with more."""
        while first != second and isinstance(second, Term) and second[1:] == (-1, 1):
            operation, operands, _, _ = self._graph.nodes[second.node]
            if operation != "multiply" or not isinstance(operands[0], Term):
                break
            node, slope, offset = operands[0]
            second = Term(node, -slope, 1 - offset)
        return first == second

    def distances(self, spot: Array) -> list[tuple[float, float]]:
        """For each threshold, its time and how far the spots are from it, as a share of the level.

        That is 0 where it is on anything but a level. A continuous one has the time it starts at.
        """
        graph, found = self._graph, []
        for node in self._jumps:
            operation, (gap, *_), time, _ = graph.nodes[node]
            distance = 0.0
            if isinstance(gap, Term) and graph.level_of(gap.node):
                level = float(self._program.evaluate(gap.node, {}, spot[None])[0])
                distance = abs(gap.slope * level + gap.offset)
            found.append((time * (_AT_ONCE if operation == "touch" else 1), distance))
        return found + self._distances_of_extremes(spot)

    def _distances_of_extremes(self, spot: Array) -> list[tuple[float, float]]:
        """An extreme starts at its price, so a kink in it is as sharp at once as a threshold is."""
        program, graph = self._program, self._graph
        values: dict[int, Array] = {}
        begins: dict[int, float] = {}  # of the nodes that are made from extremes and today's alone
        found = []
        for node in sorted(program.last_use) if program.extremes else ():
            operation, operands, time, _ = graph.nodes[node]
            inputs = [x.node for x in operands if isinstance(x, Term)]
            is_known = operation == "extreme" or operands or time == 0
            is_known = is_known and operation not in ("choice", "bond")
            if not (is_known and all(x in values for x in inputs)):
                continue
            with np.errstate(all="ignore"):
                values[node] = program.evaluate(node, values, spot[None])
            own = graph.periods[time] + _AT_ONCE * time if operation == "extreme" else math.inf
            begins[node] = min([own, *(begins[x] for x in inputs)])
            if operation in ("above", "hinge") and begins[node] < math.inf:
                found.append((begins[node], abs(value_of(operands[0], values).item())))
        return found

    def ranges_paid(self) -> list[Range]:
        """The least and the most that each statement pays."""
        return [_range_of(each.amount, self._ranges) for each in self._program.statements]


def _range_of(x: Scalar, ranges: dict[int, Range]) -> Range:
    if isinstance(x, float):
        return x, x
    low, high = ranges[x.node][:: 1 if x.slope > 0 else -1]
    return x.slope * low + x.offset, x.slope * high + x.offset


def _ranges(graph: Graph, nodes: list[int], are_prices_positive: bool) -> dict[int, Range]:
    """By interval arithmetic."""
    ranges: dict[int, Range] = {}
    for node in nodes:
        operation, operands, _, number = graph.nodes[node]
        found = _ANY
        (a, b), (c, d) = [_range_of(x, ranges) for x in operands[-2:] * 2][:2] or (_ANY, _ANY)
        if graph.is_boolean[node]:
            found = 0.0, 1.0
        elif operation in ("price", "level", "extreme") and are_prices_positive:
            form = graph.levels[number].form if operation == "level" else None
            found = (
                _ANY if form and form.kind == "sum" and form.weights.min() < 0 else (0, math.inf)
            )
        elif operation in ("choice", "given"):
            values = graph.choices[node].options if operation == "choice" else graph.givens[node]
            found = float(values.min()), float(values.max())
        elif operation == "hinge":
            found = max(a, 0.0), max(b, 0.0)
        elif operation == "add":
            found = a + c, b + d
        elif operation == "maximum":
            found = max(a, c), max(b, d)
        elif operation == "where":
            found = min(a, c), max(b, d)
        elif operation == "multiply":
            products = [x * y if x and y else 0.0 for x in (a, b) for y in (c, d)]
            found = min(products), max(products)
        elif operation in ("exp", "sqrt", "power", "growth", "bond") or (
            operation == "divide" and min(a, c) >= 0
        ):
            found = 0.0, math.inf
        ranges[node] = found
    return ranges
