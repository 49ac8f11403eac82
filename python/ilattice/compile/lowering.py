"""A tape, once the number of assets is known, as a graph of scalars and a list of statements."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TypeAlias

import numpy as np

from ilattice.checks import Array
from ilattice.compile.graph import Graph, Scalar, Term, shifted
from ilattice.compile.program import Program, Statement, Suggestion, Written
from ilattice.contracts import Form
from ilattice.contracts.tape import BINARY, REDUCTIONS, UNARY, Data, Entry, Key, Tape, key_of
from ilattice.contracts.writer import PARTIES, one_number
from ilattice.limits import MAX_OPERATIONS


@dataclass(frozen=True)
class Prices:
    """All the prices of one time, kept whole so that a rank, a sum or a product is one node.

    By ``kind``, entry i is w[i] S[i], w[i] log S[i] or S[i]^w[i]; ``offsets`` are then added.
    The first kind may also be sorted.
    """

    time: float
    weights: Array
    offsets: Array | float = 0.0
    kind: str = "linear"
    n_leading: int = 0  # axes of length 1


# An array holds floats, or else objects that are scalars.
Value: TypeAlias = Scalar | np.ndarray | Prices
_FOLDS = {"sum": "add", "mean": "add", "prod": "multiply", "min": "minimum", "max": "maximum"}
_FOLDS |= {"any": "logical_or", "all": "logical_and"}


class Lowering:
    """Choices at times that are not ``open`` are given their first option.

    ``priceless`` names the model, if it has no prices to read.
    """

    def __init__(
        self, graph: Graph, spot: Array, open_times: Collection[float] | None, priceless: str = ""
    ) -> None:
        self._priceless = priceless
        self._graph = graph
        self._spot = spot
        self._open = open_times
        self._ones = np.ones(len(spot))
        self._before = self._now = 0.0
        self._is_over = self._has_observed = False
        self._n_unrolled = 0
        self._statements: list[Statement] = []
        self._names: list[tuple[str, float, Scalar]] = []
        self._suggestions: list[Suggestion] = []
        self._written: dict[float, list[Written]] = {}
        exceeds = graph.exceeds
        self._functions: dict[str, Callable[..., Scalar]] = {
            "negative": lambda x: shifted(x, -1.0),
            "sqrt": lambda x: graph.power(x, 0.5),
            "greater": lambda x, y: exceeds(x, y, False),
            "greater_equal": lambda x, y: exceeds(x, y, True),
            "less": lambda x, y: exceeds(y, x, False),
            "less_equal": lambda x, y: exceeds(y, x, True),
            "not_equal": lambda x, y: graph.logical_not(graph.equal(x, y)),
        }
        for name in {*UNARY, *BINARY, "where"} - self._functions.keys():
            self._functions[name] = getattr(graph, name)

    def run(self, tape: Tape) -> Program:
        with np.errstate(all="ignore"):
            self._read(tape)
        self._functions.clear()
        return Program(self._graph, self._statements, self._names, self._suggestions, self._written)

    def _read(self, tape: Tape) -> None:
        values: list[Value] = []
        for entry in tape:
            self._graph.place = entry.place
            try:
                values.append(self._value(entry, [values[k] for k in entry.arguments]))
            except (ArithmeticError, IndexError, ValueError) as error:
                if entry.operation == "call":
                    raise
                remedy = ""
                if isinstance(error, IndexError):
                    remedy = f"; write it for the model's {len(self._spot)} asset(s)"
                elif isinstance(error, ArithmeticError):
                    remedy = "; keep it finite, or guard it with np.maximum or np.where"
                raise ValueError(entry.place.tell(f"{error}{remedy}")) from None
            if self._is_over:
                break

    def _value(self, entry: Entry, of: list[Value]) -> Value:
        name, _, data, _ = entry
        if self._priceless and (name in ("lowest", "highest") or Prices in map(type, of)):
            raise ValueError(
                f"this reads prices, and {self._priceless} has none; "
                "write it on c.bond(maturity), or use a model with prices"
            )
        if name == "constant":
            assert isinstance(data, float | np.ndarray)
            return data
        if name in self._functions:
            return self._entrywise(name, of)
        if name in REDUCTIONS:
            return self._reduced(name, of[0], _axis(data))
        method: Callable[..., Value | None] = getattr(self, f"_{name}")
        result = method(data, *of)
        return 0.0 if result is None else result

    # Arrays

    def _unrolled(self, value: Value) -> np.ndarray:
        """As an array of objects."""
        if isinstance(value, np.ndarray):
            return value.astype(object)
        if not isinstance(value, Prices):
            return _array([value], ())
        entries = [self._entry(value, i) for i in range(len(self._spot))]
        return _array(entries, (*[1] * value.n_leading, len(entries)))

    def _entry(self, prices: Prices, i: int) -> Scalar:
        graph, weight = self._graph, float(prices.weights[i])
        entry: Scalar
        if prices.kind == "sorted":
            entry = graph.level(prices.time, Form("rank", prices.weights, len(self._spot) - i))
        elif prices.kind == "power":
            entry = graph.power(graph.price(prices.time, i), weight)
        else:
            entry = graph.price(prices.time, i)
            entry = shifted(graph.log(entry) if prices.kind == "log" else entry, weight)
        offsets = prices.offsets
        return shifted(entry, 1.0, offsets if isinstance(offsets, float) else float(offsets[i]))

    def _count(self, n_operations: int) -> None:
        self._n_unrolled += n_operations
        if self._n_unrolled > MAX_OPERATIONS:
            raise ValueError(
                f"taken entry by entry, the arrays are past the limit of {MAX_OPERATIONS:,} "
                "operations; use fewer dates, or reduce the prices first"
            )

    def _broadcast(self, values: Sequence[Value]) -> Sequence[np.ndarray]:
        arrays = [self._unrolled(each) for each in values]
        try:
            return np.broadcast_arrays(*arrays)
        except ValueError:
            shapes = " and ".join(dict.fromkeys(str(each.shape) for each in arrays))
            raise IndexError(f"the shapes {shapes} differ") from None

    def _entrywise(self, name: str, of: list[Value]) -> Value:
        function = self._functions[name]
        if all([isinstance(each, float | Term) for each in of]):
            return function(*of)
        if (whole := self._whole(name, of)) is not None:
            return whole
        arrays = self._broadcast(of)
        self._count(arrays[0].size - 1)
        entries = [function(*each) for each in zip(*(x.flat for x in arrays), strict=True)]
        return _simplest(_array(entries, arrays[0].shape))

    def _whole(self, name: str, of: list[Value]) -> Prices | None:
        """The result as `Prices`, if it has that form."""
        is_first = isinstance(of[0], Prices)
        prices, other = (of[0], of[-1]) if is_first else (of[-1], of[0])
        if not isinstance(prices, Prices) or len(of) > 2 or prices.kind == "sorted":
            return None
        weights, offsets = prices.weights, prices.offsets
        is_positive = prices.kind == "linear" and not self._graph.is_additive
        if name in ("log", "power") and is_positive and not np.any(offsets) and weights.min() > 0:
            if name == "log":
                return replace(prices, weights=self._ones, offsets=np.log(weights), kind="log")
        else:
            is_positive = False
        if not (isinstance(other, float) or _is_row(other, len(weights))):
            return None
        assert isinstance(other, float | np.ndarray)
        if name == "power" and is_first and is_positive and (weights == 1).all():
            return replace(prices, weights=other * self._ones, kind="power")
        if name == "divide" and is_first:
            name, other = "multiply", np.divide(1.0, other)
        if prices.kind == "power" or not np.isfinite(other).all():
            return None
        if name == "multiply":
            has_offsets = offsets if isinstance(offsets, float) else offsets.any()
            offsets = offsets * other if has_offsets else 0.0
            return Prices(prices.time, weights * other, offsets, prices.kind, prices.n_leading)
        if name == "subtract" and not is_first:
            return replace(prices, weights=-weights, offsets=(other - offsets) * self._ones)
        if name in ("add", "subtract"):
            moved = offsets + (other if name == "add" else -other)
            return replace(prices, offsets=moved * self._ones)
        return None

    def _reduced(self, name: str, value: Value, axis: int | None) -> Value:
        if isinstance(value, Prices) and axis in (None, -1, value.n_leading):
            level = self._level(name, value)
            if level is not None:
                return _simplest(_array([level], (1,) * value.n_leading * (axis is not None)))
        entries = self._unrolled(value)
        entries = entries.ravel() if axis is None else np.moveaxis(entries, axis, -1)
        self._count(entries.size - 1)
        fold = self._functions[_FOLDS[name]]
        results = []
        for row in entries.reshape(-1, entries.shape[-1]).tolist():
            # In order of time, so that only the result so far need be remembered.
            result = reduce(fold, sorted(row, key=self._time_of))
            result = self._graph.truth(result) if name in ("any", "all") else result
            results.append(shifted(result, 1 / len(row)) if name == "mean" else result)
        return _simplest(_array(results, entries.shape[:-1]))

    def _time_of(self, x: Scalar) -> float:
        return -math.inf if isinstance(x, float) else self._graph.nodes[x.node].time

    def _level(self, name: str, prices: Prices) -> Scalar | None:
        graph, weights, d = self._graph, prices.weights, len(self._spot)
        level = partial(graph.level, prices.time)
        if name in ("sum", "mean") and prices.kind != "power":
            total = level(Form("product" if prices.kind == "log" else "sum", weights, 0))
            total = graph.log(total) if prices.kind == "log" else total
            offsets = prices.offsets
            offset = d * offsets if isinstance(offsets, float) else float(offsets.sum())
            return shifted(shifted(total, 1.0, offset), 1 / d if name == "mean" else 1.0)
        if name == "prod" and not (graph.is_additive or np.any(prices.offsets)):
            if prices.kind == "power":
                return level(Form("product", weights, 0))
            if prices.kind == "linear":
                return shifted(level(Form("product", self._ones, 0)), float(weights.prod()))
        sign = 1.0 if weights[0] > 0 else -1.0
        if name in ("min", "max") and self._is_sortable(prices, sign):
            rank = 1 if (name == "max") == (sign > 0) else d
            offset = float(np.ravel(prices.offsets)[0])
            return shifted(level(Form("rank", sign * weights, rank)), sign, offset)
        return None

    def _is_sortable(self, prices: Prices, sign: float = 1.0) -> bool:
        has_one_offset = isinstance(prices.offsets, float) or np.ptp(prices.offsets) == 0
        is_linear = prices.kind in ("linear", "sorted")
        return bool(is_linear and has_one_offset and (sign * prices.weights).min() > 0)

    def _sort(self, data: Data, value: Value) -> Value:
        axis = _axis(data) or 0
        if isinstance(value, Prices) and axis in (-1, value.n_leading) and self._is_sortable(value):
            return Prices(value.time, value.weights, value.offsets, "sorted", value.n_leading)
        entries = np.moveaxis(self._unrolled(value), axis, -1)
        self._count(entries.size * entries.shape[-1])
        results = []
        for row in entries.reshape(-1, entries.shape[-1]).tolist():
            ordered: list[Scalar] = []
            for x in sorted(row, key=self._time_of):
                for k, y in enumerate(ordered):
                    ordered[k], x = self._graph.minimum(x, y), self._graph.maximum(x, y)
                ordered.append(x)
            results += ordered
        return _simplest(np.moveaxis(_array(results, entries.shape), -1, axis))

    def _index(self, data: Data, value: Value) -> Value:
        key, d = key_of(data), len(self._spot)
        if not isinstance(value, Prices):
            entries = value if isinstance(value, np.ndarray) else self._unrolled(value)
            return _simplest(self._taken(entries, key).astype(object))
        if value.n_leading == 0 and len(key) == 1 and isinstance(key[0], int):
            if not -d <= key[0] < d:
                raise IndexError(f"there is no price number {key[0]}")
            return self._entry(value, key[0] % d)
        chosen = self._taken(np.arange(d).reshape(*[1] * value.n_leading, d), key)
        if chosen.shape[-1:] == (chosen.size,) and np.array_equal(chosen.ravel(), np.arange(d)):
            return replace(value, n_leading=chosen.ndim - 1)
        return _simplest(_array([self._entry(value, i) for i in chosen.flat], chosen.shape))

    def _taken(self, entries: np.ndarray, key: Key) -> np.ndarray:
        """Lists of places may ask for far more entries than there are."""
        lists = [part for part in key if isinstance(part, np.ndarray)]
        self._count(np.broadcast(*lists).size if lists else 0)
        taken: np.ndarray = entries[(*key, ...)]
        self._count(taken.size if taken.size > len(self._spot) else 0)
        return taken

    def _stack(self, data: Data, *of: Value) -> Value:
        arrays = self._broadcast(of)
        self._count(len(arrays) * arrays[0].size)
        return _simplest(np.stack(arrays, _axis(data) or 0))

    # Verbs

    def _observe(self, time: float) -> Prices:
        self._before = max(self._now, 0.0) if time > self._now else self._before
        self._now, self._has_observed = time, True
        return Prices(time, self._ones)

    def _bond(self, maturity: float) -> Scalar:
        return self._graph.bond(self._now, maturity)

    def _lowest(self, data: None, sign: int = -1) -> Value:
        d = len(self._spot)
        self._count(d - 1)
        entries = [self._graph.extreme(self._before, self._now, i, sign) for i in range(d)]
        return _array(list(entries), (d,))

    def _highest(self, data: None) -> Value:
        return self._lowest(data, sign=1)

    def _touch(self, data: tuple[float, float], level: Value) -> Scalar:
        return self._graph.touch(self._one("level", level), data[0], int(data[1]))

    def _growth(self, if_passed: float) -> Scalar:
        return self._graph.growth(self._now, if_passed)

    def _fixing(self, data: tuple[float, Array]) -> Array:
        self._now, prices = data
        return prices

    def _choose(self, data: tuple[str, Array, float]) -> Scalar:
        party, options, _ = data
        chosen: Scalar = float(options[0])
        if self._open is None or self._now in self._open:
            side = 1 - 2 * PARTIES.index(party)
            chosen = self._graph.choice(self._now, side, options, len(self._statements))
        node = chosen.node if isinstance(chosen, Term) else None
        self._written.setdefault(self._now, []).append(Written(options.tolist(), node))
        return chosen

    def _one(self, name: str, value: Value) -> Scalar:
        if not isinstance(value, float | Term):
            entries = self._unrolled(value)
            if entries.size != 1:
                raise ValueError(one_number(name, entries.shape))
            value = entries.item()
        assert isinstance(value, float | Term)
        if not math.isfinite(value if isinstance(value, float) else value.slope + value.offset):
            raise ArithmeticError(f"{name} is NaN or infinite")
        return value

    def _state(self, kind: str, when: Scalar, amount: Scalar, due: float) -> None:
        now = max(self._now, 0.0)
        amount = amount if due >= 0 else 0.0
        self._statements.append(
            Statement(kind, now, when, amount, max(due, now), self._graph.place)
        )

    def _pay(self, due: float, amount: Value) -> None:
        self._state("pay", 1.0, self._one("amount", amount), due)

    def _end(self, due: float, when: Value, amount: Value) -> None:
        condition = self._graph.truth(self._one("when", when))
        if condition != 0:
            self._state("end", condition, self._one("pay", amount), due)
        self._is_over = condition == 1

    def _require(self, data: None, condition: Value) -> None:
        condition = self._graph.truth(self._one("condition", condition))
        if isinstance(condition, Term) and self._graph.on_prices[condition.node]:
            raise ValueError(
                "this requirement depends on prices, and may depend on choices alone; "
                "write np.where(condition, choice, 0), or pay a penalty"
            )
        if condition != 1:
            self._state("require", condition, 0.0, self._now)

    def _name(self, name: str, value: Value) -> None:
        time = self._now if self._has_observed else -math.inf
        self._names.append((name, time, self._one(name, value)))

    def _given(self, data: tuple[Array, float]) -> Term:
        return self._graph.given(data[0], bool(data[1]))

    def _suggest(self, data: None, payoff: Value, *features: Value) -> None:
        own = [x for each in features for x in self._unrolled(each).flat]
        self._suggestions.append(Suggestion(self._now, self._one("payoff", payoff), own))

    def _call(self, function: Callable[[Array], Array], prices: Value) -> Value:
        if not isinstance(prices, Prices):
            raise ValueError(
                "average needs an Underlying whose level can be traced; "
                "keep it to the functions that a Contract's symbols take"
            )

        def on_prices(seen: Array) -> Array:
            return function(seen * prices.weights).reshape(len(seen), -1)

        graph = self._graph
        near = self._spot + graph.sizes * np.array([[0.0], [-0.1], [0.1]])
        found = function(near * prices.weights)
        sizes = np.abs(found).reshape(len(near), -1).max(axis=0)
        entries = [
            graph.call(prices.time, on_prices, k, float(size or graph.sizes.mean()))
            for k, size in enumerate(sizes)
        ]
        return _simplest(_array(list(entries), found.shape[1:]))


def _axis(data: Data) -> int | None:
    return int(data) if isinstance(data, int | float | np.integer) else None


def _is_row(value: Value, d: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == float and value.shape in ((1,), (d,))


def _array(entries: list[Scalar], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(entries, object, len(entries)).reshape(shape)


def _simplest(entries: np.ndarray) -> Value:
    if not entries.size:
        raise IndexError("this takes no entries")
    if not entries.ndim:
        scalar: Scalar = entries.item()
        return scalar
    return entries.astype(float) if all(isinstance(x, float) for x in entries.flat) else entries
