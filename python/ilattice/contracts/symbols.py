"""Numbers that are not known yet. What is done to them goes on a tape."""

import dis
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from traceback import walk_tb
from typing import NoReturn, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ilattice import checks
from ilattice.contracts.tape import (
    BINARY,
    REDUCTIONS,
    UNARY,
    Data,
    Key,
    Recorder,
    Shape,
    here,
    key_of,
)
from ilattice.limits import MAX_ASSETS

Operand: TypeAlias = "Symbol | ArrayLike | Sequence[Operand]"

_ALIASES = {
    **{f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "xor")},
    **{"invert": "logical_not", "fabs": "absolute", "amin": "min", "amax": "max"},
}
_KEYWORDS = {"axis": "axis", "min": "min", "max": "max", "a_min": "min", "a_max": "max"}
_COMPARISONS = frozenset(name for name in (*UNARY, *BINARY) if "equal" in name or "logical" in name)
_BOOLEAN = _COMPARISONS | {"greater", "less", "any", "all"}
_KNOWN = (
    "write it with Python's operators and NumPy's maximum, minimum, where, clip, abs, exp, log, "
    "sqrt, sum, mean, prod, min, max, sort, any, all and stack"
)
# A length that stands for the number of assets, as NumPy works out a shape.
_ANY_LENGTH = 4 * MAX_ASSETS + 1


def _refuse(message: str, kind: type[Exception] = TypeError) -> NoReturn:
    raise kind(here().tell(message))


def hidden_refusal(error: Exception) -> BaseException | None:
    """NumPy may put an error of its own, which tells no remedy, over a symbol's."""
    cause = error.__cause__
    frames = list(walk_tb(cause.__traceback__)) if cause else []
    return cause if frames and frames[-1][0].f_code is _refuse.__code__ else None


def _operator(name: str, is_reflected: bool = False) -> Callable[["Symbol", Operand], "Symbol"]:
    def method(self: "Symbol", other: Operand) -> "Symbol":
        return apply(self.recorder, name, *((other, self) if is_reflected else (self, other)))

    return method


def _reduction(name: str) -> Callable[..., "Symbol"]:
    def method(self: "Symbol", axis: int | None = None, **others: object) -> "Symbol":
        _check_plain(name, others)
        shape = () if axis is None else _without(self.shape, axis)
        return self.record(name, (self,), axis, shape)

    return method


