"""Validators shared by every layer. Each error names the argument, its value and the remedy."""

import math
import numbers
import reprlib
import sys
import warnings
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from typing import Protocol, SupportsFloat, SupportsIndex, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ilattice.limits import MAX_ASSETS, MAX_DATES

Array = NDArray[np.float64]


class SupportsArray(Protocol):
    """A NumPy array, a pandas object or the like."""

    def __array__(self) -> np.ndarray: ...

    def __len__(self) -> int: ...


# What the validators take. NumPy's ArrayLike would let a string through.
Number: TypeAlias = SupportsFloat
Vector: TypeAlias = Sequence[Number] | SupportsArray
Matrix: TypeAlias = Sequence[Vector] | SupportsArray

# Past this size, a plain rate, yield or vol is more likely a percentage that has lost its sign.
PLAIN_RATE, PLAIN_VOL = 0.5, 2.0

# The modules between a user's call of a constructor and its checks.
_CONSTRUCTORS = ("ilattice.checks", "ilattice.contracts.", "ilattice.models.", "dataclasses")

_BRIEF = reprlib.Repr()
_BRIEF.maxother = 60


def show(value: object) -> str:
    """A short rendering of a value for an error message."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcU":
        value = value.tolist() if value.size <= 1000 else value
    return _BRIEF.repr(value)


def warn_of_argument(message: str) -> None:
    """Warn the user's line that is building a contract or a model.

    The package's own calls get no warning. A reader has the file's words for the same doubt, and
    the rest only rebuild what the user has been told of.
    """
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_CONSTRUCTORS):
        frame = frame.f_back
        stacklevel += 1
    if not frame.f_globals.get("__name__", "").startswith("ilattice."):
        warnings.warn(message, stacklevel=stacklevel)


def _is_real(value: object) -> TypeGuard[Number]:
    # Python counts bool among the integers, and NumPy counts timedelta64.
    kind = type(value)
    if kind is float:  # the usual one, and an abstract class is slow to ask
        return True
    return issubclass(kind, numbers.Real | Decimal) and not issubclass(kind, bool | np.timedelta64)


def _unwrap(value: object) -> object:
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _is_masked(value: object) -> bool:
    return isinstance(value, np.ndarray) and hasattr(value, "mask") and bool(np.any(value.mask))


def is_sequence(value: object) -> TypeGuard[Collection[object]]:
    """Whether a value is an ordered collection: a list, a tuple, an array or a pandas object."""
    if isinstance(value, str | bytes | bytearray | type):
        return False
    if isinstance(value, Sequence):
        return True
    return (
        hasattr(value, "__array__") and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    )


def number(
    name: str,
    value: object,
    *,
    minimum: float | None = None,
    above: float | None = None,
    maximum: float | None = None,
) -> float:
    """A finite real number within the given bounds, as a float."""
    value = _unwrap(value)
    if not _is_real(value):
        raise TypeError(
            f"{name} must be a number, got {show(value)} ({type(value).__name__}); "
            "pass an int or a float"
        )
    try:
        result = float(value)
    except (OverflowError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {show(value)}; replace it with a number")
    if minimum is not None and result < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, got {result!r}; raise it")
    if above is not None and result <= above:
        raise ValueError(f"{name} must be above {above:g}, got {result!r}; raise it")
    if maximum is not None and result > maximum:
        raise ValueError(f"{name} must be at most {maximum:g}, got {result!r}; lower it")
    return result


def integer(
    name: str, value: object, *, minimum: int | None = None, maximum: int | None = None
) -> int:
    """A whole number within the given bounds, as an int."""
    value = _unwrap(value)
    if not (_is_real(value) and isinstance(value, numbers.Integral)):
        raise TypeError(
            f"{name} must be a whole number, got {show(value)} ({type(value).__name__}); "
            "pass an int"
        )
    result = int(value)
    if minimum is not None and result < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {show(result)}; raise it")
    if maximum is not None and result > maximum:
        raise ValueError(f"{name} must be at most {maximum}, got {show(result)}; lower it")
    return result


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely counts as one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {show(value)}; pass one of those")
    return bool(value)


def _entry(name: str, index: Sequence[SupportsIndex]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if len(index) else name


def _ragged(name: str, value: object) -> ValueError:
    return ValueError(f"{name} has rows of unequal length: {show(value)}; make them all alike")


def _floats(name: str, value: object) -> Array:
    if _is_masked(value):
        raise ValueError(f"{name} has masked entries: {show(value)}; fill them with numbers")
    try:
        # Left to itself, NumPy would turn a True or a "1" in a list into a number.
        raw = np.asarray(value, dtype=None if hasattr(value, "__array__") else object)
    except ValueError:
        raise _ragged(name, value) from None
    if raw.dtype.kind in "iuf":
        with np.errstate(over="ignore"):
            return np.array(raw, dtype=np.float64)
    if raw.dtype.kind != "O":
        raise TypeError(
            f"{name} must hold real numbers, got {show(raw)} of type {raw.dtype}; "
            "pass ints or floats"
        )
    if set(map(type, raw.ravel())) <= {float, np.float64}:
        return raw.astype(np.float64)
    result = np.empty(raw.shape)
    for index, item in zip(np.ndindex(raw.shape), raw.ravel(), strict=True):
        if is_sequence(item):
            raise _ragged(name, value)
        result[index] = number(_entry(name, index), item)
    return result


def array(
    name: str,
    value: object,
    *,
    minimum: float | None = None,
    above: float | None = None,
    maximum: float | None = None,
) -> Array:
    """A new float64 array of any shape, with finite entries within the given bounds."""
    if not is_sequence(value):
        return np.array(number(name, value, minimum=minimum, above=above, maximum=maximum))
    result = _floats(name, value)
    good = np.isfinite(result)
    if minimum is not None:
        good &= result >= minimum
    if above is not None:
        good &= result > above
    if maximum is not None:
        good &= result <= maximum
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        number(_entry(name, index), result[index], minimum=minimum, above=above, maximum=maximum)
    return result


def length(name: str, value: Collection[object], unit: str) -> int:
    """The length of a sequence with one entry per "asset" or "date", held to that limit."""
    limit = {"asset": MAX_ASSETS, "date": MAX_DATES}[unit]
    try:
        size = len(value)
    except OverflowError:
        if not isinstance(value, range):
            raise
        size = value.stop - value.start
    if size == 0:
        raise ValueError(f"{name} is empty: {show(value)}; give one entry per {unit}")
    if abs(size) > limit:
        raise ValueError(
            f"{name} has {abs(size):,} entries, past the limit of {limit:,} {unit}s; use fewer"
        )
    return size


def vector(name: str, value: object, unit: str, **bounds: float) -> Array:
    """A flat array with one number per "asset" or "date"; ``bounds`` are those of `array`."""
    if not is_sequence(value):
        raise TypeError(
            f"{name} must be a sequence of numbers, got {show(value)}; "
            f"pass a list with one per {unit}"
        )
    length(name, value, unit)
    nested = isinstance(value, list | tuple) and any(map(is_sequence, value))
    if nested or getattr(value, "ndim", 1) != 1:
        raise ValueError(
            f"{name} must be flat, got {show(value)}; pass a list with one number per {unit}"
        )
    return array(name, value, **bounds)


def number_or_vector(name: str, value: object, unit: str, **bounds: float) -> float | Array:
    """One number for all, or a flat array with one per "asset" or "date"."""
    if is_sequence(value):
        return vector(name, value, unit, **bounds)
    return number(name, value, **bounds)


def increasing_times(name: str, value: object, **bounds: float) -> Array:
    """A flat array of strictly increasing times, in years."""
    times = vector(name, value, "date", **bounds)
    stalls = np.flatnonzero(times[1:] <= times[:-1])
    if stalls.size:
        i = stalls[0]
        raise ValueError(
            f"{name} must be strictly increasing, but {name}[{i}] = {times[i]} is followed by "
            f"{times[i + 1]}; sort them and drop repeats"
        )
    return times


def same_labels(**arguments: object) -> None:
    """Refuse pandas arguments whose labels disagree, since entries are matched by position."""
    seen: list[tuple[str, list[object]]] = []
    for name, value in arguments.items():
        if not hasattr(value, "iloc"):
            continue
        for part, axis in zip(("index", "columns"), getattr(value, "axes", ()), strict=False):
            place = f"{name}.{part}"
            labels = list(axis)
            for other_place, other in seen:
                if labels == other or len(labels) != len(other):
                    continue
                # The default 0, 1, 2, ... names nothing, unless the other is a shuffle of it.
                if list(range(len(labels))) in (labels, other) and set(labels) != set(other):
                    continue
                raise ValueError(
                    f"{place} is {show(labels)} but {other_place} is {show(other)}; entries are "
                    "matched by position, so give both the same labels in the same order"
                )
            seen.append((place, labels))


def function(name: str, value: object, call: str) -> Callable[..., object]:
    """A callable; ``call`` shows how it will be called."""
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {show(value)}; pass a function {call}")
    return value


def read_only(values: Array) -> Array:
    """A view that a user's function cannot write through."""
    view = values.view()
    view.flags.writeable = False
    return view


def returned(name: str, result: object) -> Array:
    """What a user's function returned, as a float64 array that may still be the user's own."""
    if _is_masked(result):
        raise ValueError(f"{name} returned masked entries; fill them with numbers")
    try:
        values = np.asarray(result)
    except ValueError:
        values = None
    if values is None or values.dtype.kind not in "biuf":
        raise ValueError(f"{name} returned {show(result)}; it must return an array of real numbers")
    return values.astype(np.float64, copy=False)
