"""Arrays on which a model's NumPy code runs, and leaves its work in a `Graph`.

They hold objects, so NumPy itself indexes, stacks and transposes them. Only arithmetic is ours.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import NoReturn, Self, cast

import numpy as np
from scipy.special import ndtri

from ilattice.checks import Array
from ilattice.compile.graph import TINY, Graph, Scalar, Term, shifted

# A longer step takes longer to trace than NumPy would lose, as a product with a large matrix does.
_MOST_NODES = 20_000
_ALIASES = {"fabs": "absolute", "fmax": "maximum", "fmin": "minimum", "invert": "logical_not"}
_ALIASES |= {f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "xor")}


class Untraceable(TypeError):
    """The code does what the kernels cannot."""


def _exceeds(graph: Graph, x: Scalar, y: Scalar, or_equals: bool) -> Scalar:
    """A normal probability is compared through its quantile, which keeps a small one's digits."""
    gap = graph.subtract(x, y)
    if isinstance(gap, Term) and graph.nodes[gap.node].operation == "ndtr":
        (shock,), chance = graph.nodes[gap.node].operands, -gap.offset / gap.slope
        edge = float(ndtri(min(max(chance, 0.0), 1.0)))
        x, y = (shock, edge) if gap.slope > 0 else (edge, shock)
    return graph.exceeds(x, y, or_equals)


_FORMULAS: dict[str, Callable[..., Scalar]] = {
    "positive": lambda g, x: x,
    "negative": lambda g, x: shifted(x, -1.0),
    "square": lambda g, x: g.multiply(x, x),
    "reciprocal": lambda g, x: g.divide(1.0, x),
    "sqrt": lambda g, x: g.power(x, 0.5),
    "expm1": lambda g, x: shifted(g.exp(x), 1.0, -1.0),
    "log1p": lambda g, x: g.log(shifted(x, 1.0, 1.0)),
    "tanh": lambda g, x: shifted(g.divide(2.0, g.add(g.exp(shifted(x, 2.0)), 1.0)), -1.0, 1.0),
    "erf": lambda g, x: shifted(g.ndtr(shifted(x, math.sqrt(2))), 2.0, -1.0),
    "sign": lambda g, x: g.subtract(g.exceeds(x, 0.0, False), g.exceeds(0.0, x, False)),
    "floor": lambda g, x: g.floor_divide(x, 1.0),
    "clip": lambda g, x, low, high: g.minimum(g.maximum(x, low), high),
    "greater": lambda g, x, y: _exceeds(g, x, y, False),
    "greater_equal": lambda g, x, y: _exceeds(g, x, y, True),
    "less": lambda g, x, y: _exceeds(g, y, x, False),
    "less_equal": lambda g, x, y: _exceeds(g, y, x, True),
    "not_equal": lambda g, x, y: g.logical_not(g.equal(x, y)),
}
for _name in (
    *("add", "subtract", "multiply", "divide", "power", "floor_divide", "remainder", "exp", "log"),
    *("ndtr", "maximum", "minimum", "absolute", "equal", "where"),
    *("logical_not", "logical_and", "logical_or", "logical_xor"),
):
    _FORMULAS[_name] = getattr(Graph, _name)


def _operator(name: str, is_reflected: bool = False) -> Callable[..., object]:
    def method(self: "_Number", *others: object) -> object:
        if others and isinstance(others[0], np.ndarray):
            return NotImplemented
        return _worked_out(name, *((*others, self) if is_reflected else (self, *others)))

    return method


class _Number:
    """One entry. Its own methods serve arrays that `numpy.asarray` has made plain."""

    __slots__ = "graph", "term"

    def __init__(self, graph: Graph, term: Term) -> None:
        self.graph, self.term = graph, term

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __neg__, __abs__ = map(_operator, ("power", "negative", "absolute"))
    exp, log, sqrt = map(_operator, ("exp", "log", "sqrt"))

    def __bool__(self) -> NoReturn:
        raise Untraceable("it branches on the state or the shocks, where np.where would do")

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "it turns the state or the shocks into plain numbers, as np.zeros, np.empty and "
            "scipy.stats do; np.empty_like, np.column_stack and scipy.special.ndtr do not"
        )


def scalar_of(entry: object) -> Scalar:
    return entry.term if isinstance(entry, _Number) else float(cast(float, entry))


def _worked_out(name: str, *entries: object) -> object:
    graph = next((x.graph for x in entries if isinstance(x, _Number)), None)
    if graph is None:
        return float(_FORMULAS[name](_NO_GRAPH, *map(scalar_of, entries)))  # type: ignore[arg-type]
    if len(graph.nodes) > _MOST_NODES:
        raise Untraceable(f"it takes more than {_MOST_NODES:,} operations on each path")
    found = _FORMULAS[name](graph, *map(scalar_of, entries))
    return _Number(graph, found) if isinstance(found, Term) else found


