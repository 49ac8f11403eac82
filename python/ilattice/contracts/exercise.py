"""When the holder may exercise. Times are in years from today."""

from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, ClassVar

from ilattice import checks
from ilattice.checks import Vector
from ilattice.limits import MAX_DATES
from ilattice.value import Value

# An American's exercise just after a dividend comes this share of the maturity later.
MOMENT = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class European(Value):
    """Exercise at maturity only.

    Parameters
    ----------
    maturity : float
        In years; 0 is expiry itself.
    """

    maturity: float
    continuous: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._store(maturity=checks.number("maturity", self.maturity, minimum=0))

    @property
    def times(self) -> tuple[float, ...]:
        """The one exercise date."""
        return (self.maturity,)


@dataclass(frozen=True, eq=False, repr=False)
class Bermudan(Value):
    """Exercise on any of the listed dates.

    Parameters
    ----------
    times : sequence of float
        In years, strictly increasing; kept as a tuple. Today counts only if 0 is listed.
    """

    times: tuple[float, ...]
    continuous: ClassVar[bool] = False

    if TYPE_CHECKING:

        def __init__(self, times: Vector) -> None: ...

    def __post_init__(self) -> None:
        times = checks.increasing_times("times", self.times, minimum=0)
        self._store(times=tuple(times.tolist()))

    @classmethod
    def evenly(cls, maturity: float, n_dates: int) -> "Bermudan":
        """The dates T/n, 2T/n, ..., T, for a maturity T in years. At T = 0 they are one date."""
        maturity = checks.number("maturity", maturity, minimum=0)
        n_dates = checks.integer("n_dates", n_dates, minimum=1, maximum=MAX_DATES)
        if maturity == 0:
            return cls([0.0])
        # Exact decimal arithmetic makes a third of 0.3 equal to 0.1 as typed, so that rounding
        # cannot move a date to the other side of a dividend.
        top, bottom = Decimal(repr(maturity)).as_integer_ratio()
        return cls([top * i / (bottom * n_dates) for i in range(1, n_dates + 1)])

    @property
    def maturity(self) -> float:
        """The last exercise date."""
        return self.times[-1]


@dataclass(frozen=True, eq=False, repr=False)
class American(Value):
    """Exercise at any moment from ``start`` to ``maturity``, both included.

    Parameters
    ----------
    maturity : float
        In years; 0 is expiry itself.
    start : float, default 0
        When the window opens, in years.
    """

    maturity: float
    start: float = 0.0
    continuous: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._store(
            maturity=checks.number("maturity", self.maturity, minimum=0),
            start=checks.number("start", self.start, minimum=0),
        )
        if self.start > self.maturity:
            raise ValueError(
                f"start={self.start} is after maturity={self.maturity}; "
                "open the exercise window at or before maturity"
            )

    @property
    def times(self) -> tuple[float, ...]:
        """The two ends of the window, or its one moment."""
        return (self.start, self.maturity) if self.start < self.maturity else (self.maturity,)
