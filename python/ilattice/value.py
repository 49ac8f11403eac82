"""The behaviour that contracts and models share as immutable values."""

import dataclasses
from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np

_Dataclass = TypeVar("_Dataclass")


def _comparable(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, (value + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
    return value


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 2 and len(value) > 3:
        return f"<{value.shape[0]} x {value.shape[1]} matrix>"
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not (type(value) is list or type(value) is tuple):
        return repr(value)
    if len(value) <= 6:
        return f"[{', '.join(map(_brief, value))}]"
    first, second, last = (_brief(value[i]) for i in (0, 1, -1))
    return f"[{first}, {second}, ... {len(value) - 3} more ..., {last}]"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Value:
    """Equality, hashing, printing and pickling by the constructor's arguments.

    Subclasses are declared ``@dataclass(frozen=True, eq=False, repr=False)``, as the generated
    methods cannot compare arrays. A field is annotated with the type that is stored. Where
    ``__post_init__`` converts an argument, an ``__init__`` under ``if TYPE_CHECKING`` tells editors
    and type checkers what may be given; the generated one is what runs.
    """

    def _store(self, **attributes: object) -> None:
        """Set attributes during construction. Arrays must be private copies."""
        for name, value in attributes.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def _arguments(self) -> tuple[object, ...]:
        return tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def _key(self) -> tuple[object, ...]:
        return tuple(map(_comparable, self._arguments()))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(other) is not type(self):
            return NotImplemented
        return self._key() == other._key()

    def _differing(self, other: Self) -> set[str]:
        """The names of the arguments that differ."""
        fields = zip(dataclasses.fields(self), self._key(), other._key(), strict=True)
        return {field.name for field, own, others in fields if (own,) != (others,)}

    def __hash__(self) -> int:
        return hash((type(self), self._key()))

    def __reduce__(self) -> tuple[object, ...]:
        # Going through the constructor makes arrays read-only again and leaves caches behind.
        return type(self), self._arguments()

    def __repr__(self) -> str:
        shown = []
        for field, value in zip(dataclasses.fields(self), self._arguments(), strict=True):
            if isinstance(value, np.ndarray) or value != field.default:
                shown.append(f"{field.name}={_brief(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"


def changed(value: _Dataclass, **changes: object) -> _Dataclass:
    """`dataclasses.replace`, for what a type checker cannot see to be a dataclass."""
    change: Callable[..., _Dataclass] = dataclasses.replace
    return change(value, **changes)