class StepGraph(Graph):
    """It has no prices. The columns of the state are in the model's own units, of these sizes."""

    def __init__(self, sizes: Array) -> None:
        super().__init__(np.zeros(0), np.zeros(0), is_additive=True)
        self._column_sizes = np.where(sizes > 0, sizes.clip(TINY, 1.0), 1.0).tolist()
        self._least: list[float] = []

    def _rounded_as(self, node: int) -> float:
        """The room that keeps counts equal would move a threshold on a small number or a chance.

        So it is that of the node's smallest column, and none where a shock leaves no ties.
        """
        for k in range(len(self._least), node + 1):
            operation, operands, _, number = self.nodes[k]
            least = min(
                (self._least[x.node] for x in operands if isinstance(x, Term)), default=TINY
            )
            if operation == "input":
                least = self._column_sizes[number]
            self._least.append(1.0 if self.is_boolean[k] or operation == "floor" else least)
        return min(self._least[node], super()._rounded_as(node))


_NO_GRAPH = StepGraph(np.zeros(0))  # for plain numbers, which add nothing to it


def _plain(value: object) -> np.ndarray:
    return value.view(np.ndarray) if isinstance(value, Traced) else np.asarray(value)


def _packed(entries: Iterable[object], shape: tuple[int, ...]) -> "Traced":
    return np.fromiter(entries, object, math.prod(shape)).reshape(shape).view(Traced)


def _entrywise(name: str, *operands: object) -> "Traced":
    together = np.broadcast(*map(_plain, operands))
    return _packed((_worked_out(name, *entries) for entries in together), together.shape)


def _folded(name: str, value: object, axis: int | None, keepdims: bool = False) -> "Traced":
    entries = _plain(value)
    rows = entries.reshape(1, -1) if axis is None else np.moveaxis(entries, axis, -1)
    results = [
        reduce(lambda x, y: _worked_out(name, x, y), row)
        for row in rows.reshape(-1, rows.shape[-1])
    ]
    folded = _packed(results, () if axis is None else rows.shape[:-1])
    return cast(Traced, np.expand_dims(folded, axis)) if keepdims and axis is not None else folded


def _product(first: object, second: object) -> "Traced":
    left, right = _plain(first), _plain(second)
    if not (0 < left.ndim <= 2 and 0 < right.ndim <= 2):
        raise Untraceable("it multiplies stacks of matrices")
    if right.ndim == 1:
        return _folded("add", _entrywise("multiply", left, right), -1)
    return _folded("add", _entrywise("multiply", left[..., None], right), -2)


def _places(edges: object, values: object, side: str = "left") -> object:
    """As `numpy.searchsorted`."""
    counts = _entrywise("multiply", np.zeros(np.shape(_plain(values))), 0.0)
    for edge in _plain(edges):
        is_past = _entrywise("greater" if side == "left" else "greater_equal", values, edge)
        counts = _entrywise("add", counts, is_past)
    return counts


def _viewed(result: object) -> object:
    if isinstance(result, list | tuple) and all(isinstance(x, np.ndarray) for x in result):
        return type(result)(map(_viewed, result))
    is_ours = isinstance(result, np.ndarray) and result.dtype == object
    return cast(np.ndarray, result).view(Traced) if is_ours else result


_FUNCTIONS: dict[object, Callable[..., object]] = {
    np.where: lambda condition, yes, no: _entrywise("where", condition, yes, no),
    np.dot: _product,
    np.searchsorted: _places,
}


class Traced(np.ndarray):
    """The states or the shocks of one path, as an array of shape (1, k)."""

    @classmethod
    def of(cls, graph: Graph, terms: Sequence[Term]) -> "Traced":
        return _packed((_Number(graph, term) for term in terms), (1, len(terms)))

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, **others: object
    ) -> object:
        name = _ALIASES.get(ufunc.__name__, ufunc.__name__)
        is_known = name in _FORMULAS and others.get("where", True) is True
        if name == "matmul":
            result = _product(*operands)
        elif is_known and method == "__call__":
            result = _entrywise(name, *operands)
        elif is_known and method == "reduce" and "initial" not in others:
            axis = cast(int | None, others.get("axis", 0))
            result = _folded(name, operands[0], axis, bool(others.get("keepdims")))
        else:
            raise Untraceable(f"the kernels have no {ufunc.__name__}")
        for out in cast(tuple[np.ndarray, ...], others.get("out") or ()):
            out[...] = result
            return out
        return result

    def __array_function__(
        self,
        function: Callable[..., object],
        types: Iterable[type],
        arguments: Iterable[object],
        keywords: Mapping[str, object],
    ) -> object:
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*arguments, **keywords)
        return _viewed(super().__array_function__(function, types, arguments, keywords))

    def astype(self, dtype: object, *_: object, **__: object) -> Self:  # type: ignore[override]
        if dtype not in (float, np.float64):
            raise Untraceable("it turns the state or the shocks into another type than float")
        return self.copy()

    def dot(self, other: object) -> "Traced":  # type: ignore[override]
        return _product(self, other)
