"""A date of the lattice, and what happens on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Indices, Mask


@dataclass(frozen=True, eq=False)
class Date:
    """A time after today at which the lattice has a value.

    With a ``lead``, exercise pays as if it came that much sooner, along the forwards. That makes up
    for the wait which dates force on an American. With a ``ridge``, in the square root of years, a
    level that would cross its neighbour in that time is paid as if it had.
    """

    time: float
    exercisable: bool
    lead: float = 0.0
    ridge: float = 0.0

    def own_fields(self) -> tuple[float, bool, float, float]:
        """The fields of the date itself, without those of a subclass."""
        return self.time, self.exercisable, self.lead, self.ridge


def by_rights(rows: Array, n_left: Indices | int) -> Array:
    """From each column of (n_rights, n), the row for that many rights; any row for none."""
    if len(rows) == 1:
        return rows[0]
    return rows[n_left - 1, np.arange(rows.shape[1])]


class Choice(NamedTuple):
    """The values of using a right on a date and of waiting. Minus infinity is not on offer.

    Each has shape (..., n_rights, n): row r is for r + 1 rights. So ``payoff`` includes the value
    of the rights that would be left.
    """

    payoff: Array
    continuation: Array

    @classmethod
    def of(cls, paid: Array, added: Array) -> "Choice":
        """From what a right pays now (..., n), and what each adds to waiting (..., n_rights, n)."""
        if added.shape[-2] == 1:
            return cls(paid[..., None, :], added)
        continuation = added.cumsum(axis=-2)
        return cls(paid[..., None, :] + (continuation - added), continuation)

    def with_rights(self, n_left: Indices | int) -> "Choice":
        """Shape (n,), where each state has that many rights."""
        return Choice(by_rights(self.payoff, n_left), by_rights(self.continuation, n_left))

    @property
    def value(self) -> Array:
        return np.maximum(self.payoff, self.continuation)

    @property
    def stops(self) -> Mask:
        """A tie waits, so that an option is never given up for nothing."""
        return self.payoff > self.continuation
