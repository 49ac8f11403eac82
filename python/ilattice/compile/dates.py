"""A date of the lattice."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Date:
    """A time after today at which the lattice has a value.

    Two continuity corrections make up for what dates cost an American. Exercise pays as if it came
    ``advance`` years sooner, along the forwards. And a level that would cross its neighbour within
    ``band``, in the square root of years, is paid as if it had.
    """

    time: float
    exercisable: bool
    advance: float = 0.0
    band: float = 0.0

    def own_fields(self) -> tuple[float, bool, float, float]:
        """The fields of the date itself, without those of a subclass."""
        return self.time, self.exercisable, self.advance, self.band