class Symbol:
    """A number or an array of a contract that is being written."""

    __slots__ = "is_boolean", "number", "recorder", "shape"

    def __init__(self, recorder: Recorder, number: int, shape: Shape, is_boolean: bool = False):
        self.recorder = recorder
        self.number = number
        self.shape = shape
        self.is_boolean = is_boolean

    def record(self, name: str, of: Sequence["Symbol"], data: Data, shape: Shape) -> "Symbol":
        recorder = self.recorder
        if recorder.is_by_rows and (shape[:1] != (None,) or None in shape[1:]):
            _refuse("the points must stay apart")
        if recorder.is_by_rows:
            sizes = [math.prod(n or 1 for n in x) for x in (shape, *(each.shape for each in of))]
            recorder.n_by_rows += max(sizes) ** (2 if name == "sort" else 1)
        number = recorder.add(name, tuple([each.number for each in of]), data)
        return Symbol(recorder, number, shape, name in _BOOLEAN)

    def __repr__(self) -> str:
        return f"<symbol of shape {self.shape}>".replace("None", "d")

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__, __rand__ = _operator("logical_and"), _operator("logical_and", True)
    __or__, __ror__ = _operator("logical_or"), _operator("logical_or", True)
    __xor__, __rxor__ = _operator("logical_xor"), _operator("logical_xor", True)
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")  # type: ignore[assignment]
    sum, mean, prod, min, max, any, all = map(_reduction, REDUCTIONS)

    def __neg__(self) -> "Symbol":
        return apply(self.recorder, "negative", self)

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> "Symbol":
        return apply(self.recorder, "absolute", self)

    def __invert__(self) -> "Symbol":
        return apply(self.recorder, "logical_not", self)

    def __matmul__(self, other: Operand) -> "Symbol":
        return _matmul(self, symbol_of(self.recorder, other))

    def __rmatmul__(self, other: Operand) -> "Symbol":
        return _matmul(symbol_of(self.recorder, other), self)

    def clip(self, min: "Operand | None" = None, max: "Operand | None" = None) -> "Symbol":
        raised = self if min is None else apply(self.recorder, "maximum", self, min)
        return raised if max is None else apply(self.recorder, "minimum", raised, max)

    def sorted(self, axis: int = -1) -> "Symbol":
        _without(self.shape, axis)
        if self.recorder.is_by_rows and axis % self.ndim == 0:
            _refuse("the points must stay apart")
        return self.record("sort", (self,), axis, self.shape)

    def sort(self, axis: int = -1) -> "Symbol":
        """Sorts in place, as an array does, and also gives the result."""
        self.number = self.sorted(axis).number
        return self

    def astype(self, kind: type) -> "Symbol":
        if kind is not float and kind is not np.float64 and not (kind is int and self.is_boolean):
            _refuse(f"a symbol cannot be made {checks.show(kind)}; a boolean counts as 0 or 1")
        return Symbol(self.recorder, self.number, self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: object) -> "Symbol":
        if type(key) is int and self.ndim == 1 and not self.recorder.is_by_rows:
            length = self.shape[0]
            if length is None or -length <= key < length:
                return self._indexed((key,), ())  # on every date, so NumPy is not asked for a shape
        if self.shape == (None,) and isinstance(key, np.ndarray | list) and _is_mask(key):
            self._check_length(len(key))
        parts = list(key) if isinstance(key, tuple) else [key]
        for k, part in enumerate(parts):
            if part is Ellipsis:
                n_left = self.ndim - len([x for x in parts if x is not None]) + 1
                parts[k : k + 1] = [slice(None)] * n_left
                break
        data = tuple(map(_stored_index, parts))
        if self.recorder.is_by_rows and not (isinstance(parts[0], slice) and parts[0] == np.s_[:]):
            _refuse("the points must stay apart")
        try:
            lengths = np.broadcast_to(0, [_ANY_LENGTH if n is None else n for n in self.shape])
            # A mask must be as long as its axis, which only the model can tell of the prices.
            shape = lengths[key_of(data) if None in self.shape else cast(Key, tuple(parts))].shape
        except (IndexError, ValueError) as error:
            _refuse(f"{error}; index within {self!r}", IndexError)
        if 0 in shape:
            _refuse(f"this takes no entries; index within {self!r}", IndexError)
        is_open = None in self.shape
        known = tuple(None if is_open and n > _ANY_LENGTH // 5 else n for n in shape)
        return self._indexed(data, known)

    def _indexed(self, data: Data, shape: Shape) -> "Symbol":
        found = self.record("index", (self,), data, shape)
        found.is_boolean = self.is_boolean
        return found

    def _check_length(self, length: int) -> None:
        """Writes what is never used, but cannot be worked out on another number of assets."""
        apply(self.recorder, "add", self, np.zeros(length))
        self._indexed((length - 1,), ())

    def __len__(self) -> int:
        if not self.shape:
            _refuse("this symbol is one number, and has no entries")
        if self.shape[0] is None:
            _refuse(
                "the number of assets is not known until there is a model; index the prices, "
                "use NumPy's sum, min or max on them, or pass n_assets to Contract"
            )
        return self.shape[0]

    def __iter__(self) -> Iterator["Symbol"]:
        caller = sys._getframe(1)
        operation, count = caller.f_code.co_code[caller.f_lasti : caller.f_lasti + 2]
        if self.shape[:1] == (None,) and dis.opname[operation] == "UNPACK_SEQUENCE":
            # `a, b = prices` tells how many there are, and the product then checks that.
            return iter(self * np.ones((count, *[1] * (self.ndim - 1))))
        return iter([self[i] for i in range(len(self))])

    def __bool__(self) -> NoReturn:
        _refuse(
            "a symbol is not yet true or false, so it cannot be used in if, while, and, or, not, "
            "a < b < c, or Python's min and max; write np.where(condition, a, b), "
            "c.end(condition), & | ~ on conditions, and np.max(np.stack(a_list))"
        )

    def _is_no_number(self, *_: object) -> NoReturn:
        _refuse(f"a symbol has no value yet, so this function cannot take it; {_KNOWN}")

    __float__ = __int__ = __index__ = __round__ = __divmod__ = __hash__ = _is_no_number

    def __setitem__(self, key: object, value: object) -> NoReturn:
        _refuse("a symbol cannot be changed in place; make a new one with np.where or np.stack")

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        _refuse(f"a symbol has no {name}; {_KNOWN}", AttributeError)

    def __array__(self, *_: object, **__: object) -> np.ndarray:
        """Its entries, for NumPy's functions on lists of symbols."""
        if self.recorder.is_by_rows:
            _refuse("the points must stay apart")
        if not self.shape:
            return np.fromiter([self], object, 1).reshape(())
        return np.stack([self[i].__array__() for i in range(len(self))])

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Operand, **others: object
    ) -> "Symbol":
        name = _ALIASES.get(ufunc.__name__, ufunc.__name__)
        if "out" in others:
            _refuse("an array cannot take a symbol in place; write a = a + b for a += b")
        _check_plain(name, others)
        if method == "__call__" and name == "matmul":
            return _matmul(*(symbol_of(self.recorder, each) for each in operands))
        if method != "__call__" or name not in (*UNARY, *BINARY):
            _refuse(f"np.{ufunc.__name__} cannot take a symbol here; {_KNOWN}")
        return apply(self.recorder, name, *operands)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: object,
        arguments: tuple[Operand, ...],
        keywords: Mapping[str, object],
    ) -> "Symbol":
        name = _ALIASES.get(function.__name__, function.__name__)
        if name == "where" and len(arguments) == 3:
            return apply(self.recorder, name, *arguments)
        is_known = name in (*REDUCTIONS, "clip", "sort", "stack")
        if not is_known or not 0 < len(arguments) <= 2 + (name == "clip"):
            _refuse(f"np.{function.__name__} cannot take a symbol here; {_KNOWN}")
        _check_plain(name, {k: x for k, x in keywords.items() if k not in _KEYWORDS})
        keywords = {_KEYWORDS[k]: x for k, x in keywords.items() if k in _KEYWORDS}
        if name == "stack":
            axis = cast(int, keywords.get("axis", arguments[1] if arguments[1:] else 0))
            return stack(self.recorder, cast(Sequence[Operand], arguments[0]), axis)
        owner = symbol_of(self.recorder, arguments[0])
        method: Callable[..., Symbol] = getattr(owner, name.replace("sort", "sorted"))
        return method(*arguments[1:], **keywords)


