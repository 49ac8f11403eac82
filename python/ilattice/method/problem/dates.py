"""A date of the lattice, and what happens on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Mask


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


class Choice(NamedTuple):
    """What the holder can have on a date, in each of n states. Minus infinity is not on offer."""

    payoff: Array
    continuation: Array

    @property
    def value(self) -> Array:
        return np.maximum(self.payoff, self.continuation)

    @property
    def stops(self) -> Mask:
        """A tie waits, so that an option is never given up for nothing."""
        return self.payoff > self.continuation
