"""A method's latest results, kept without keeping its object alive."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar, TypeVarTuple, cast
from weakref import WeakMethod

from ilattice.limits import MAX_DATES

Arguments = TypeVarTuple("Arguments")
Returned = TypeVar("Returned")


def remembered(
    method: Callable[[*Arguments], Returned], n_kept: int = MAX_DATES
) -> Callable[[*Arguments], Returned]:
    """A cached bound method, for its own object to hold.

    With `lru_cache` alone that would be a cycle, and a book's finished trades would pile up.
    """
    weak = WeakMethod(method)

    def call(*arguments: *Arguments) -> Returned:
        bound = weak()
        assert bound is not None
        return bound(*arguments)

    return cast("Callable[[*Arguments], Returned]", lru_cache(maxsize=n_kept)(call))