def symbol_of(recorder: Recorder, value: object) -> Symbol:
    """A symbol as it is, or one for a number, an array or a list."""
    if isinstance(value, Symbol):
        if value.recorder is not recorder:
            _refuse("this symbol is another contract's; make it again from this c", ValueError)
        return value
    if isinstance(value, float | int) and not math.isnan(value):
        return Symbol(recorder, recorder.add("constant", (), float(value)), (), value is True)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return symbol_of(recorder, value.tolist())
    if isinstance(value, list | tuple) and any(isinstance(x, Symbol | list | tuple) for x in value):
        return stack(recorder, value)
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "biuf" or not numbers.size or np.ma.is_masked(value):
        _refuse(f"{checks.show(value)} is no number; use numbers, arrays and symbols")
    if np.isnan(numbers).any():
        _refuse(f"{checks.show(value)} holds NaN; replace it with a number", ValueError)
    data = numbers.astype(float) if numbers.ndim else float(numbers)
    return Symbol(
        recorder, recorder.add("constant", (), data), numbers.shape, numbers.dtype == bool
    )


def apply(recorder: Recorder, name: str, *operands: Operand) -> Symbol:
    """An operation entry by entry."""
    if name.startswith("logical"):  # a flag starts as a bool, and ~False is -1 and ~True is -2
        operands = tuple(x & 1 if isinstance(x, int) and x in (-1, -2) else x for x in operands)
    symbols = [symbol_of(recorder, each) for each in operands]
    shape = symbols[0].shape
    for each in symbols[1:]:
        shape = _broadcast(shape, each.shape, recorder.is_by_rows)
    values = symbols[name == "where" :]
    are_boolean = all([each.is_boolean for each in values])
    if recorder.is_by_rows and are_boolean and name in ("add", "subtract", "negative"):
        _refuse("NumPy does not count booleans here")
    result = symbols[0].record(name, symbols, None, shape)
    result.is_boolean |= are_boolean and name in ("multiply", "maximum", "minimum", "where")
    return result


