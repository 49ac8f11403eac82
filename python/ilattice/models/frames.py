"""What the models use of a pandas DataFrame, since pandas is not a dependency."""

from collections.abc import Iterable
from typing import Protocol, Self, TypeGuard

from ilattice.checks import Array


class DataFrame(Protocol):
    """A table with labelled rows and columns."""

    def __init__(self, data: Array, *, index: object, columns: object) -> None: ...

    @property
    def index(self) -> Iterable[object]: ...

    @property
    def columns(self) -> Iterable[object]: ...

    def __getitem__(self, columns: list[str], /) -> Self: ...

    def itertuples(self, *, index: bool) -> Iterable[tuple[object, ...]]: ...


def is_data_frame(value: object) -> TypeGuard[DataFrame]:
    """Whether the value is a pandas DataFrame, or acts as one."""
    return hasattr(value, "itertuples")
