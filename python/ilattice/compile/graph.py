"""A contract's numbers as a graph of scalar operations, simplified as it is built.

The kernels work in single precision. So every node is kept near 1 in size, and a `Term` carries
its scale and offset, which are folded in double precision.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from ilattice.checks import Array
from ilattice.contracts import Form
from ilattice.contracts.tape import Place

# Two numbers this close, relatively, are equal: single precision cannot tell them apart.
_EQUAL = 3e-7
# What stands for infinity, so that differences of it are numbers.
_HUGE = 1e30
# What stands for 0, so that `_EQUAL` of it is still a number in single precision.
TINY = 1e-23
# A floor this many times the size of what it is under is not taken off it, to keep the digits.
_REMOTE = 16
# A flag times so many of another number would leave that few digits, so its two cases stay apart.
_SWAMPING = 1e4


class Term(NamedTuple):
    """``slope * node + offset``"""

    node: int
    slope: float = 1.0
    offset: float = 0.0


Scalar: TypeAlias = Term | float


class Node(NamedTuple):
    """``time`` is the earliest at which it is known. A leaf has a ``number`` and no operands."""

    operation: str
    operands: tuple[Scalar, ...]
    time: float
    number: int = 0


class Level(NamedTuple):
    """``form`` on the prices, less ``origin``; a product is on the prices over their sizes."""

    form: Form
    origin: float


class Choice(NamedTuple):
    side: int  # 1 for the holder, -1 for the issuer
    options: Array  # as its node takes them
    n_before: int  # statements that are written before it


class Threshold(NamedTuple):
    """It is touched where ``sign * (node - place)`` is 0 or more."""

    node: int
    sign: int
    place: float


def extreme_of(number: int) -> tuple[int, int]:
    """The asset of an "extreme" leaf, and 1 for its highest or -1 for its lowest."""
    return number // 2, 2 * (number % 2) - 1


def _above(x: Array) -> Array:
    return np.heaviside(x, 0.0)


def _where(condition: Array, yes: Array, no: Array) -> Array:
    return np.where(condition > 0.5, yes, no) + 0.0 * condition


FUNCTIONS: dict[str, Callable[..., Array]] = {
    **{"add": np.add, "multiply": np.multiply, "divide": np.divide, "maximum": np.maximum},
    **{"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "power": np.power, "floor": np.floor},
    **{"hinge": lambda x: np.maximum(x, 0.0), "above": _above, "where": _where, "ndtr": ndtr},
    "touch": _above,  # as far as the prices of its own time tell
}
MAY_FAIL = "log", "sqrt", "power", "divide", "exp"


def shifted(x: Scalar, slope: float, offset: float = 0.0) -> Scalar:
    """``slope * x + offset``"""
    if isinstance(x, float):
        return slope * x + offset
    if not math.isfinite(slope + offset):
        raise ArithmeticError("a symbol is multiplied by infinity or NaN, or has one added to it")
    return Term(x.node, slope * x.slope, slope * x.offset + offset) if slope else offset


def with_infinities(values: Array) -> Array:
    """For a node that `may_be_huge`, in which what stands for infinity may have been scaled."""
    return np.where(np.abs(values) > math.sqrt(_HUGE), values * math.inf, values)


def _sized(x: Term) -> tuple[Term, float]:
    """As a term of about size 1, times a positive number."""
    size = max(abs(x.slope), abs(x.offset))
    return Term(x.node, x.slope / size, x.offset / size), size


def _in_frame(y: Scalar, x: Term, slope: float) -> Scalar:
    """(y - x.offset) / slope"""
    if isinstance(y, float):
        return min(max((y - x.offset) / slope, -_HUGE), _HUGE)
    return Term(y.node, y.slope / slope, (y.offset - x.offset) / slope)


class Graph:
    """A price's node is its distance from its entry in ``origins``, over that in ``sizes``."""

    def __init__(self, origins: Array, sizes: Array, is_additive: bool) -> None:
        self.origins, self.sizes, self.is_additive = origins, sizes, is_additive
        self.place = Place("", 0)
        self.nodes: list[Node] = []
        self.places: list[Place] = []
        self.is_boolean: list[bool] = []
        self.on_choices: list[bool] = []
        self.on_prices: list[bool] = []
        self.may_fail: set[int] = set()  # the nodes that may be NaN or infinite
        self.may_be_huge: set[int] = set()  # and those that are made from an infinite number
        self.levels: list[Level] = []
        self.choices: dict[int, Choice] = {}
        self.givens: dict[int, Array] = {}
        self.calls: list[tuple[Callable[[Array], Array], int, float]] = []  # column, size
        self.threshold: Threshold | None = None  # that of every touch
        self.growths: dict[float, float] = {}  # by time, that of prices which stand still
        self.periods: dict[float, float] = {}  # when the extremes of each time began
        self.maturities: dict[int, float] = {}  # of the bonds, by their nodes
        self.hinge_slopes: dict[int, float] = {}
        self._known: dict[Node, int] = {}
        self._forms: dict[tuple[str, int, bytes], tuple[int, float, float]] = {}
        self._numbers: dict[tuple[str, int, bytes], int] = {}

    def _add(self, node: Node, is_boolean: bool, on_choices: bool, on_prices: bool) -> int:
        number = self._known.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            self.places.append(self.place)
            self.is_boolean.append(is_boolean)
            self.on_choices.append(on_choices)
            self.on_prices.append(on_prices)
            inputs = [x.node for x in node.operands if not isinstance(x, float)]
            if node.operation in MAY_FAIL or not self.may_fail.isdisjoint(inputs):
                self.may_fail.add(number)
            if _HUGE in node.operands or -_HUGE in node.operands or self.may_be_huge & {*inputs}:
                self.may_be_huge.add(number)
        return number

    def _node(self, operation: str, *operands: Scalar, is_boolean: bool = False) -> int:
        time, on_choices, on_prices = 0.0, False, False
        for each in operands:
            if not isinstance(each, float):
                time = max(time, self.nodes[each.node].time)
                on_choices |= self.on_choices[each.node]
                on_prices |= self.on_prices[each.node]
        return self._add(Node(operation, operands, time), is_boolean, on_choices, on_prices)

    # Leaves

    def leaf(self, operation: str, time: float, number: int) -> Term:
        return Term(self._add(Node(operation, (), time, number), False, False, True))

    def bond(self, time: float, maturity: float) -> Scalar:
        if maturity == time:
            return 1.0
        # Its number only tells it from the other bonds of its time.
        bond = self.leaf("bond", time, int(np.float64(maturity).view(np.int64)))
        self.maturities[bond.node] = maturity
        return bond

    def price(self, time: float, asset: int) -> Term:
        node = self.leaf("price", time, asset).node
        return Term(node, float(self.sizes[asset]), float(self.origins[asset]))

    def level(self, time: float, form: Form) -> Scalar:
        """A rank must have positive weights."""
        key = form.kind, form.rank, form.weights.tobytes()
        if key not in self._forms:
            self._forms[key] = self._normalised(form)
        number, slope, offset = self._forms[key]
        if number < 0:
            return shifted(self.price(time, ~number), slope)
        return Term(self.leaf("level", time, number).node, slope, offset)

    def _normalised(self, form: Form) -> tuple[int, float, float]:
        """Its place among the levels, or the complement of its one asset; its slope and offset."""
        kind, weights, rank = form
        used = np.flatnonzero(weights)
        if not len(used) or (len(used) == 1 and (kind != "product" or weights[used[0]] == 1)):
            return ~int(used.sum()), float(weights.sum()), 0.0
        size = float(form.level(self.sizes[None])[0])
        if kind == "sum":
            size = math.copysign(float(np.abs(weights) @ self.sizes), weights[used[0]])
        if kind != "product":
            form = Form(kind, weights / size, rank)
        origin = float(form.level(self.origins[None])[0]) if self.is_additive else 0.0
        units = form.weights if kind == "product" else form.weights * self.sizes
        number = self._numbers.setdefault((kind, rank, units.round(12).tobytes()), len(self.levels))
        if number == len(self.levels):
            self.levels.append(Level(form, origin))
        return number, size, size * origin

    def level_of(self, node: int) -> Level | None:
        """If the node is a price or a level."""
        operation, _, _, number = self.nodes[node]
        if operation != "price":
            return self.levels[number] if operation == "level" else None
        weights = (np.arange(len(self.sizes)) == number) / self.sizes
        return Level(Form("sum", weights, 0), float(weights @ self.origins))

    def choice(self, time: float, side: int, options: Array, n_before: int) -> Scalar:
        if len(options) == 1:
            return float(options[0])
        size = float(np.abs(options).max())
        is_boolean = set(options.tolist()) == {0.0, size}
        node = self._add(Node("choice", (), time, len(self.nodes)), is_boolean, True, False)
        self.choices[node] = Choice(side, options / size, n_before)
        return Term(node, size)

    def given(self, values: Array, is_control: bool) -> Term:
        size = float(np.abs(values).max()) or 1.0
        is_boolean = set(values.tolist()) == {0.0, size}
        node = self._add(Node("given", (), 0.0, len(self.nodes)), is_boolean, is_control, False)
        self.givens[node] = values / size
        return Term(node, size)

    def call(
        self, time: float, function: Callable[[Array], Array], column: int, size: float
    ) -> Term:
        self.calls.append((function, column, size))
        return Term(self.leaf("call", time, len(self.calls) - 1).node, size)

    def extreme(self, start: float, time: float, asset: int, sign: int) -> Term:
        if start == time:
            return self.price(time, asset)
        self.periods[time] = start
        node = self.leaf("extreme", time, 2 * asset + (sign > 0)).node
        return Term(node, float(self.sizes[asset]), float(self.origins[asset]))

    def touch(self, level: Scalar, barrier: float, sign: int) -> Scalar:
        """Whether the level has been at or beyond the barrier since the lattice's last date."""
        if isinstance(level, float):
            return float(sign * (level - barrier) >= 0)
        sign, place = sign if level.slope > 0 else -sign, _in_frame(barrier, level, level.slope)
        assert isinstance(place, float)
        self.threshold = Threshold(level.node, sign, place)
        gap = Term(level.node, float(sign), -sign * place + _EQUAL * abs(place))
        return Term(self._node("touch", gap, is_boolean=True))

    def growth(self, time: float, if_still: float) -> Scalar:
        """Of 1 that was paid at the touch."""
        if self.threshold is None:
            return 1.0
        self.growths[time] = if_still
        return self.leaf("growth", time, 0)

    # Arithmetic

    def add(self, x: Scalar, y: Scalar) -> Scalar:
        if isinstance(x, float):
            return shifted(y, 1.0, x)
        if isinstance(y, float):
            return shifted(x, 1.0, y)
        offset = x.offset + y.offset
        if x.node == y.node:
            return shifted(Term(x.node), x.slope + y.slope, offset)
        if (cases := self._by_case(self.add, x, y)) is not None:
            return cases
        time = self.nodes[x.node].time
        if time == self.nodes[y.node].time:
            first, second = self.level_of(x.node), self.level_of(y.node)
            if first and second and first.form.kind == second.form.kind == "sum":
                weights = x.slope * first.form.weights + y.slope * second.form.weights
                offset -= x.slope * first.origin + y.slope * second.origin
                return shifted(self.level(time, Form("sum", weights, 0)), 1.0, offset)
        slope = max(x.slope, y.slope, key=abs)
        node = self._node("add", Term(x.node, x.slope / slope), Term(y.node, y.slope / slope))
        return Term(node, slope, offset)

    def _by_case(
        self, function: Callable[[Scalar, Scalar], Scalar], x: Term, y: Term
    ) -> Scalar | None:
        """A symmetric function, if one side is a flag that swamps the other."""
        flag, other = (x, y) if abs(x.slope) > abs(y.slope) else (y, x)
        if not self.is_boolean[flag.node] or abs(flag.slope) < _SWAMPING * abs(other.slope):
            return None
        yes, no = function(flag.slope + flag.offset, other), function(flag.offset, other)
        return self.where(Term(flag.node), yes, no)

    def subtract(self, x: Scalar, y: Scalar) -> Scalar:
        return self.add(x, shifted(y, -1.0))

    def multiply(self, x: Scalar, y: Scalar) -> Scalar:
        if isinstance(x, float):
            return shifted(y, x)
        if isinstance(y, float):
            return shifted(x, y)
        (x, first), (y, second) = self._signed(x), self._signed(y)
        is_boolean = self.holds_booleans(x) and self.holds_booleans(y)
        return Term(self._node("multiply", x, y, is_boolean=is_boolean), first * second)

    def _signed(self, x: Term) -> tuple[Term, float]:
        """As `_sized`, but so that a multiple of a boolean is one."""
        size = x.offset if abs(x.offset) >= abs(x.slope) else x.slope
        return Term(x.node, x.slope / size, x.offset / size + 0.0), size

    def divide(self, x: Scalar, y: Scalar) -> Scalar:
        if isinstance(y, float):
            return float(np.divide(x, y)) if isinstance(x, float) else shifted(x, _inverse(y))
        y, size = _sized(y)
        if isinstance(x, float):
            return shifted(Term(self._node("divide", 1.0, y)), x / size)
        x, own = _sized(x)
        return Term(self._node("divide", x, y), own / size)

    def power(self, x: Scalar, y: Scalar) -> Scalar:
        if not isinstance(y, float):
            if self.is_boolean[y.node]:
                yes, no = self.power(x, y.slope + y.offset), self.power(x, y.offset)
                return self.where(Term(y.node), yes, no)
            if isinstance(x, float) and x <= 0:
                raise ValueError(f"{x:g} is raised to a symbol; use a base above 0, or np.where")
            return self.exp(self.multiply(y, self.log(x)))
        if isinstance(x, float):
            return float(np.power(x, y))
        if y in (0, 1):
            return x if y else 1.0
        level = self.level_of(x.node) if x.offset == 0 < x.slope else None
        if level is not None and level.form.kind == "product":
            raised = Form("product", y * level.form.weights, 0)
            size = x.slope**y / float(raised.level(self.sizes[None])[0])
            return shifted(self.level(self.nodes[x.node].time, raised), size)
        if y == round(y):  # for either sign of x
            if y < 0:
                return self.divide(1.0, self.power(x, -y))
            half = self.power(x, float(y // 2))
            return self.multiply(self.multiply(half, half), x if y % 2 else 1.0)
        x, size = _sized(x)
        return Term(self._node("sqrt", x) if y == 0.5 else self._node("power", x, y), size**y)

    def exp(self, x: Scalar) -> Scalar:
        if isinstance(x, float):
            return float(np.exp(x))
        operation, operands, _, _ = self.nodes[x.node]
        inner = operands[0] if operation == "log" else 0.0
        level = None if isinstance(inner, float) else self.level_of(inner.node)
        if level is not None and level.form.kind == "product":
            return shifted(self.power(inner, x.slope), math.exp(x.offset))
        return Term(self._node("exp", x))

    def log(self, x: Scalar) -> Scalar:
        if isinstance(x, float):
            return float(np.log(x))
        x, size = _sized(x)
        return Term(self._node("log", x), 1.0, math.log(size))

    def ndtr(self, x: Scalar) -> Scalar:
        """The normal distribution function."""
        return float(ndtr(x)) if isinstance(x, float) else Term(self._node("ndtr", x))

    def floor_divide(self, x: Scalar, y: Scalar) -> Scalar:
        ratio = self.divide(x, y)
        if isinstance(ratio, float):
            return float(np.floor_divide(x, y))
        # A whole ratio must not round down.
        nudge = self.add(shifted(self.absolute(ratio), _EQUAL), _EQUAL)
        return Term(self._node("floor", self.add(ratio, nudge)))

    def remainder(self, x: Scalar, y: Scalar) -> Scalar:
        return self.subtract(x, self.multiply(y, self.floor_divide(x, y)))

    def maximum(self, x: Scalar, y: Scalar) -> Scalar:
        if isinstance(x, float):
            return float(np.maximum(x, y)) if isinstance(y, float) else self._floored(y, x)
        if isinstance(y, float):
            return self._floored(x, y)
        if (cases := self._by_case(self.maximum, x, y)) is not None:
            return cases
        if abs(y.slope) > abs(x.slope):
            x, y = y, x
        if self.holds_booleans(x) and self.holds_booleans(y):
            return self.logical_or(x, y)
        if (x.offset, y.offset, x.slope, y.slope) == (0, 0, -1, -1) and self._are_flags(x, y):
            return shifted(self.multiply(Term(x.node), Term(y.node)), -1.0)
        slope = abs(x.slope)
        node = self._node("maximum", Term(x.node, x.slope / slope), _in_frame(y, x, slope))
        return Term(node, slope, x.offset)

    def _are_flags(self, x: Term, y: Term) -> bool:
        return self.is_boolean[x.node] and self.is_boolean[y.node]

    def _floored(self, x: Term, floor: float) -> Scalar:
        slope = abs(x.slope)
        if math.isinf(floor):
            return x if floor < 0 else floor
        if self.is_boolean[x.node]:
            return self.where(Term(x.node), max(x.slope + x.offset, floor), max(x.offset, floor))
        if self.nodes[x.node].operation == "hinge" and x.slope > 0 and x.offset >= floor:
            return x
        if abs(floor) > _REMOTE * (slope + abs(x.offset)):
            node = self._node("maximum", Term(x.node, x.slope / slope), _in_frame(floor, x, slope))
            return Term(node, slope, x.offset)
        node = self._node("hinge", Term(x.node, x.slope / slope, (x.offset - floor) / slope))
        self.hinge_slopes.setdefault(node, slope)
        return Term(node, slope, floor)

    def minimum(self, x: Scalar, y: Scalar) -> Scalar:
        return shifted(self.maximum(shifted(x, -1.0), shifted(y, -1.0)), -1.0)

    def absolute(self, x: Scalar) -> Scalar:
        if isinstance(x, float):
            return abs(x)
        x, size = _sized(x)
        return Term(self._node("maximum", x, shifted(x, -1.0)), size)

    # Conditions

    def holds_booleans(self, x: Scalar) -> bool:
        if isinstance(x, float):
            return x in (0, 1)
        return self.is_boolean[x.node] and x[1:] in ((1, 0), (-1, 1))

    def exceeds(self, x: Scalar, y: Scalar, or_equals: bool) -> Scalar:
        room = _EQUAL if or_equals else -_EQUAL
        if any(isinstance(each, float) and math.isinf(each) for each in (x, y)):
            x, y = (each if isinstance(each, float) else 0.0 for each in (x, y))
            return float(x > y or (or_equals and x == y))
        gap = self.subtract(x, y)
        if isinstance(gap, float):
            size = max(abs(x), abs(y)) if isinstance(x, float) and isinstance(y, float) else 0.0
            return math.nan if math.isnan(gap) else float(gap + room * (size + 1e-300) > 0)
        slope = abs(gap.slope)
        offset = min(max(gap.offset / slope, -_HUGE), _HUGE)
        if self.is_boolean[gap.node]:
            yes, no = (float(gap.slope / slope * flag + offset + room > 0) for flag in (1, 0))
            return self.where(Term(gap.node), yes, no)
        is_level = self.nodes[gap.node].operation in ("price", "level")
        least = self._rounded_as(gap.node)
        gap = Term(gap.node, gap.slope / slope, offset + room * max(abs(offset), least))
        if not (is_level or isinstance(x, float) or isinstance(y, float)):
            # Two ways to work out one number differ by more, the larger it is.
            own = self.absolute(Term(x.node, x.slope / slope))
            gap = self.add(gap, shifted(own, 2 * room))
        return Term(self._node("above", gap, is_boolean=True))

    def _rounded_as(self, node: int) -> float:
        """Even near 0, its rounding error is that of a number of this size."""
        operation, operands, _, _ = self.nodes[node]
        if operation == "exp" or (
            operation in ("price", "level", "extreme") and not self.is_additive
        ):
            return TINY
        return _EQUAL if operation == "multiply" and operands[0] == operands[1] else 1.0

    def equal(self, x: Scalar, y: Scalar) -> Scalar:
        return self.multiply(self.exceeds(x, y, True), self.exceeds(y, x, True))

    def truth(self, x: Scalar) -> Scalar:
        """Whether it is not 0."""
        return x if self.holds_booleans(x) else shifted(self.equal(x, 0.0), -1.0, 1.0)

    def logical_not(self, x: Scalar) -> Scalar:
        return shifted(self.truth(x), -1.0, 1.0)

    def logical_and(self, x: Scalar, y: Scalar) -> Scalar:
        return self.multiply(self.truth(x), self.truth(y))

    def logical_or(self, x: Scalar, y: Scalar) -> Scalar:
        return self.logical_not(self.multiply(self.logical_not(x), self.logical_not(y)))

    def logical_xor(self, x: Scalar, y: Scalar) -> Scalar:
        return self.where(x, self.logical_not(y), self.truth(y))

    def where(self, condition: Scalar, x: Scalar, y: Scalar) -> Scalar:
        condition = self.truth(condition)
        if isinstance(condition, float):
            return condition if math.isnan(condition) else x if condition else y
        if x == y:
            return x
        terms = [each for each in (x, y) if not isinstance(each, float)]
        if any(isinstance(each, float) and math.isnan(each) for each in (x, y)):
            raise ArithmeticError("one side of np.where is NaN")
        if not terms:
            assert isinstance(x, float) and isinstance(y, float)
            if math.isfinite(x - y):
                return shifted(condition, x - y, y)
        frame = max(terms, key=lambda x: (abs(x.slope), -abs(x.offset)), default=Term(0))
        # Nothing is then paid for 0 but 0, and not the difference of two large numbers.
        if 0.0 in (x, y) and not self.is_boolean[frame.node]:
            frame = Term(frame.node, max(abs(frame.slope), abs(frame.offset)))
        sides = [_in_frame(each, frame, frame.slope) for each in (x, y)]
        is_boolean = all(map(self.holds_booleans, sides))
        node = self._node("where", condition, *sides, is_boolean=is_boolean)
        return Term(node, frame.slope, frame.offset)


def _inverse(x: float) -> float:
    if x == 0:
        raise ArithmeticError("a symbol is divided by 0")
    return 1 / x