def _broadcast(first: Shape, second: Shape, is_by_rows: bool = False) -> Shape:
    if first == second or not second:
        return first
    shape = []
    n = max(len(first), len(second))
    for a, b in zip(*((1,) * (n - len(x)) + x for x in (first, second)), strict=True):
        if a != b and 1 not in (a, b) and (None not in (a, b) or is_by_rows):
            _refuse(f"the shapes {first} and {second} differ; give one entry each", ValueError)
        shape.append(b if a == 1 or (a is None and b != 1) else a)
    return tuple(shape)


def _without(shape: Shape, axis: object) -> Shape:
    if not isinstance(axis, int | np.integer) or not -len(shape) <= axis < len(shape):
        _refuse(f"axis={axis!r} is none of the shape {shape}; give one of its axes", ValueError)
    return tuple(n for k, n in enumerate(shape) if k != axis % len(shape))


def _check_plain(name: str, keywords: Mapping[str, object]) -> None:
    for keyword, value in keywords.items():
        if value is not None and value is not False:
            _refuse(f"{name} of a symbol takes no {keyword}; leave it out")


def stack(recorder: Recorder, arrays: Sequence[Operand], axis: int = 0) -> Symbol:
    symbols = [symbol_of(recorder, each) for each in arrays]
    shape = symbols[0].shape
    for each in symbols:
        shape = _broadcast(shape, each.shape)
    _without((0, *shape), axis)
    place = axis % (len(shape) + 1)
    stacked = symbols[0].record(
        "stack", symbols, place, (*shape[:place], len(symbols), *shape[place:])
    )
    stacked.is_boolean = all(each.is_boolean for each in symbols)
    return stacked


def _matmul(first: Symbol, second: Symbol) -> Symbol:
    """As a sum of products."""
    if not (0 < first.ndim <= 2 and 0 < second.ndim <= 2):
        _refuse(f"@ needs vectors or matrices, got {first.shape} and {second.shape}", ValueError)
    inner = {n for n in (first.shape[-1], second.shape[0]) if n is not None}
    if len(inner) > 1:
        _refuse(f"@ cannot join the shapes {first.shape} and {second.shape}", ValueError)
    for each in (first, second):
        if each.shape == (None,) and inner and not each.recorder.is_by_rows:
            each._check_length(*inner)
    if second.ndim == 1:
        return (first * second).sum(-1)
    return (first[..., None] * second).sum(-2)


def _is_mask(part: object) -> bool:
    numbers = np.asarray(part)
    return numbers.dtype == bool and numbers.ndim == 1


def _stored_index(part: object) -> Data:
    if isinstance(part, Symbol):
        _refuse("a symbol cannot be an index; write np.where(condition, a, b)")
    if isinstance(part, slice):
        return tuple(None if x is None else int(x) for x in (part.start, part.stop, part.step))
    if part is None:
        return None
    numbers = np.flatnonzero(np.asarray(part)) if _is_mask(part) else np.asarray(part)
    if numbers.dtype.kind not in "iu":
        _refuse(f"{checks.show(part)} is no index; use whole numbers, slices or lists", IndexError)
    return numbers.astype(float) if numbers.ndim else int(numbers)
